"""The sizes past which a request is refused before it takes the memory."""

from pysmooth._base.errors import LimitError

MIN_ROWS = 10

LIMITS = {
    "rows": 10_000_000,
    "columns": 1_000,
    "levels of one factor under the Laplace engine": 10_000,
    "levels of the other large factors together": 3_000,
    "stored design entries (rows × non-zeros a row)": 250_000_000,
    "dense design entries (rows × columns)": 250_000_000,
    "design entries for Stan (rows × columns)": 20_000_000,
    "kept numbers (draws × values a draw)": 100_000_000,
    "chains": 64,
    "dimensions of the copula cdf": 10,
    "unpacked bytes of a compressed or piped file": 1_000_000_000,
    "cells of a worksheet, up to its last row and column": 30_000_000,
    "words and symbols of a formula": 50_000,
    "terms of a formula": 2_000,
    "bins of a histogram": 10_000,
}
(
    ROWS,
    COLUMNS,
    LEVELS,
    OTHER_LEVELS,
    STORED,
    DENSE,
    STAN,
    KEPT,
    CHAINS,
    CDF_DIMENSIONS,
    UNPACKED,
    CELLS,
    WORDS,
    TERMS,
    BINS,
) = LIMITS


def check(limit: str, size: int, way_out: str, *, so_far: bool = False) -> None:
    """Refuse a `size` that is past the named limit. It may be only the count `so_far`."""
    if size > LIMITS[limit]:
        needs = "more" if so_far or size > 1e18 else f"{size:,}"
        raise LimitError(
            f"The limit on {limit} is {LIMITS[limit]:,}, and this needs {needs}. {way_out}"
        )
