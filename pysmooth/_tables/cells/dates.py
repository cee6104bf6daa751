"""Read dates and times."""

import re
from contextlib import suppress
from datetime import datetime
from functools import cache, partial

import numpy as np
import pandas as pd

from pysmooth._tables.cells.column import CellError, Column, to_text
from pysmooth._tables.zones import on_the_clock

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_BIRTH = re.compile(r"birth|born|dob|geb|naiss|nacim", re.IGNORECASE)
_YEARS_AHEAD = 10  # how far into the future a year of two digits is taken to lie, but for births
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?)?")
_ZONE = re.compile(r"(?:Z|[-+]\d\d:?\d\d)$")
_EITHER_ORDER = re.compile(r"\D*\d\d?[-/]")
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* )?(?P<day>.{4,30}?)"
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<utc>z|utc|gmt)?(?P<offset>[-+]\d\d(?::?\d\d)?)?)?"
)
_MONTH = f"(?:{'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in _MONTH_NAMES.split())}|sept)"
_PERIOD = r"(?:(\d{4})[-/: ]*([qmwh])(\d\d?)|(?:([qh])([1-4])[-/ ']+|([1-4])q ?)(\d{4}|\d\d))$"
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
# Wider than what can be read, so that 31/02/2024 and 3 März 2024 never pass for labels.
DATE_LIKE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{2,4}(?!\d)|\d{4}(?:[-/.年] ?\d\d?[-/.月] ?\d|[-/]\d\d$)"
    r"|\d\d?\. \d\d?\. \d{4}|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?[^\W\d_]{3,9}[-/,. ]*\d{2,4}(?!\d)"
    rf"|(?:[a-z]{{3,9}},? )?(?:\d\d? )?{_MONTH}"
    r"(?:[-./ ']*\d{4}|[-/ ']*\d\d$|[-. ]+\d\d?[a-z]{0,2}[-, ]+\d\d)|\d\d?[-/]\d{4}$"
    rf"|\d{{4}}[-/ ]+{_MONTH}$|\d{{4}}年\d\d?月|{_PERIOD}",
    re.IGNORECASE,
)
_NAMED_MONTH = (
    "%d %b %Y",
    "%b %d %Y",
    "%d %b %y",
    "%b %d %y",
    "%Y %b %d",
    "%b %Y",
    "%b %y",
    "%Y %b",
)
_NUMERIC = {"dmy": ("%d %m %Y", "%d %m %y", "%m %Y"), "mdy": ("%m %d %Y", "%m %d %y", "%m %Y")}
_YEAR_FIRST = {1: "%Y%m%d", 2: "%Y %m", 3: "%Y %m %d"}
_NO_CENTURY = "??"


def parse_dates(column: Column, present: np.ndarray) -> pd.DatetimeIndex:
    """Return the distinct cells as times, with NaT for the absent or unreadable."""
    texts = [to_text(cell) * bool(keep) for cell, keep in zip(column.cells, present, strict=True)]
    stamps = _with_centuries(column, _in_likely_order(column, texts))
    zoned = {i: bool(_ZONE.search(stamp, 16)) for i, stamp in enumerate(stamps) if stamp}
    if len(set(zoned.values())) > 1:
        place = column.cite(min(zoned, key=zoned.__getitem__))
        raise CellError(f"{place} with no time zone, while others have one", "Add it")
    times = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce").as_unit("us")
    if not any(zoned.values()):
        return times.tz_localize(None)
    clock = [_ZONE.sub("", stamp) for stamp in stamps]
    return on_the_clock(times, pd.to_datetime(clock, format="ISO8601", errors="coerce"))


def _in_likely_order(column: Column, texts: list[str]) -> list[str]:
    order = column.options.date_order
    stamps, found = _to_iso(texts, order or "dmy"), column.spelling.found.date_order
    # Nobody writes the month first with points, so 01.02.2024 needs no flag.
    if not order and any(map(_EITHER_ORDER.match, texts)):
        rival = _to_iso(texts, "mdy")
        lead = rival.count("") - stamps.count("")
        differ = (i for i, each in enumerate(stamps) if each and rival[i] not in ("", each))
        order = column.spelling.fitted.date_order.get(column.name)
        order = ("dmy" if lead > 0 else "mdy") if lead else order
        if not order and (index := next(differ, None)) is not None:
            both = " or ".join(each[index][:10].lstrip("?") for each in (stamps, rival))
            advice = "Pass --date-order dmy or --date-order mdy"
            raise CellError(f"{column.cite(index)}, which may be {both}", advice)
        stamps = rival if order == "mdy" else stamps
    found |= {column.name: order} if order else {}
    return stamps


def _with_centuries(column: Column, stamps: list[str]) -> list[str]:
    """Put years of two digits into one run, which ends in the past or the near future."""
    if not (short := sorted({int(each[2:4]) for each in stamps if each.startswith(_NO_CENTURY)})):
        return stamps
    if not (last := column.spelling.fitted.last_year.get(column.name, 0)):
        last = datetime.now().year + _YEARS_AHEAD * (not _BIRTH.search(column.name))
        ages = np.sort((last - np.array(short)) % 100)
        gaps = np.diff(ages, prepend=ages[-1] - 100)  # the first is the one at the window's end
        if gaps[0] < _YEARS_AHEAD <= gaps.max():
            last -= int(ages[gaps.argmax()])
        elif gaps[0] < _YEARS_AHEAD:
            last = datetime.now().year
    years = {f"{_NO_CENTURY}{each:02}": last - (last - each) % 100 for each in short}
    # New rows will take the century that is nearest to these.
    column.spelling.found.last_year[column.name] = (
        min(years.values()) + max(years.values())
    ) // 2 + 50
    return [f"{years.get(each[:4], each[:4])}{each[4:]}" for each in stamps]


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
    if period := re.match(_PERIOD, text):
        year, unit, count = (
            period[1] or period[7],
            period[2] or period[4] or "q",
            int(period[3] or period[5] or period[6]),
        )
        if unit == "w":
            parts, layouts = [year, str(count), "1"], ("%G %V %u",)
        else:
            parts, layouts = [year, str(_MONTHS_IN[unit] * (count - 1) + 1)], ("%Y %m", "%y %m")
    elif any(map(str.isalpha, parts)):
        parts, layouts = [part[:3] if part.isalpha() else part for part in parts], _NAMED_MONTH
    elif len(parts[0]) >= 4:
        layouts = (_YEAR_FIRST.get(len(parts), ""),)
    else:
        layouts = _NUMERIC[order]
    for layout in layouts:
        with suppress(ValueError):
            day = datetime.strptime(" ".join(parts), layout).date().isoformat()
            return _NO_CENTURY + day[2:] if "%y" in layout else day
    return ""
