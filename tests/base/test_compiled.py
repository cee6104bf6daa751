"""Compiled kernels are cached, never stale, and run where nothing can be written."""

import os
import subprocess
import sys

import pytest

PARTS = """
from pysmooth._base.compiled import inner

@inner
def factor():
    return {factor}
"""

KERNEL = """
from parts import factor
from pysmooth._base import compiled

@compiled.entry
def scaled(x):
    return factor() * x

def report():
    result = scaled(1.5)
    if not compiled.available():
        return print(result, "plain")
    hits = compiled._dispatcher(scaled.__wrapped__).stats.cache_hits
    print(result, "loaded" if hits else "compiled")
"""


@pytest.fixture
def run(tmp_path):
    """Run a kernel, which calls a function of another file, in a new process."""
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run(factor, first="", **environment):
        (tmp_path / "parts.py").write_text(PARTS.format(factor=factor))
        inherited = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
        command = sys.executable, "-B", "-c", f"{first}import kernel; kernel.report()"
        return subprocess.check_output(
            command, cwd=tmp_path, env=inherited | environment, text=True
        )

    return run


def test_the_cache_is_used_until_any_kernel_changes(run):
    assert [run(2), run(2), run(4)] == ["3.0 compiled\n", "3.0 loaded\n", "6.0 compiled\n"]


def test_no_folder_can_be_written(run, tmp_path):
    # Files in the folders' places stop even root, whom permissions would not.
    (blocked := tmp_path / "__pycache__").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"], str(blocked))
    assert run(2, **homes) == "3.0 compiled\n"
    assert not list(tmp_path.rglob("*.nbi"))


def test_without_numba(run):
    assert run(2, first="import sys; sys.modules['numba'] = None; ") == "3.0 plain\n"


def test_importing_the_package_does_not_import_numba():
    code = "import sys, pysmooth; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
