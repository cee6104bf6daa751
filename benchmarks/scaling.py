"""Time and peak memory at n and 10n rows. Neither should grow more than tenfold.

python benchmarks/scaling.py [N]
"""

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial

import pandas as pd
from report import markdown
from workloads import FIVE, five_terms, one_term, timed

import pysmooth as ps
from pysmooth._margins.kernel import kernel_margin


def sweeps(copula: str, n: int, **options: str) -> Callable[[], object]:
    model = ps.Model("y ~ s(x)", one_term(n), copula, "kde", **options)
    return partial(model.fit, "gibbs", 1, 20, 20, thin=1, progress=False)


def prediction(n: int) -> Callable[[], object]:
    fit, new = ps.Model(FIVE, five_terms(1_000)).fit("gibbs", 1, 100, progress=False), five_terms(n)
    return lambda: (fit.predict(new).mean(), fit.predict(new).median())


WORK = {
    "PSC, 40 sweeps": partial(sweeps, "psc"),
    "PSC with scale, 40 sweeps": partial(sweeps, "psc", scale="~ s(x, k=8)"),
    "HSC, 40 sweeps": partial(sweeps, "hsc"),
    "BVSC, 40 sweeps": partial(sweeps, "bvsc"),
    "margin": lambda n: partial(kernel_margin, one_term(n)["y"].to_numpy()),
    "prediction, 100 draws": prediction,
}


def measure(work: Callable[[], object]) -> tuple[float, float]:
    """Return seconds and peak MB, from separate runs because tracing is slow."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return timed(work)[1], peak / 1e6


if __name__ == "__main__":
    n, rows = int(sys.argv[1]) if sys.argv[1:] else 10_000, {}
    for name, prepare in WORK.items():
        (seconds, memory), (more_seconds, more_memory) = (measure(prepare(m)) for m in (n, 10 * n))
        rows[name] = seconds, more_seconds / seconds, memory, more_memory / memory
    columns = [f"seconds at {n:,}", "× at 10n", f"MB at {n:,}", "× at 10n "]
    print(markdown(pd.DataFrame.from_dict(rows, "index", columns=columns)))
