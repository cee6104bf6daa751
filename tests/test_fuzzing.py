"""Whatever they are given, the parser, the readers and the loader give a result or InputError."""

import io
import json
import zipfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysmooth as ps
from pysmooth._design.parser import parse
from pysmooth._tables import columns
from pysmooth._tables.cells.spelling import Spelling
from pysmooth._tables.reading.table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::pysmooth.PysmoothWarning")
many = settings(max_examples=4 * settings().max_examples)


def made_of(pieces, most):
    """Text from pieces that mean something, with now and then any character."""
    piece = st.one_of(*[st.sampled_from(pieces.split("§"))] * 5, st.characters(codec="utf-8"))
    return st.lists(piece, max_size=most).map("".join)


CELLS = made_of(
    "0§1§12§31§234§2024§9999§99§.§,§-§/§:§ §e§T§Z§+01:00§Q§W§M§Jan§$§%§(§)§NA§true§inf§'", 8
)
TERMS = made_of(
    "x§w§s(§te(§C(§trees(§)§(§ + §-§*§:§|§/§,§k=§by=§period=§0§1§1e999§.§`§'§~§None", 12
)
LINES = made_of('x§y§1§2.5§a b§Total§,§,§;§\t§ §  §|§"§\n§\n§\r§# §---§NA§\\', 30)


@many
@given(TERMS)
def test_the_parser(terms):
    with suppress(ps.InputError):
        formula = parse(f"y ~ {terms}")
        assert str(parse(str(formula))) == str(formula)


@many
@given(
    st.lists(CELLS, min_size=1, max_size=4), st.sampled_from(["auto", "number", "time", "factor"])
)
def test_the_cell_reader(tmp_path_factory, cells, kind):
    path = tmp_path_factory.getbasetemp() / "cells.csv"
    pd.DataFrame({"id": "a", "x": cells}).to_csv(path, index=False, quoting=1)
    with suppress(ps.InputError):
        assert len(read_table(path, {"x": kind}, Spelling())) == len(cells)
    with suppress(ps.InputError):
        column = pd.Series(cells, name="x")
        assert len(columns.typed(column, Spelling(), smoothed=kind != "auto")) == len(cells)


@many
@given(
    st.sampled_from(["", "x\n", "x,y\n1,2\n", "x y\n1 2\n", "y|x\n---\n"]),
    LINES,
    st.binary(max_size=2),
)
def test_the_file_reader(tmp_path_factory, top, lines, noise):
    path = tmp_path_factory.getbasetemp() / "lines.csv"
    path.write_bytes((top + lines).encode() + noise)
    with suppress(ps.InputError):
        assert list(read_table(path, {"x": "auto"}, Spelling())) == ["x"]


SAVED = [
    Path(__file__).parent / "saved" / name
    for name in ("version1.pysmooth", "version3/products.pysmooth")
]
VALUES = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=3)
    | st.sampled_from([[], {}, [0], "arrays/0.npy"])
)


def places(node):
    """Yield every container in a manifest, with each of its keys."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@many
@given(st.sampled_from(SAVED), st.randoms(use_true_random=True), VALUES, st.booleans())
def test_the_loader(tmp_path_factory, saved, random, value, in_manifest):
    content = bytearray(saved.read_bytes())
    if in_manifest:
        with zipfile.ZipFile(saved) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
            manifest = json.loads(old.read("manifest.json"))
            node, key = random.choice(list(places(manifest)))
            node[key] = value
            for name in old.namelist():
                new.writestr(
                    name, json.dumps(manifest) if name == "manifest.json" else old.read(name)
                )
        content = out.getvalue()
    else:  # the archive's directory is at its end
        content[-1 - int(random.random() ** 3 * len(content))] = random.randrange(256)
    (path := tmp_path_factory.getbasetemp() / "fit.pysmooth").write_bytes(content)
    with suppress(ps.InputError):
        assert isinstance(ps.load(path), ps.Fit | ps.Stack)
