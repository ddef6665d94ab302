"""One reader per format, behind the table in `table`."""
