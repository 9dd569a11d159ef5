"""Arrays, tables, labels, files and results: the data on their way in and out."""
