"""The files that the commands write, and the flags that they pass on."""

import argparse
from collections.abc import Sequence
from typing import Any

from pysmooth._design.roles import IN_TIME, ROLES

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
MODEL = (
    "copula",
    "margin",
    "scale",
    "calibrate",
    "bounds",
    "noise",
    "shape",
    "zeros",
    *ROLES,
    *IN_TIME,
    "gaps",
)
SAMPLING = "engine", "chains", "draws", "warmup", "thin", "adapt_delta", "seed", "n_jobs"
JOINT = {"noise": "free", "scale": "auto", "shape": "auto", "gaps": "keep"}
BY_LAPLACE = {"zeros": "auto", "chains": 1}
AUTO = "margin", "bounds", "zeros", *ROLES, *IN_TIME, "gaps", "seed", "n_jobs"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def options(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Return the given flags as the library names them. --missing says how a gap is spelt."""
    return {"missing" if name == "gaps" else name: v for name, v in given(args, names).items()}


def apply_joint(args: argparse.Namespace) -> None:
    """Under --joint, give the command's flags that were not set the defaults of `pysmooth.fit`."""
    by_laplace = getattr(args, "engine", "stan") in (None, "auto", "laplace")
    for name, default in (JOINT | BY_LAPLACE if by_laplace else JOINT).items():
        if args.joint and getattr(args, name) is None:
            setattr(args, name, default)
