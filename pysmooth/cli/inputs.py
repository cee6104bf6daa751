"""Read the user's file as a formula or a fit needs it, and say how it was read."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._design.covariates import Covariate, Factor, Numeric, is_factor
from pysmooth._design.parser import parse
from pysmooth._design.roles import ROLES
from pysmooth._design.rows import uses
from pysmooth._problem.recipe import AUTO
from pysmooth._problem.structure import Structure
from pysmooth._tables.cells.spelling import Conventions, Spelling
from pysmooth._tables.cells.values import Kind
from pysmooth._tables.reading.table import read_table
from pysmooth.cli.messages import note
from pysmooth.cli.names import given
from pysmooth.cli.reading_flags import read_options

_KIND_FOR_USE: dict[str, Kind] = {"s": "number", "C": "factor", "": "auto"}
_KIND_AS_FITTED: dict[str, Kind] = {"number": "numeric", "time": "time", "factor": "factor"}


def training_data(args: argparse.Namespace) -> pd.DataFrame:
    formulas = [parse(args.formula)]
    written = (text for text in (args.scale, args.shape, args.zeros) if text not in (None, AUTO))
    formulas += [parse(text, response=False, intercept=True) for text in written]
    kinds = {name: _KIND_FOR_USE[use] for name, use in uses(formulas).items()}
    responses = [str(formulas[0].response), *formulas[0].other_responses]
    for role, name in given(args, ROLES).items():
        kinds[name] = "factor" if role in ("censored", "event") else "numeric"
    if args.time:
        kinds[args.time] = "number"
    if args.series:
        kinds.setdefault(args.series, "factor")
    kinds |= dict.fromkeys(responses, "factor" if args.labels else "auto")
    left_out = [name for formula in formulas for name in formula.without]
    spelling, rest = Spelling(read_options(args)), any(each.has_dot for each in formulas)
    data = _read(args, args.data, kinds, spelling, left_out, rest)
    for response in responses:
        data[response] = _response(args, data[response])
    by_content = [
        name
        for name in data
        if kinds.get(name, "auto") == "auto" and name not in (*left_out, *responses)
    ]
    for name in (name for name in by_content if is_factor(data[name])):
        # A warning, since --quiet hides the notes.
        levels = pd.Series(data[name].cat.categories)
        if len(numbers := levels[pd.to_numeric(levels, errors="coerce").notna()]):
            warn(
                f"Column {name!r} is read as a factor, though it holds numbers such as "
                f"{numbers.iloc[0]}. Confirm that with C(), or name its other text with --missing.",
                PysmoothWarning,
            )
    data.attrs[Conventions.__name__] = spelling.found  # for the model to keep
    return data


def _response(args: argparse.Namespace, column: pd.Series) -> pd.Series:
    """Return numbers, or labels in their order."""
    labels = list(column.cat.categories) if is_factor(column) else []
    if args.labels:
        if others := [label for label in labels if label not in args.labels]:
            raise InputError(f"Column {column.name!r} holds {others[0]!r}. Add that to --labels.")
        return column.astype(pd.CategoricalDtype(list(dict.fromkeys(args.labels)), ordered=True))
    if labels and column.cat.ordered:
        return column
    worded = bool(labels) and not any(each[:1].isdigit() for each in labels)
    if worded and len(labels) > 2:
        raise InputError(
            f"The response {column.name!r} holds {len(labels)} labels, such as {labels[0]!r}. "
            "Give their order, the lowest first, with --labels low,mid,high."
        )
    if worded or column.dtype.kind == "f":
        return column.astype(object) if worded else column
    # Read as numbers, it names the cell that is not one.
    name = str(column.name)
    return read_table(args.data, {name: "numeric"}, Spelling(read_options(args)))[name]


def new_rows(
    args: argparse.Namespace,
    path: Path,
    structure: Structure,
    keep: Sequence[str] = (),
    exclude: Sequence[str] = (),
) -> tuple[pd.DataFrame, list[str]]:
    """Return a file's rows, read as the training rows were, and the columns that the model uses."""
    covariates = structure.inputs if exclude else _read_by(structure)  # then nothing is forecast
    covariates = {name: each for name, each in covariates.items() if name not in exclude}
    kinds = {name: _KIND_AS_FITTED[each.kind] for name, each in covariates.items()}
    kinds |= dict.fromkeys(structure.needed.values(), "numeric")
    levels = {name: each.levels for name, each in covariates.items() if isinstance(each, Factor)}
    spelling = Spelling(read_options(args), structure.recipe.conventions)
    return _read(args, path, kinds, spelling, keep, levels=levels), list(kinds)


def _read_by(structure: Structure) -> dict[str, Covariate]:
    calendar = structure.calendar
    in_time = filter(None, [calendar.time, calendar.series]) if calendar else ()
    return {each.name: each for each in in_time} | structure.inputs


def in_zones(data: pd.DataFrame, structure: Structure) -> pd.DataFrame:
    """Return new rows with their times in the zones of the training times."""
    data = data.copy()
    for name, each in _read_by(structure).items():
        if isinstance(each, Numeric) and each.zone is not None and name in data:
            data[name] = _in_zone(data[name], each.zone)
    return data


def _read(
    args: argparse.Namespace,
    path: Path,
    kinds: dict[str, Kind],
    spelling: Spelling,
    keep: Sequence[str] = (),
    rest: bool = False,
    levels: Mapping[str, Sequence[str]] | None = None,
) -> pd.DataFrame:
    data = read_table(path, kinds, spelling, optional=keep, rest=rest, levels=levels)
    note(args, f"read {len(data):,} row{'s' * (len(data) != 1)}")
    for name in (name for name in data if name in kinds or name not in keep):
        note(args, f"column {name!r}: {_describe(data[name])}")
    return data


def _describe(column: pd.Series) -> str:
    values = column.dropna()
    if values.empty:
        return "empty"
    if is_factor(column):
        levels = sorted(set(values))
        found = f"factor with {len(levels):,} level{'s' * (len(levels) > 1)}: "
        found += ", ".join(repr(level[:30]) for level in levels[:5]) + ", ..." * (len(levels) > 5)
    elif column.dtype.kind == "M":
        found = f"dates from {values.min()} to {values.max()}".replace(" 00:00:00", "")
    else:
        found = f"numbers from {values.min():.10g} to {values.max():.10g}"
    return found + f"; {len(column) - len(values):,} missing" * column.hasnans


def _in_zone(times: pd.Series, zone: str) -> pd.Series:
    """Give `times` a zone if the training times had one, and none otherwise."""
    if (times.dt.tz is not None) == bool(zone) or times.isna().all():
        return times
    if not zone:
        message = "has a time zone but had none in training; its times are taken in UTC"
        local = times.dt.tz_localize(None)
    else:
        message = f"has no time zone; its times are taken to be in {zone}, as in training"
        local = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if len(unclear := times[local.isna() & times.notna()]):
        raise InputError(
            f"Column {times.name!r} has {unclear.iloc[0]}, when the clocks change in {zone}. "
            "Write the times with their offset, such as +01:00."
        )
    warn(f"Column {times.name!r} {message}.", PysmoothWarning)
    return local
