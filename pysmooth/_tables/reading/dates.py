"""Read dates and times."""

import re
from contextlib import suppress
from datetime import datetime
from functools import cache, partial

import numpy as np
import pandas as pd

from pysmooth._base.errors import InputError
from pysmooth._tables.reading.cells import Column, to_text

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?")
_ZONE = re.compile(r"(?:Z|[-+]\d\d:?\d\d)$")
_EITHER_ORDER = re.compile(r"\D*\d\d?[-/]")
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* )?(?P<day>.{6,30}?)"
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?)?"
)
# Wider than what can be read, so that 31/02/2024 and 3 März 2024 never pass for labels.
DATE_LIKE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{2,4}(?!\d)|\d{4}(?:[-/.年] ?\d\d?[-/.月] ?\d|[-/]\d\d$)"
    r"|\d\d?\. \d\d?\. \d{4}|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?[^\W\d_]{3,9}[-/,. ]*\d{2,4}(?!\d)"
    r"|(?:[a-z]{3,9},? )?(?:\d\d? )?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
    r"[-. ]+(?:\d{4}|\d\d?[a-z]{0,2}[-, ]+\d\d)",
    re.IGNORECASE,
)
_NAMED_MONTH = ("%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%Y %b %d", "%b %Y")
_NUMERIC = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y")}
_YEAR_FIRST = {1: "%Y%m%d", 2: "%Y %m", 3: "%Y %m %d"}


def parse_dates(column: Column, present: np.ndarray, order: str | None) -> np.ndarray:
    """Return the distinct cells as UTC or local times, with NaT for the absent or unreadable."""
    texts = [
        to_text(cell) if keep else "" for cell, keep in zip(column.cells, present, strict=True)
    ]
    stamps = _to_iso(texts, order or "dmy")
    # Nobody writes the month first with points, so 01.02.2024 needs no flag.
    if not order and any(map(_EITHER_ORDER.match, texts)):
        rival = _to_iso(texts, "mdy")
        lead = rival.count("") - stamps.count("")
        differ = (i for i, each in enumerate(stamps) if each and rival[i] not in ("", each))
        if lead == 0 and (index := next(differ, None)) is not None:
            raise InputError(
                f"{column.cite(index)}, which may be {stamps[index][:10]} or {rival[index][:10]}; "
                "pass --date-order dmy or --date-order mdy."
            )
        stamps = rival if lead < 0 else stamps
    zoned = {i: bool(_ZONE.search(stamp, 16)) for i, stamp in enumerate(stamps) if stamp}
    if len(set(zoned.values())) > 1:
        index = min(zoned, key=zoned.__getitem__)
        raise InputError(f"{column.cite(index)} with no time zone, while others have one; add it.")
    if any(zoned.values()):
        column.table.zoned.add(column.name)
    times = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce")
    return times.tz_localize(None).to_numpy().astype("datetime64[us]")


def _to_iso(texts: list[str], order: str) -> list[str]:
    """Respell each text in ISO 8601, or as "" if it is no date."""
    read_day = cache(partial(_day, order=order))  # A million times fall on few days.

    def respell(text: str) -> str:
        found = _STAMP.fullmatch(text.lower())
        if not found or not (day := read_day(found["day"])):
            return ""
        if not found["hour"]:
            return day
        hour = int(found["hour"])
        if found["half"] and hour <= 12:
            hour = hour % 12 + 12 * (found["half"] == "pm")
        zone = found["offset"] or ("Z" if found["utc"] else "")
        zone += ":00" if len(zone) == 3 else ""
        return f"{day}T{hour:02}:{found['rest'].replace(',', '.')}{zone}"

    return [text if _ISO.fullmatch(text) else respell(text) for text in texts]


def _day(text: str, order: str) -> str:
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    layouts: tuple[str, ...]
    if not parts or not (DATE_LIKE.match(text) or re.fullmatch(r"\d{8}", text)):
        return ""
    if any(map(str.isalpha, parts)):
        parts, layouts = [part[:3] if part.isalpha() else part for part in parts], _NAMED_MONTH
    elif len(parts[0]) >= 4:
        layouts = (_YEAR_FIRST.get(len(parts), ""),)
    else:
        layouts = _NUMERIC[order]
    for layout in layouts:
        with suppress(ValueError):
            return datetime.strptime(" ".join(parts), layout).date().isoformat()
    return ""
