"""From a table to a container: one reader for each kind of data."""
