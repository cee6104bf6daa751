"""The ``pysmooth`` command: fit, predict and export-stan."""

import argparse
import io
import json
import os
import re
import secrets
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn, TextIO

import numpy as np
import pandas as pd
from tqdm import tqdm

import pysmooth as ps
from pysmooth.design.covariates import Numeric
from pysmooth.design.formula import parse
from pysmooth.design.rows import uses
from pysmooth.engines import ENGINES
from pysmooth.errors import InputError, PysmoothWarning, warn
from pysmooth.reading import Kind, add_read_flags, read_options, read_table, write_csv

_FIT, _SUMMARY, _PLOT = "fit.pysmooth", "summary.csv", "overview.png"
_STAN_FILES = "model.stan", "data.json", "margin.csv", "coefficients.csv", "rows.csv"

# Flags that are passed on by name, and only if given, so that the library's defaults hold.
_MODEL = "copula", "margin", "scale", "calibrate", "bounds"
_SAMPLING = "engine", "chains", "draws", "warmup", "thin", "adapt_delta", "seed", "n_jobs"
_AUTO = "margin", "bounds", "seed", "n_jobs"

_KIND_FOR_USE: dict[str, Kind] = {"s": "number", "C": "factor", "": "auto"}
_KIND_AS_FITTED: dict[str, Kind] = {"number": "numeric", "time": "time", "factor": "factor"}
_KEYWORD = re.compile(rf"\b({'|'.join(_MODEL + _SAMPLING)})=('?)([\w.]*\w)\2")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. By default those of this process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for an input or file that cannot be used, 2 for wrong
        usage, 130 after Ctrl-C and 141 if the output was closed early.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PysmoothWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            args = _parser().parse_args(argv)
            args.run(args)
        sys.stdout.flush()
        return 0
    except SystemExit as stop:  # argparse has printed the help or the error
        return int(stop.code or 0)
    except KeyboardInterrupt:
        status, cause = 130, "Interrupted."
    except InputError as error:
        status, cause = 1, str(error)
    except MemoryError:
        status, cause = 1, "Out of memory. Use fewer rows, terms or draws."
    except OSError as error:
        status = 141 if isinstance(error, BrokenPipeError) else 1
        cause = f"{error.filename or 'Cannot write the output'}: {error.strerror or error}."
        _abandon_broken_stdout()
    with suppress(OSError):  # Standard error may be the same broken pipe.
        _say(f"error: {cause}")
    return status


# The commands


def _fit(args: argparse.Namespace) -> None:
    if args.auto and (
        idle := [name for name in _given(args, _MODEL + _SAMPLING) if name not in _AUTO]
    ):
        flags = ", ".join(map(_flag, idle))
        args.parser.error(f"--auto chooses its own models and samplers, so it takes no {flags}")
    with _folder(args.out, [_FIT, _SUMMARY, _PLOT], args.data):
        data, progress = _training_data(args), not args.quiet
        fit: ps.Fit | ps.Stack
        if args.auto:
            fit = ps.auto(args.formula, data, progress=progress, **_given(args, _AUTO))
        else:
            model = ps.Model(args.formula, data, **_given(args, _MODEL))
            fit = model.fit(progress=progress, **_given(args, _SAMPLING))
        # The fit goes first, so that no later failure costs the sampling.
        fit.save(args.out / _FIT)
        for name in _SUMMARY, _PLOT:
            (args.out / name).unlink(missing_ok=True)  # They describe an earlier fit.
        summary = fit.summary()
        with _writing(args.out / _SUMMARY) as stream:
            write_csv(summary.reset_index(), stream)
        with _replacing(args.out / _PLOT) as partial:
            fit.plot().savefig(partial, format="png", dpi=150)
    print(fit)
    if not args.auto:  # A stack prints its summary itself.
        print(f"\n{summary.to_string(float_format='{:.4g}'.format, index_names=False)}")
    _note(args, f"wrote {_FIT}, {_SUMMARY} and {_PLOT} in {args.out}")


def _predict(args: argparse.Namespace) -> None:
    source = args.fit / _FIT if args.fit.is_dir() else args.fit
    results = ["mean", *(f"q{q}" for q in args.quantiles)]
    keep = list(dict.fromkeys(args.keep))
    if clash := [name for name in keep if name in results]:
        args.parser.error(f"--keep {clash[0]} has the name of a result; rename that column")
    if args.out:
        _check_target(args.out, args.data, source)
    fit = ps.load(source)
    covariates = {each.name: each for each in fit._structure.covariates}
    kinds = {name: _KIND_AS_FITTED[each.kind] for name, each in covariates.items()}
    data = _read(args, kinds, keep)
    if absent := [name for name in keep if name not in data]:
        raise InputError(f"The file has no column {absent[0]!r} to --keep.")
    table = data[keep].convert_dtypes()  # A kept year is 2024, not 2024.0.

    for name, each in covariates.items():
        if isinstance(each, Numeric) and each.zone is not None:
            data[name] = _in_zone(data[name], each.zone)
    dist = fit.predict(data)
    if gaps := data[list(covariates)].isna().any(axis=1).sum():
        warn(f"{gaps} of {len(data)} rows lack a covariate and are left empty.", PysmoothWarning)
    table[results] = np.column_stack([dist.mean(), *dist.ppf(np.c_[args.quantiles])])
    if args.out:
        with _writing(args.out) as stream:
            write_csv(table, stream)
    else:
        write_csv(table, sys.stdout)


def _export_stan(args: argparse.Namespace) -> None:
    with _folder(args.out, _STAN_FILES, args.data), ExitStack() as files:
        model = ps.Model(args.formula, _training_data(args), **_given(args, _MODEL))
        stan_data = model.stan_data()  # This calibrates the margin, so it comes before the table.
        z = np.arange(-600, 601) / 100
        labels = model._structure.axes()
        names = [
            (f"{name}[{position}]", label)
            for name in ("beta", "alpha")
            if (axis := labels.get(name))
            for position, label in enumerate(axis[1], 1)
        ]
        # Files that belong together replace the old ones together, once all are whole.
        program, data, margin, coefficients, rows = [
            files.enter_context(_writing(args.out / name)) for name in _STAN_FILES
        ]
        program.write(model.stan_file.read_text(encoding="utf-8"))
        data.write(json.dumps(stan_data, default=lambda array: array.tolist(), allow_nan=False))
        write_csv(pd.DataFrame({"z": z, "y": model.margin.from_latent(z)}), margin)
        write_csv(pd.DataFrame(names, columns=["parameter", "label"]), coefficients)
        write_csv(model.data, rows)
    print(*(args.out / name for name in _STAN_FILES), sep="\n")


def _given(args: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


# Reading


def _training_data(args: argparse.Namespace) -> pd.DataFrame:
    formulas = [parse(args.formula)]
    if args.scale is not None:
        formulas.append(parse(args.scale, response=False))
    kinds = {name: _KIND_FOR_USE[use] for name, use in uses(formulas).items()}
    kinds[str(formulas[0].response)] = "numeric"
    data = _read(args, kinds)
    for name in (name for name in kinds if kinds[name] == "auto" and data[name].dtype == object):
        # A warning, since --quiet hides the notes.
        levels = data[name].dropna().drop_duplicates()
        if len(numbers := levels[pd.to_numeric(levels, errors="coerce").notna()]):
            warn(
                f"Column {name!r} is read as a factor, though it holds numbers such as "
                f"{numbers.iloc[0]}. Confirm that with C(), or name its other text with --missing.",
                PysmoothWarning,
            )
    return data


def _read(
    args: argparse.Namespace, kinds: dict[str, Kind], keep: Sequence[str] = ()
) -> pd.DataFrame:
    data = read_table(args.data, kinds, read_options(args), optional=keep)
    _note(args, f"read {len(data):,} row{'s' * (len(data) != 1)}")
    for name in kinds:
        _note(args, f"column {name!r}: {_describe(data[name])}")
    return data


def _describe(column: pd.Series) -> str:
    values = column.dropna()
    if values.empty:
        return "empty"
    if column.dtype == object:
        levels = sorted(set(values))
        found = f"factor with {len(levels):,} level{'s' * (len(levels) > 1)}: "
        found += ", ".join(repr(level[:30]) for level in levels[:5]) + ", ..." * (len(levels) > 5)
    elif column.dtype.kind == "M":
        found = f"dates from {values.min()} to {values.max()}".replace(" 00:00:00", "")
    else:
        found = f"numbers from {values.min():.10g} to {values.max():.10g}"
    return found + f"; {len(column) - len(values):,} missing" * column.hasnans


def _in_zone(times: pd.Series, zone: str) -> pd.Series:
    """Give `times` a zone if the training times had one, and none otherwise."""
    if (times.dt.tz is not None) == bool(zone) or times.isna().all():
        return times
    if not zone:
        message = "has a time zone but had none in training; its times are taken in UTC"
        local = times.dt.tz_localize(None)
    else:
        message = f"has no time zone; its times are taken to be in {zone}, as in training"
        local = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if len(unclear := times[local.isna() & times.notna()]):
        raise InputError(
            f"Column {times.name!r} has {unclear.iloc[0]}, when the clocks change in {zone}. "
            "Write the times with their offset, such as +01:00."
        )
    warn(f"Column {times.name!r} {message}.", PysmoothWarning)
    return local


# Writing


@contextmanager
def _folder(folder: Path, names: Sequence[str], source: Path) -> Iterator[None]:
    """Make sure that the files can be written before the work; leave no empty folder behind."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder} is a file; it must be a folder.")
    new = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            _check_target(folder / name, source)
        yield
    except BaseException:
        for each in new:
            with suppress(OSError):
                each.rmdir()
        raise


def _check_target(path: Path, *sources: Path) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    if _is_stream(path):
        return
    if path.exists() and any(each.exists() and path.samefile(each) for each in sources):
        raise InputError(f"Writing {path} would replace an input. Choose another --out.")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"Cannot write in {path.parent}: {error.strerror}.") from None


def _is_stream(path: Path) -> bool:
    """Tell a pipe or a device, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write, which takes the place of `path` only once it is whole."""
    if _is_stream(path):
        yield path
        return
    partial = path.resolve().with_name(f".pysmooth-{secrets.token_hex(6)}.part")
    try:
        yield partial
        partial.replace(path.resolve())
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _writing(path: Path) -> Iterator[TextIO]:
    with _replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as stream:
        yield stream


def _note(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        tqdm.write(f"pysmooth: {text}", file=sys.stderr)


def _say(text: str) -> None:
    """Print a warning or an error on one line, with the library's keywords spelt as flags."""
    text = _KEYWORD.sub(lambda found: f"{_flag(found[1])} {found[3]}", text)
    tqdm.write(f"pysmooth: {' '.join(text.splitlines())}", file=sys.stderr)


def _abandon_broken_stdout() -> None:
    """Keep Python's own flush at exit from reporting the failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


# The arguments


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(**settings, formatter_class=layout, allow_abbrev=False)
        # Before Python 3.14, argparse takes the bounds -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        _say(f"error: {message.rstrip('.')}. See '{self.prog} --help'.")
        raise SystemExit(2)


def _parser() -> _Parser:
    parser = _Parser(
        prog="pysmooth",
        description="Bayesian copula smoothers: the whole distribution of y given x.",
        epilog="Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"pysmooth {ps.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        name: str, run: Callable[..., None], flags: Callable[..., None], does: str, example: str
    ) -> None:
        sub = commands.add_parser(
            name,
            help=does,
            description=f"{does[0].upper()}{does[1:]}.",
            epilog=f"example:\n  pysmooth {name} {example}",
        )
        flags(sub)
        sub.add_argument("-q", "--quiet", action="store_true", help="report only what is amiss")
        add_read_flags(sub)
        sub.set_defaults(run=run, parser=sub)

    model = 'homes.csv "price ~ s(area) + s(age) + district" --out'
    does = "fit a model; save it with its summary and overview plot"
    command("fit", _fit, _add_fit_flags, does, f"{model} homes")
    does = "write the predictive mean and quantiles of each row as CSV"
    command("predict", _predict, _add_predict_flags, does, "homes new.csv --keep id")
    does = "write the Stan program and its JSON data, for CmdStan or cmdstanr"
    command("export-stan", _export_stan, _add_model_flags, does, f"{model} stan")
    return parser


def _add_model_flags(parser: _Parser, files: Sequence[str] = _STAN_FILES) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", type=Path, help="a CSV, TSV, xlsx or Parquet file")
    add(
        "formula",
        metavar="FORMULA",
        help='such as "y ~ s(x) + s(lon, lat) + w + C(code)": s() is a smooth, C() a factor, '
        "and a bare column is linear or a factor by its content",
    )
    add("--out", metavar="DIR", type=Path, required=True, help=f"folder for {', '.join(files)}")
    add = parser.add_argument_group("the model").add_argument
    add(
        "--copula",
        choices=["psc", "hsc", "bvsc"],
        type=str.lower,
        help="P-spline (default), horseshoe, or variable selection, which Stan cannot sample",
    )
    add(
        "--margin",
        metavar="NAME",
        type=_margin,
        help="kde (default), smooth, discrete, or a scipy.stats family such as gamma",
    )
    add("--scale", metavar="TERMS", help='terms for the log noise variance, such as "s(x, k=8)"')
    add(
        "--calibrate",
        action="store_true",
        default=None,
        help="adapt the latent scores to the fit; it helps with strong signals",
    )
    add(
        "--bounds",
        metavar=("LOW", "HIGH"),
        nargs=2,
        type=float,
        help="limits of the response, such as 0 inf; values on a limit make it a point mass",
    )


def _add_fit_flags(parser: _Parser) -> None:
    _add_model_flags(parser, [_FIT, _SUMMARY, _PLOT])
    add = parser.add_argument_group("sampling").add_argument
    add(
        "--auto",
        action="store_true",
        help="fit several models and mix them by cross-validation; of the flags for the model "
        f"and sampling it takes only {', '.join(map(_flag, _AUTO))}",
    )
    add("--engine", choices=ENGINES, help="default auto: Stan for small models, else Gibbs")
    for name, meaning in {
        "chains": "number of chains (default 4)",
        "draws": "draws kept from each chain (default 1000)",
        "warmup": "iterations before the first draw (default: the sampler's choice)",
        "thin": "iterations for each kept draw (default: the sampler's choice)",
        "seed": "the same seed gives the same fit (default 1)",
        "n_jobs": "chains or models to run at once (default: all cores where that pays)",
    }.items():
        add(_flag(name), metavar="N", type=int, help=meaning)
    add("--adapt-delta", metavar="P", type=float, help="Stan's target acceptance rate")


def _add_predict_flags(parser: _Parser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", type=Path, help="a saved fit, or the folder that 'fit' wrote")
    add("data", metavar="DATA", type=Path, help="a CSV, TSV, xlsx or Parquet file of covariates")
    add("--out", metavar="FILE", type=Path, help="write here, not to standard output")
    add(
        "--quantiles",
        metavar="P,P,...",
        type=_quantiles,
        default="0.05,0.5,0.95",
        help="probabilities between 0 and 1 (default %(default)s)",
    )
    add(
        "--keep",
        metavar="COLUMN",
        action="append",
        default=[],
        help="copy this column, such as an identifier, to the output; may be repeated",
    )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _margin(name: str) -> Any:
    """Return the scipy.stats family of this name, or else the name for `Model` to judge."""
    from scipy import stats

    family = getattr(stats, name, None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else name


def _quantiles(text: str) -> list[float]:
    with suppress(ValueError):
        values = list(dict.fromkeys(map(float, text.split(","))))
        if all(0 < q < 1 for q in values):
            return values
    raise argparse.ArgumentTypeError(
        f"expected probabilities between 0 and 1 such as 0.1,0.5,0.9, not {text!r}"
    )
