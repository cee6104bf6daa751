"""Each flag or formula that a message of the command advises works, and ends the message."""

import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from advice_commands import COMMAND

from pysmooth.cli import main


@pytest.mark.parametrize("case", COMMAND, ids=lambda case: case[0][:40])
@pytest.mark.slow
def test_the_way_out_works(case, tmp_path, monkeypatch, capsys):
    words, content, line, *ways = case
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    if isinstance(content, dict):
        with open("table", "wb") as stream, pd.ExcelWriter(stream, engine="openpyxl") as book:
            for title, sheet in content.items():
                sheet.to_excel(book, sheet_name=title, index=False)
    else:
        Path("table").write_bytes(content if isinstance(content, bytes) else content.encode())

    def run(line):
        fitting = "fit table --out fit --engine laplace --draws 20 " * line.startswith("'")
        return main(shlex.split(fitting + line)), capsys.readouterr().err

    if line.startswith("predict"):
        run("'y ~ x'")
    assert words in run(line)[1]
    for way in ways:
        status, said = run(way)
        assert (status, words in said) == (0, False), said
    assert not plt.get_fignums()
