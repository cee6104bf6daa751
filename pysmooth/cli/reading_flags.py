"""The flags that settle an ambiguous file."""

import argparse
from dataclasses import fields

from pysmooth._tables.cells.spelling import ReadOptions

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
DECIMALS = {"point": ".", "comma": ","}


def add_read_flags(parser: argparse.ArgumentParser) -> None:
    """Add a flag to `parser` for each field of `ReadOptions`."""
    add = parser.add_argument_group(
        "reading the file", "These are detected; a message names the flag when one is needed."
    ).add_argument
    add("--encoding", metavar="NAME", help="text encoding, such as utf-8, cp1252 or cp1250")
    add(
        "--delimiter",
        metavar="CHAR",
        type=lambda word: DELIMITERS.get(word, word),
        help="what separates the cells: comma, semicolon, tab, pipe, space or one character",
    )
    add(
        "--decimal",
        metavar="{point,comma}",
        type=lambda word: DECIMALS.get(word, word),
        help="the decimal mark: point for 1,234.5, comma for 1.234,5",
    )
    add(
        "--date-order",
        choices=["dmy", "mdy"],
        help="01/02/2024 is 1 February (dmy) or 2 January (mdy)",
    )
    add("--sheet", metavar="NAME", help="the worksheet of a workbook, by name or number from 1")
    add("--header-row", metavar="N", type=int, help="the line that holds the column names, from 1")
    add(
        "--missing",
        metavar="TEXT",
        action="append",
        help="another spelling of a missing value, such as --missing=-999; may be repeated",
    )
    add(
        "--not-missing",
        metavar="TEXT",
        action="append",
        help="a real label that looks missing, such as NA for North America; may be repeated",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    """Collect the flags that `add_read_flags` added."""
    given = {field.name: getattr(args, field.name) for field in fields(ReadOptions)}
    for name in ("missing", "not_missing"):
        given[name] = tuple(given[name] or ())
    return ReadOptions(**given)
