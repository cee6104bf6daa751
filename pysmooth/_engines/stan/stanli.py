"""The adapter for stanli, which runs Stan programs without a C++ compiler."""

import io
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Any

from tqdm import tqdm

from pysmooth._base.arrays import Values
from pysmooth._engines.run import Run
from pysmooth._engines.stan.progress import REFRESH, Iterations


def sample(file: Path, data: dict[str, Any], run: Run, names: list[str], bar: tqdm) -> Values:
    """Return the named columns, each of shape (chains, draws, ...)."""
    import stanli

    model = stanli.Model(stan_file=file, data=data)
    with redirect_stdout(_Listener(bar)) if run.progress else nullcontext():
        fit = model.sample(
            chains=run.chains,
            seed=run.seed,
            warmup=run.warmup,
            samples=run.draws * (run.thin or 1),
            thin=run.thin,
            delta=run.adapt_delta,
            init_radius=1.0,
            parallel_chains=run.n_jobs,
            refresh=REFRESH if run.progress else 0,
        )
    columns = {name: fit[name] for name in names}
    return {k: v.reshape(run.chains, run.draws, *v.shape[1:]).copy() for k, v in columns.items()}


class _Listener(io.TextIOBase):
    """stanli reports progress only by printing lines that start with the chain's name."""

    def __init__(self, bar: tqdm) -> None:
        self.iterations = Iterations(bar)

    def write(self, text: str) -> int:
        self.iterations.read(text.partition("]")[0], text)
        return len(text)
