"""The files that the commands write, and the flags that they pass on."""

import argparse
from collections.abc import Sequence
from typing import Any

from pysmooth._design.roles import ROLES

FIT, SUMMARY, PLOT = "fit.pysmooth", "summary.csv", "overview.png"
STAN_FILES = "model.stan", "data.json", "margin.csv", "coefficients.csv", "rows.csv"

# Flags that are passed on by name, and only if given, so that the library's defaults hold.
MODEL = "copula", "margin", "scale", "calibrate", "bounds", "noise", "shape", *ROLES
SAMPLING = "engine", "chains", "draws", "warmup", "thin", "adapt_delta", "seed", "n_jobs"
JOINT = {"noise": "free", "scale": "auto", "shape": "auto", "chains": 1}
AUTO = "margin", "bounds", *ROLES, "seed", "n_jobs"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}
