"""Stan's output as one table: from cmdstanpy's or stanli's result, or from CSV files."""

import os
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pysmooth._base.arrays import Array
from pysmooth._base.errors import InputError
from pysmooth._engines.stan import stanli_job

_SETTING = re.compile(r"^#\s*(\w+)\s*=\s*(\w+)", re.MULTILINE)


class Output(NamedTuple):
    """Stan's `columns`, and their `values` after warm-up, shape (chains, draws, columns)."""

    columns: Sequence[str]
    values: Array
    engine: str
    warmup: int
    thin: int

    def variable(self, name: str) -> Array:
        """Return a variable's columns, such as beta[1] or beta.1: (chains, draws, its length)."""
        own = {
            place: [int(index) for index in re.findall(r"\d+", column.removeprefix(name))]
            for place, column in enumerate(self.columns)
            if column == name or column.startswith((f"{name}.", f"{name}["))
        }
        return self.values[..., sorted(own, key=own.__getitem__)]


def read(draws: Any) -> Output:
    """Return the table of anything that `Model.from_stan` takes."""
    if hasattr(draws, "num_draws_warmup"):  # cmdstanpy's CmdStanMCMC
        values, warmup = draws.draws().transpose(1, 0, 2), draws.num_draws_warmup * draws.thin
        return Output(draws.column_names, values, "cmdstan", warmup, draws.thin)
    if hasattr(draws, "sampler_stats"):
        # stanli does not say whether it saved the warm-up. But the step size moves only there.
        columns, values = stanli_job.table(draws)
        steps = values[..., columns.index("stepsize__")]
        warmup = int(np.flatnonzero((steps != steps[:, -1:]).any(axis=0)).max(initial=-1)) + 1
        return Output(columns, values[:, warmup:], "stanli", warmup, 1)

    paths = draws if isinstance(draws, list | tuple) else [draws]
    if not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError(
            "The draws must be the result of sample() in cmdstanpy or stanli, or the paths of "
            f"Stan's CSV files, not {type(draws).__name__}."
        )
    files = list(
        dict.fromkeys(file.resolve() for each in paths for file in _files(Path(each).expanduser()))
    )
    if not files:
        raise InputError("The list of Stan's CSV files is empty.")
    chains = [_chain(file) for file in files]
    runs = [
        (_settings(file).get("model"), chain.columns, chain.values.shape)
        for file, chain in zip(files, chains, strict=True)
    ]
    if others := [file for file, run in zip(files, runs, strict=True) if run != runs[0]]:
        raise InputError(
            f"{files[0].name} and {others[0].name} differ in their program, columns or number of "
            "draws, so they are not chains of one run."
        )
    return chains[0]._replace(values=np.concatenate([chain.values for chain in chains]))


def _files(path: Path) -> list[Path]:
    """Return a file, those that match a pattern, or the chains in a folder."""
    if path.is_dir():  # it may hold other tables too, as that of export-stan does
        found = [each for each in path.glob("*.csv") if _settings(each).get("method") == "sample"]
    else:
        found = [path] if path.exists() else list(path.parent.glob(path.name))
    if not found:
        raise InputError(f"There is no CSV file of Stan's sampler at {str(path)!r}.")
    return sorted(found)


def _settings(file: Path) -> dict[str, str]:
    """Return those that Stan wrote in the comments at the top of a file."""
    with file.open(encoding="utf-8-sig", errors="replace") as lines:
        return dict(_SETTING.findall("".join(takewhile(lambda line: line[0] in "#\n", lines))))


def _chain(file: Path) -> Output:
    settings = _settings(file)
    if settings.get("method") != "sample" or "num_samples" not in settings:
        raise InputError(
            f"{file.name} does not start with the comments that CmdStan's method=sample writes. "
            "Give the sampler's own files, unchanged."
        )
    try:
        table = pd.read_csv(file, comment="#", dtype=float)
        wanted, warmup, thin = (int(settings[k]) for k in ("num_samples", "num_warmup", "thin"))
    except (ValueError, KeyError) as error:
        raise InputError(f"Cannot read {file.name} as Stan wrote it: {error}") from None
    skipped = -(-warmup // thin) if settings.get("save_warmup") in ("1", "true") else 0
    values, wanted = table.to_numpy()[None, skipped:], -(-wanted // thin)
    if values.shape[1] != wanted or not wanted:
        raise InputError(
            f"{file.name} has {values.shape[1]:,} draws, and its heading promises {wanted:,}. "
            "The chain was interrupted, or the file was changed."
        )
    return Output(list(table.columns), values, "cmdstan", warmup, thin)
