"""One offline HTML file that tells a result, for the command line's ``--report``."""
