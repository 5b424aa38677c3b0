"""A table in each format, with its text escaped and its figures rounded."""
