"""What an object shows of itself: as plain text, and as HTML in a notebook."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

_TITLE_WIDTH, _TEXT_WIDTH = 9, 87
_LEFT = 'style="text-align: left"'
_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'  # or text between two $ would be typeset

Lines = Sequence[tuple[str, str]]
"""Each line's title, which may be empty, and its text."""


class Sheet(NamedTuple):
    """A heading, and then lines and tables of text in order."""

    heading: str
    parts: Sequence[Lines | pd.DataFrame]


class Shown(ABC):
    """Gives a class both forms."""

    @abstractmethod
    def _sheet(self) -> Sheet: ...

    def __repr__(self) -> str:
        heading, parts = self._sheet()
        return "\n  ".join([heading, *(line for part in parts for line in _as_text(part))])

    def _repr_html_(self) -> str:
        heading, parts = self._sheet()
        tables = "".join(_as_html(part) for part in parts if len(part))
        return f"<div {_NO_MATHS}><p><strong>{escape(heading)}</strong></p>{tables}</div>"


def _as_text(part: Lines | pd.DataFrame) -> list[str]:
    if isinstance(part, pd.DataFrame):
        lines = part.to_string(index_names=False).splitlines() if len(part) else []
        return [line.rstrip() for line in lines]
    width = max([_TITLE_WIDTH, *(len(title) + 1 for title, _ in part)])
    return [f"{title:{width}}{text}" for title, text in part]


def _as_html(part: Lines | pd.DataFrame) -> str:
    if isinstance(part, pd.DataFrame):
        head = "".join(f"<th>{escape(name)}</th>" for name in ["", *part.columns])
        rows = [_row(name, cells, "") for name, *cells in part.itertuples()]
        return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    return f"<table>{''.join(_row(title, [text], _LEFT) for title, text in part)}</table>"


def _row(title: str, cells: Sequence[str], style: str) -> str:
    values = "".join(f"<td {style}>{escape(cell)}</td>" for cell in cells)
    return f"<tr><th {_LEFT}>{escape(title)}</th>{values}</tr>"


def formatted(table: pd.DataFrame, formats: dict[str, str]) -> pd.DataFrame:
    """Return the columns of numbers as text, with NaN left blank and empty columns left out."""
    columns = {
        name: ["" if pd.isna(value) else format(value, formats[name]) for value in table[name]]
        for name in table.dropna(axis=1, how="all")
    }
    return pd.DataFrame(columns, index=table.index)


def wrapped(title: str, sentences: Sequence[str]) -> list[tuple[str, str]]:
    """Return sentences as lines that fit a terminal, with the title beside the first."""
    lines = (
        line for s in sentences for line in textwrap.wrap(s, _TEXT_WIDTH, subsequent_indent="  ")
    )
    return [("" if position else title, line) for position, line in enumerate(lines)]


def listed(items: Sequence[str], most: int | None = None) -> str:
    """Return items as "a, b and c"; or, if there are more than `most`, as "a, b and 5 others"."""
    if most and len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def sheet_of(shown: Shown) -> Sheet:
    """Return what an object shows, so that another may hold it."""
    return shown._sheet()
