"""The command line, figure files and Markdown tables that the examples share."""

import argparse
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

BLUE, RED, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"

# For --quick: enough to exercise the code, and too short to trust, as the warnings will say.
SHORT = {"engine": "gibbs", "chains": 1, "draws": 100, "warmup": 50, "thin": 1}


def parser(description):
    """Return a parser with the options that every example takes."""
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    result.add_argument("--quick", action="store_true", help="a rough run of a few seconds")
    result.add_argument("--out", type=Path, default=Path("figures"), help="folder for the figures")
    return result


def panels(rows, columns, width=3.6, height=2.8, **options):
    """Return a figure and its axes, given the size of one panel in inches."""
    size = columns * width, rows * height
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)


def save(figure, path):
    """Write a figure, making its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
    plt.close(figure)
    print(f"Saved {path}")


def show(title, rows, digits=3):
    """Print a list of dicts as a Markdown table."""

    def cell(value):
        return f"{value:.{digits}f}" if isinstance(value, float) else str(value).replace("|", r"\|")

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(f"\n{title}\n")
    print(*(f"| {' | '.join(map(cell, line))} |" for line in lines), "", sep="\n", flush=True)


def mean_and_error(values):
    """Format the mean of independent values, with its standard error in brackets."""
    if len(values) == 1:
        return f"{np.mean(values):.3f}"
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.3f} ({error:.3f})"


def count_warned(function, *arguments, **options):
    """Call a fit or a cross-validation; return its result and how many of its fits warned."""
    import pysmooth as ps  # not at the top, as stan_only.py must run without the package

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ps.ConvergenceWarning)
        result = function(*arguments, **options)
    warned = 0
    for each in caught:
        if issubclass(each.category, ps.ConvergenceWarning):
            # A cross-validation gives one warning for all its folds.
            folds = re.search(r"(\d+) of \d+ folds", str(each.message))
            warned += int(folds[1]) if folds else 1
        else:
            warnings.warn(each.message, stacklevel=2)
    return result, warned
