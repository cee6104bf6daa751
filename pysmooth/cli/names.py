"""The files that the commands write, and the flags that they pass on."""

import argparse
from collections.abc import Sequence
from typing import Any

from pysmooth._design.roles import ROLES

FIT, SUMMARY, PLOT = "fit.pysmooth", "summary.csv", "overview.png"
STAN_FILES = (
    "model.stan",
    "data.json",
    "margin.csv",
    "coefficients.csv",
    "rows.csv",
    "predict.stan",
    "predict.json",
)

# Flags that are passed on by name, and only if given, so that the library's defaults hold.
MODEL = "copula", "margin", "scale", "calibrate", "bounds", "noise", "shape", *ROLES
SAMPLING = "engine", "chains", "draws", "warmup", "thin", "adapt_delta", "seed", "n_jobs"
JOINT = {"noise": "free", "scale": "auto", "shape": "auto", "chains": 1}
AUTO = "margin", "bounds", *ROLES, "seed", "n_jobs"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def apply_joint(args: argparse.Namespace) -> None:
    """Under --joint, give the command's flags that were not set the defaults of `pysmooth.fit`."""
    by_laplace = getattr(args, "engine", None) in (None, "auto", "laplace")
    for name in JOINT.keys() & vars(args) if args.joint else ():
        if getattr(args, name) is None and (name != "chains" or by_laplace):
            setattr(args, name, JOINT[name])
