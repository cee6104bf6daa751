"""The one reader of cells, for files and for text in Python: numbers, dates or labels."""
