"""Time the command's reader beside pandas.read_csv, and its refusal of a file that is too long.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from report import markdown

from pysmooth._base import limits
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.reading.table import read_table

ROWS, REPEATS = 1_000_000, 7

# A child's peak memory starts from its parent's, so the command is run from a small one.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:]); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def ratios(folder: Path) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(ROWS, 6))).add_prefix("x")
    mixed = numbers.iloc[:, :3].round(2).assign(g=rng.choice(["north", "south", "east"], ROWS))
    tables = {
        "six columns of 17 digits": numbers,
        "six columns of 4 decimals": numbers.round(4),
        "three numbers and a factor": mixed,
        "those and a time": mixed.assign(t=pd.date_range("2020", periods=ROWS, freq="min")),
    }
    rows, path = {}, folder / "table.csv"
    for name, table in tables.items():
        table.to_csv(path, index=False)
        readers = {
            "pysmooth": partial(read_table, path, dict.fromkeys(table, "auto"), Spelling()),
            "pandas": partial(pd.read_csv, path, parse_dates=["t"] if "t" in table else None),
        }
        rows[name] = {
            k: min(timeit.repeat(read, number=1, repeat=REPEATS)) for k, read in readers.items()
        }
    return pd.DataFrame(rows).T.eval("ratio = pysmooth / pandas").rename_axis("seconds")


def refusal(folder: Path) -> str:
    path = folder / "long.csv"
    path.write_text("x,g,y\n" + "1.25,north,3.5\n" * (limits.LIMITS[limits.ROWS] + 1))
    command = [sys.executable, "-m", "pysmooth", "fit", path, "y ~ x", "--out", folder / "fit"]
    start = time.perf_counter()
    kilobytes = int(subprocess.check_output([sys.executable, "-c", PEAK, *command]))
    return f"Refused in {time.perf_counter() - start:.1f} s and {kilobytes / 1e3:.0f} MB."


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(markdown(ratios(Path(name))))
        print(refusal(Path(name)))
