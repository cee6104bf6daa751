"""The command export-stan: a model's programs and their data, for use outside Python."""

import argparse
import json
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd

from pysmooth._api.model import Model, structure_of
from pysmooth._base.errors import InputError
from pysmooth._design.covariates import Factor
from pysmooth._design.roles import cleaned
from pysmooth._engines.stan.programs import Program, predicting
from pysmooth._fitting.sampling import stan_program
from pysmooth._margins.base import Margin
from pysmooth._problem.structure import Structure
from pysmooth._tables.writing import write_csv
from pysmooth.cli.inputs import in_zones, new_rows, training_data
from pysmooth.cli.names import MODEL, STAN_FILES, apply_joint, options
from pysmooth.cli.outputs import prepared_folder, writing

_SCORES = np.sinh(np.linspace(-4, 4, 1601))  # in steps of 0.005 near 0, and out to ±27


def run_export_stan(args: argparse.Namespace) -> None:
    apply_joint(args)
    sources = filter(None, [args.data, args.new])
    with prepared_folder(args.out, STAN_FILES, *sources), ExitStack() as files:
        model = Model(args.formula, training_data(args), **options(args, MODEL))
        program = stan_program(structure := structure_of(model))
        stan_data = program.data()
        new = _new_rows(args, structure) if args.new else None
        to_predict = _at_rows(program, structure, new) | _margin_table(model.margin)
        z = np.arange(-600, 601) / 100 * model.margin.zoom
        names = [
            (f"{name}[{position}]", label)
            for name in ("beta", "alpha")
            if (axis := structure.axes().get(name))
            for position, label in enumerate(axis[1], 1)
        ]
        # Files that belong together replace the old ones together, once all are whole.
        code, data, margin, coefficients, rows, predict_code, predict_data = [
            files.enter_context(writing(args.out / name)) for name in STAN_FILES
        ]
        code.write(model.stan_file.read_text(encoding="utf-8"))
        predict_code.write(predicting(program.name))
        for stream, fields in (data, stan_data), (predict_data, stan_data | to_predict):
            stream.write(json.dumps(fields, default=lambda array: array.tolist(), allow_nan=False))
        write_csv(pd.DataFrame({"z": z, "y": model.margin.from_latent(z)}), margin)
        write_csv(pd.DataFrame(names, columns=["parameter", "label"]), coefficients)
        write_csv(model.data, rows)
    print(*(args.out / name for name in STAN_FILES), sep="\n")


def _new_rows(args: argparse.Namespace, structure: Structure) -> pd.DataFrame:
    """Return the rows of --new. Stan can neither skip a row nor draw a new level's effect."""
    data, used = new_rows(args, args.new, structure)
    for name in used:
        faults = data[name].isna().to_numpy()
        if isinstance(covariate := structure.inputs.get(name), Factor):
            faults = faults | covariate.encode(data[name])[1]
        if faults.any():
            raise InputError(
                f"In row {faults.argmax() + 1} of {args.new}, {name!r} is missing or has a level "
                "that the model has not seen. Drop such rows, or use 'pysmooth predict'."
            )
    return in_zones(data, structure)


def _at_rows(program: Program, structure: Structure, new: pd.DataFrame | None) -> dict[str, Any]:
    """Return what predict.stan needs to know of the new rows, or else of the training rows."""
    rows, name = structure.data if new is None else new, structure.recipe.roles.exposure
    designs = dict.fromkeys(["mean", "scale", "skew"], np.zeros((len(rows), 0)))
    designs |= {
        each: structure.dense_design(each, new) for each in designs & structure.predictors.keys()
    }
    exposure = np.ones(len(rows)) if name is None else cleaned("exposure", rows[name]).to_numpy()
    return {"n_new": len(rows), "exposure_new": exposure} | program.data_at(designs)


def _margin_table(margin: Margin) -> dict[str, Any]:
    """Return the map from z to y as a broken line, which has the ends of every point mass."""
    z = _SCORES * margin.zoom
    with np.errstate(all="ignore"):
        z = np.union1d(z, margin.latent_interval(np.unique(margin.from_latent(z))))
        z = z[np.isfinite(z)]
        y = margin.from_latent(z)
    z, y = z[np.isfinite(y)], y[np.isfinite(y)]
    return {"n_margin": len(z), "margin_z": z, "margin_y": y, "whole": int(margin.discrete)}
