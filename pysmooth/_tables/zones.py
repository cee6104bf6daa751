"""Find the time zone of times that come with nothing but their offsets."""

from contextlib import suppress
from datetime import timezone
from zoneinfo import available_timezones

import pandas as pd

from pysmooth._base.arrays import spread

_LIKELY = ["Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney"]
_LIKELY += [f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")]
_PROBES = 20  # times that rule out most zones at little cost


def on_the_clock(times: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return times in a zone whose clocks show `clock`, or in UTC if there is none."""
    known, clock = times[times.notna()], clock[times.notna()]
    if len(offsets := (clock - known.tz_convert(None)).unique()) == 1:
        return times.tz_convert(timezone(offsets[0]))
    tests = spread(len(known), _PROBES), slice(None)
    for zone in _LIKELY + sorted(available_timezones(), key=lambda name: ("/" not in name, name)):
        with suppress(KeyError):  # listed, but not installed
            if all(
                (known[at].tz_convert(zone).tz_localize(None) == clock[at]).all() for at in tests
            ):
                return times.tz_convert(zone)
    return times.tz_convert("UTC")


def in_named_zone(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the same times on the same clock, in a zone that can be saved by its name."""
    if times.tz is None or times.isna().all() or zone_name(times) == str(times.tz):
        return times
    return on_the_clock(times, times.tz_localize(None))


def zone_name(times: pd.Series | pd.Index) -> str:
    """Name the time zone so that pandas can read it back; "" if there is none."""
    zone = getattr(times.dtype, "tz", None)
    if zone is None:
        return ""
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError):
        return "UTC"
    return str(zone)
