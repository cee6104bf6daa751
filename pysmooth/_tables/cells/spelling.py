"""How a table is spelt: what the user says, what a fit remembers, and what the table shows."""

from dataclasses import dataclass, field

from pysmooth._base.arguments import whole_number
from pysmooth._base.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """The command's flags of the same names. Whatever is left at None is detected."""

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
            raise InputError(f"--encoding {self.encoding!r} is not known; try cp1252.") from None
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(
                "--delimiter must be comma, semicolon, tab, pipe, space or one character."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be point or comma, not {self.decimal!r}.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise InputError(f"--date-order must be dmy or mdy, not {self.date_order!r}.")
        if self.header_row is not None:
            whole_number("--header-row", self.header_row, 1)


@dataclass
class Conventions:
    """How a table was read. A fit keeps its own, to settle what new rows leave open.

    The dicts go by column. `last_year` is the latest that a year of two digits can mean.
    """

    decimal: dict[str, str] = field(default_factory=dict)
    date_order: dict[str, str] = field(default_factory=dict)
    last_year: dict[str, int] = field(default_factory=dict)
    delimiter: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()


@dataclass
class Spelling:
    """All that decides how one table is read. `found` is filled in as its columns are read."""

    options: ReadOptions = ReadOptions()
    fitted: Conventions = field(default_factory=Conventions)
    found: Conventions = field(default_factory=Conventions)
    unit: str = "row"  # what the table's index counts
    marks: set[str] = field(default_factory=set)  # the decimal marks that some column proves
    guessed_encoding: str | None = None

    @property
    def decimal(self) -> str:
        """The table's decimal mark, as it is given or proved; "" if there is none, or two."""
        return self.options.decimal or ("".join(self.marks) if len(self.marks) == 1 else "")
