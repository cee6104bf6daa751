"""The commands fit, predict and compare."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pysmooth._api import joint
from pysmooth._api.answers import result_of
from pysmooth._api.fit import Fit
from pysmooth._api.loading import load
from pysmooth._api.model import Model
from pysmooth._api.several import MultiFit, each_warning_once
from pysmooth._api.stack import Stack
from pysmooth._base.arrays import Array, Values
from pysmooth._base.errors import InputError
from pysmooth._base.files import replacing
from pysmooth._design.parser import parse
from pysmooth._selection.auto import auto
from pysmooth._tables.writing import write_csv
from pysmooth.cli.inputs import in_zones, new_rows, training_data
from pysmooth.cli.messages import note
from pysmooth.cli.names import (
    AUTO,
    FIT,
    MODEL,
    PLOT,
    SAMPLING,
    SUMMARY,
    apply_joint,
    flag,
    given,
    options,
)
from pysmooth.cli.outputs import check_target, prepared_folder, writing


def run_fit(args: argparse.Namespace) -> None:
    idle = [name for name in given(args, MODEL + SAMPLING) if name not in AUTO]
    if args.auto and (idle := idle + ["joint"] * args.joint):
        flags = ", ".join(map(flag, idle))
        args.parser.error(f"--auto chooses its own models and samplers, so it takes no {flags}")
    several = bool(parse(args.formula).other_responses) and not args.auto
    if several and (idle := [name for name in given(args, SAMPLING) if name != "seed"]):
        args.parser.error(f"Laplace fits several responses, so they take no {flag(idle[0])}")
    if args.correlation is not None and not several:
        args.parser.error("--correlation goes with several responses, as in 'a + b ~ x'")
    apply_joint(args)
    with prepared_folder(args.out, [FIT, SUMMARY, PLOT], args.data):
        data, progress = training_data(args), not args.quiet
        fit: Fit | Stack | MultiFit
        if args.auto:
            fit = auto(args.formula, data, progress=progress, **options(args, AUTO))
        elif several:
            fit = joint.fit(args.formula, data, **options(args, (*MODEL, "correlation", "seed")))
        else:
            model = Model(args.formula, data, **options(args, MODEL))
            fit = model.fit(progress=progress, **given(args, SAMPLING))
        # The fit goes first, so that no later failure costs the sampling.
        fit.save(args.out / FIT)
        stale = [args.out / SUMMARY, args.out / PLOT]  # They describe an earlier fit.
        try:
            summary = fit.summary()
            with writing(stale[0]) as stream:
                write_csv(summary.reset_index(), stream)
            del stale[0]
            with replacing(stale[0]) as partial:
                _save_overview(fit, partial)
            del stale[0]
        finally:
            for path in stale:
                path.unlink(missing_ok=True)
    print(fit)
    # A stack prints its summary itself, and the joint model says in words what it found.
    if isinstance(fit, Fit) and not result_of(fit).structure.joint:
        shown = summary.dropna(axis=1, how="all")  # Laplace has no chains to diagnose
        print(f"\n{shown.to_string(float_format='{:.4g}'.format, index_names=False)}")
    note(args, f"wrote {FIT}, {SUMMARY} and {PLOT} in {args.out}")


def _save_overview(fit: Fit | Stack | MultiFit, path: Path) -> None:
    from matplotlib import pyplot

    figure = fit.plot()
    pyplot.close(figure)  # or a program that calls `main` would keep every one
    figure.savefig(path, format="png", dpi=150)


def run_predict(args: argparse.Namespace) -> None:
    source = _saved(args.fit)
    if args.explain and (args.exclude or args.extrapolate):
        args.parser.error("--explain takes neither --exclude nor --extrapolate")
    if args.out:
        check_target(args.out, args.data, source)
    fit = load(source)
    fits = {f"{name}_": fit[name] for name in fit} if isinstance(fit, MultiFit) else {"": fit}
    keep, results = list(dict.fromkeys(args.keep)), Values()
    taken = [prefix + name for prefix, each in fits.items() for name in _names(args, each)]
    if clash := [name for name in keep if name in taken]:
        args.parser.error(f"--keep {clash[0]} has the name of a result; rename that column")
    with each_warning_once():
        for prefix, each in fits.items():
            table, data, own = _predicted(args, each, keep)
            results |= zip((prefix + name for name in _names(args, each)), own, strict=True)
            for name, part in each.explain(data).items() if args.explain else ():
                results[f"{prefix}part({name})"] = part.to_numpy()
        if isinstance(fit, MultiFit) and not args.exclude:
            for (a, b), pair in fit.correlation(data).groupby(["first", "second"], sort=False):
                results[f"correlation({a}, {b})"] = pair["estimate"].to_numpy()
    table = table.assign(**results)
    if args.out:
        with writing(args.out) as stream:
            write_csv(table, stream)
    else:
        write_csv(table, sys.stdout)


def run_compare(args: argparse.Namespace) -> None:
    fit = load(_saved(args.fit))
    fits = {name: fit[name] for name in fit} if isinstance(fit, MultiFit) else {"": fit}
    with each_warning_once():
        tables = {k: f.comparisons(ratio=args.ratio, q=args.quantiles) for k, f in fits.items()}
    table = pd.concat(tables, names=["response"]).reset_index("response")
    write_csv(table if isinstance(fit, MultiFit) else tables[""], sys.stdout)


def _saved(path: Path) -> Path:
    return path / FIT if path.is_dir() else path


def _names(args: argparse.Namespace, fit: Fit | Stack) -> list[str]:
    labels, tails = result_of(fit).structure.recipe.labels, args.tail_means or ()
    names = ["mean", *(f"q{q}" for q in args.quantiles), *(f"p({each})" for each in labels)]
    return names + [f"tail_mean{q}" for q in tails]


def _predicted(
    args: argparse.Namespace, fit: Fit | Stack, keep: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, list[Array]]:
    """Return the columns to keep, the rows as the fit reads them, and the results of `_names`."""
    structure = result_of(fit).structure
    data, _ = new_rows(args, args.data, structure, keep, args.exclude)
    if absent := [name for name in keep if name not in data]:
        raise InputError(f"The file has no column {absent[0]!r} to --keep.")
    kept, data = data[keep].convert_dtypes(), in_zones(data, structure)  # 2024 stays, not 2024.0
    dist = fit.predict(data, extrapolate=args.extrapolate, exclude=args.exclude)
    quantiles, chances = dist.ppf(np.c_[args.quantiles]), map(dist.pmf, structure.recipe.labels)
    return (
        kept,
        data,
        [dist.mean(), *quantiles, *chances, *map(dist.tail_mean, args.tail_means or ())],
    )
