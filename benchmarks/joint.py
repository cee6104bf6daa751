"""Time ps.fit, from table to fit, against mgcv and GAMLSS. Run it on an idle machine.

python benchmarks/joint.py
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from speed import P_SPLINES, in_r
from workloads import BOSTON, FIVE, apart, five_terms, one_term, timed, wide_table

import pysmooth as ps

REPEATS = 5  # of each side, in turn, for the small cases; the medians are compared


def ours(formula: str, data: pd.DataFrame) -> float:
    return timed(ps.fit, formula, data)[1]


def show(case: str, pairs: list[tuple[float, float]], peer: str) -> None:
    own, theirs = np.median(pairs, axis=0)
    print(f"{case}: {own:.2f} s; {peer}: {theirs:.2f} s, {theirs / own:.3g}× that", flush=True)


def boston() -> None:
    data = ps.load_dataset("boston")
    table = data.assign(y=(data["medv"] - data["medv"].mean()) / data["medv"].std())
    terms = in_r(BOSTON, "bs='cr', k=20"), in_r(BOSTON, "bs='cr', k=8")
    pairs = [
        (ours(BOSTON, data), peers.run_mgcv("gaulss", table, table[:10], *terms)[1])
        for _ in range(REPEATS)
    ]
    show("Boston", pairs, "gaulss")


def bmi() -> None:
    pairs = []
    with tempfile.TemporaryDirectory() as folder:
        command = ["Rscript", Path(__file__).with_name("gamlss.R"), f"{folder}/bmi.csv"]
        for _ in range(REPEATS):
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                return print("BMI is left out: R's gamlss is not installed, or it failed.")
            pairs.append((ours("bmi ~ s(age)", pd.read_csv(command[-1])), float(done.stdout)))
    show("BMI", pairs, "GAMLSS")


def on_many_rows(n: int) -> float:
    return ours(FIVE, five_terms(n, fanning=True))


def million() -> None:
    seconds, peak = apart(on_many_rows, 1_000_000)
    data = five_terms(1_000_000, fanning=True)
    theirs = peers.run_mgcv("bam", data, data[:10], in_r(FIVE, P_SPLINES))[1]
    show(f"a million rows, in {peak:.2f} GB", [(seconds, theirs)], "bam")


def smooths() -> None:
    """By default 100 smooths are smaller than 10 are, so they are also timed at one size."""
    for options in "", ", k=9":
        tables = wide_table(2_000, 10), wide_table(2_000, 100)
        formulas = ("y ~ " + " + ".join(f"s({x}{options})" for x in t.columns[:-1]) for t in tables)
        cases = list(zip(formulas, tables, strict=True))
        show(f"10 of s(x{options})", [tuple(ours(*c) for c in cases) for _ in range(3)], "100")


if __name__ == "__main__":
    ps.fit("y ~ s(x)", one_term(50))  # finish the lazy imports
    smooths()
    if not peers.has_mgcv():
        raise SystemExit(f"The other cases are left out: {peers.NO_R}.")
    for case in boston, bmi, million:
        case()
