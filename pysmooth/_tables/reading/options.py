"""The choices that settle an ambiguous file, and their command-line flags."""

import argparse
from dataclasses import dataclass, fields

from pysmooth._base.arguments import whole_number
from pysmooth._base.errors import InputError

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
DECIMALS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Whatever is left at None is detected.

    Attributes
    ----------
    encoding : str, optional
        The encoding of a text file that has no byte-order mark.
    delimiter : str, optional
        The character between the cells of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text.
    date_order : {"dmy", "mdy"}, optional
        How to read a date such as 01/02/2024.
    sheet : str, optional
        The name of a worksheet, or its position from 1.
    header_row : int, optional
        The line or worksheet row of the header, from 1, counting blank ones.
    missing : tuple of str
        Further spellings of a missing value.
    not_missing : tuple of str
        Usual spellings of a missing value that are real labels here.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise InputError(
                f"--encoding {self.encoding!r} is not known; try utf-8, cp1252 or cp1250."
            ) from None
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(
                "--delimiter must be comma, semicolon, tab, pipe, space or one character, "
                f"not {self.delimiter!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be point or comma, not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order must be dmy or mdy, not {self.date_order!r}.")
        if self.header_row is not None:
            whole_number("--header-row", self.header_row, 1)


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
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx file, by name or number from 1")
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
