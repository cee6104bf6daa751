"""Read tables as people save them, and write CSV that is safe to open in a spreadsheet."""

from pysmooth._tables.reading.convert import Kind
from pysmooth._tables.reading.options import ReadOptions, add_read_flags, read_options
from pysmooth._tables.reading.table import read_table
from pysmooth._tables.reading.writing import write_csv

__all__ = ["Kind", "ReadOptions", "add_read_flags", "read_options", "read_table", "write_csv"]
