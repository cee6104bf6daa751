"""For each message of the command that names a way out: its words, its cause, and each way."""

from advice_cases import DATA


def _file(header, *cells, sep=",", tail=""):
    """Return a file whose first column goes round `cells`, and whose last is y."""
    rows = [f"{cells[row % len(cells)]}{sep}{y}" for row, y in enumerate(DATA["y"][:30])]
    return "\n".join([header, *rows, tail])


_PLAIN, _X, _G = _file("x,y", 1, 2, 3), "'y ~ x'", "'y ~ g'"
_NEW = "predict fit table"
_LEVELS = "x,g\n" + "".join(f"{row},{'pqr'[row % 3]}\n" for row in range(30))
_TWO_SHEETS = {"first": DATA[["x", "y"]], "second": DATA[["x", "y"]]}

# The words, the file, the command's arguments, and the arguments that each way puts in their place.
COMMAND = [
    (
        "Pass --date-order dmy or --date-order mdy",
        _file("x,y", "1/2/2024", "3/4/2024"),
        _X,
        f"{_X} --date-order dmy",
        f"{_X} --date-order mdy",
    ),
    (
        "or check --date-order",
        _file("x,y", "13/2/2024", "14/2/2024"),
        f"{_X} --date-order mdy",
        f"{_X} --date-order dmy",
    ),
    (
        "--decimal point or --decimal comma",
        "x;y\n" + "".join(f"{k},200;{k * k % 7}\n" for k in range(1, 30)),
        _X,
        f"{_X} --decimal point",
        f"{_X} --decimal comma",
    ),
    (
        "check any --decimal",
        _file("x,y", 1.5, 2.5),
        f"{_X} --decimal comma",
        f"{_X} --decimal point",
    ),
    ("pass --missing=", _file("x,y", 1, 2, 3, "absent"), _X, f"{_X} --missing=absent"),
    ("if the column holds labels, write C(", _file("x,y", 1, 2, 3, "absent"), _X, "'y ~ C(x)'"),
    (
        "pass --missing NA or --not-missing NA",
        _file("g,y", "EU", "US", "NA"),
        _G,
        f"{_G} --missing NA",
        f"{_G} --not-missing NA",
    ),
    (
        "pass --missing None to change that",
        _file("g,y", "some", "all of it", "None"),
        _G,
        f"{_G} --missing None",
        f"{_G} --not-missing None",
    ),
    (
        "Confirm that with C(), or name its other text",
        _file("g,y", "n/k", "lost", "gone", 1, "n/k", 2),
        _G,
        "'y ~ C(g)'",
        f"{_G} --missing n/k --missing lost --missing gone",
    ),
    (
        "pass its label to --not-missing",
        _file("g,y", "p", "q", tail="Total,2\n"),
        _G,
        f"{_G} --not-missing Total",
    ),
    (
        "pass --encoding (cp1250",
        _file("g,y", "Москва", "Омск").encode("cp1251"),
        _G,
        f"{_G} --encoding cp1251",
    ),
    (
        "It may need --encoding",
        _file("цена,y", 1, 2, 3).encode("koi8-r"),
        "'y ~ цена'",
        "'y ~ цена' --encoding koi8-r",
    ),
    (
        "is damaged or needs --encoding",
        _PLAIN.encode("utf-32-le"),
        _X,
        f"{_X} --encoding utf-32-le",
    ),
    ("is not known; try cp1252", _PLAIN, f"{_X} --encoding western", f"{_X} --encoding cp1252"),
    ("--delimiter must be comma", _PLAIN, f"{_X} --delimiter commas", f"{_X} --delimiter comma"),
    (
        "pass --header-row, --delimiter or --sheet",
        _file("x:y", 1, 2, 3, sep=":"),
        _X,
        f"{_X} --delimiter :",
    ),
    (
        "pass --header-row, --delimiter or --sheet",
        "note,\n" * 300 + _PLAIN,
        _X,
        f"{_X} --header-row 301",
    ),
    ("is blank or past the end", _PLAIN, f"{_X} --header-row 99", f"{_X} --header-row 1"),
    (
        "or pass --delimiter or --header-row",
        "x,y\nx,y,g\n" + _file("1,2,3", "1,5", "2,6", "3,8"),
        _X,
        f"{_X} --header-row 2",
    ),
    (
        "all have these columns. Pass --sheet",
        _TWO_SHEETS,
        _X,
        f"{_X} --sheet second",
        f"{_X} --sheet 1",
    ),
    ("is not there", _TWO_SHEETS, f"{_X} --sheet secnod", f"{_X} --sheet second"),
    ("leave it out", _PLAIN, f"{_X} --sheet 1", _X),
    ("the lowest first, with --labels", _LEVELS, "'g ~ x'", "'g ~ x' --labels p,q,r"),
    ("Add that to --labels", _LEVELS, "'g ~ x' --labels p,q", "'g ~ x' --labels p,q,r"),
    ("it must be a folder", _PLAIN, f"{_X} --out table", _X),
    ("so they take no --engine", _PLAIN, "'x + y ~ 1'", "fit table 'x + y ~ 1' --out fit"),
    ("--correlation goes with", _PLAIN, f"{_X} --correlation 1", _X),
    ("so it takes no", _PLAIN, f"{_X} --auto", _X),
    ("has the name of a result", _PLAIN, f"{_NEW} --keep mean", f"{_NEW} --keep y"),
    ("to --keep", _PLAIN, f"{_NEW} --keep id", f"{_NEW} --keep y"),
    ("Choose another --out", _PLAIN, f"{_NEW} --out table", f"{_NEW} --out new.csv"),
    (
        "of 'pysmooth fit'",
        _PLAIN,
        "export-stan table 'y ~ x' --out stan --copula bvsc",
        f"{_X} --copula bvsc --engine gibbs --warmup 20",
    ),
]
