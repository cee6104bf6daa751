"""What each command does."""

import argparse
import json
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from pysmooth._api.base import result_of
from pysmooth._api.fit import Fit
from pysmooth._api.loading import load
from pysmooth._api.model import Model, structure_of
from pysmooth._api.stack import Stack
from pysmooth._base.errors import InputError, PysmoothWarning, warn
from pysmooth._base.files import replacing
from pysmooth._design.covariates import Factor, Numeric
from pysmooth._selection.auto import auto
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.writing import write_csv
from pysmooth.cli.inputs import KIND_AS_FITTED, in_zone, read_data, training_data
from pysmooth.cli.messages import note
from pysmooth.cli.names import (
    AUTO,
    FIT,
    JOINT,
    MODEL,
    PLOT,
    SAMPLING,
    STAN_FILES,
    SUMMARY,
    flag,
    given,
)
from pysmooth.cli.outputs import check_target, prepared_folder, writing
from pysmooth.cli.reading_flags import read_options


def run_fit(args: argparse.Namespace) -> None:
    idle = [name for name in given(args, MODEL + SAMPLING) if name not in AUTO]
    if args.auto and (idle := idle + ["joint"] * args.joint):
        flags = ", ".join(map(flag, idle))
        args.parser.error(f"--auto chooses its own models and samplers, so it takes no {flags}")
    if args.joint:
        vars(args).update(JOINT | given(args, list(JOINT)))
    with prepared_folder(args.out, [FIT, SUMMARY, PLOT], args.data):
        data, progress = training_data(args), not args.quiet
        fit: Fit | Stack
        if args.auto:
            fit = auto(args.formula, data, progress=progress, **given(args, AUTO))
        else:
            model = Model(args.formula, data, **given(args, MODEL))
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
    if not args.auto and not result_of(fit).structure.joint:
        shown = summary.dropna(axis=1, how="all")  # Laplace has no chains to diagnose
        print(f"\n{shown.to_string(float_format='{:.4g}'.format, index_names=False)}")
    note(args, f"wrote {FIT}, {SUMMARY} and {PLOT} in {args.out}")


def _save_overview(fit: Fit | Stack, path: Path) -> None:
    from matplotlib import pyplot

    figure = fit.plot()
    pyplot.close(figure)  # or a program that calls `main` would keep every one
    figure.savefig(path, format="png", dpi=150)


def run_predict(args: argparse.Namespace) -> None:
    source = args.fit / FIT if args.fit.is_dir() else args.fit
    if args.out:
        check_target(args.out, args.data, source)
    fit = load(source)
    structure = result_of(fit).structure
    covariates, labels = structure.inputs, structure.recipe.labels
    results = ["mean", *(f"q{q}" for q in args.quantiles), *(f"p({each})" for each in labels)]
    keep = list(dict.fromkeys(args.keep))
    if clash := [name for name in keep if name in results]:
        args.parser.error(f"--keep {clash[0]} has the name of a result; rename that column")
    kinds = {name: KIND_AS_FITTED[each.kind] for name, each in covariates.items()}
    if (exposure := structure.recipe.roles.exposure) is not None:
        kinds[exposure] = "numeric"
    levels = {name: each.levels for name, each in covariates.items() if isinstance(each, Factor)}
    spelling = Spelling(read_options(args), structure.recipe.conventions)
    data = read_data(args, kinds, spelling, keep, levels=levels)
    if absent := [name for name in keep if name not in data]:
        raise InputError(f"The file has no column {absent[0]!r} to --keep.")
    table = data[keep].convert_dtypes()  # A kept year is 2024, not 2024.0.

    for name, each in covariates.items():
        if isinstance(each, Numeric) and each.zone is not None:
            data[name] = in_zone(data[name], each.zone)
    dist = fit.predict(data, extrapolate=args.extrapolate)
    if gaps := data[list(kinds)].isna().any(axis=1).sum():
        warn(f"{gaps} of {len(data)} rows lack a covariate and are left empty.", PysmoothWarning)
    quantiles, chances = dist.ppf(np.c_[args.quantiles]), map(dist.pmf, labels)
    table[results] = np.column_stack([dist.mean(), *quantiles, *chances])
    if args.out:
        with writing(args.out) as stream:
            write_csv(table, stream)
    else:
        write_csv(table, sys.stdout)


def run_export_stan(args: argparse.Namespace) -> None:
    with prepared_folder(args.out, STAN_FILES, args.data), ExitStack() as files:
        model = Model(args.formula, training_data(args), **given(args, MODEL))
        stan_data = model.stan_data()
        z = np.arange(-600, 601) / 100 * model.margin.zoom
        labels = structure_of(model).axes()
        names = [
            (f"{name}[{position}]", label)
            for name in ("beta", "alpha")
            if (axis := labels.get(name))
            for position, label in enumerate(axis[1], 1)
        ]
        # Files that belong together replace the old ones together, once all are whole.
        program, data, margin, coefficients, rows = [
            files.enter_context(writing(args.out / name)) for name in STAN_FILES
        ]
        program.write(model.stan_file.read_text(encoding="utf-8"))
        data.write(json.dumps(stan_data, default=lambda array: array.tolist(), allow_nan=False))
        write_csv(pd.DataFrame({"z": z, "y": model.margin.from_latent(z)}), margin)
        write_csv(pd.DataFrame(names, columns=["parameter", "label"]), coefficients)
        write_csv(model.data, rows)
    print(*(args.out / name for name in STAN_FILES), sep="\n")
