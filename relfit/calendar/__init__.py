"""``rf.Calendar``: failure rates that move with the calendar, the season and the production cohort."""
