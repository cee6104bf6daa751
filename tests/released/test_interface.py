"""A program written against a release still runs: the interface may grow, and never shrinks."""

import json
from pathlib import Path

import pytest
from released import interface

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)

# Defaults that gave wrong results. Every call still runs, and margin="kde" gives the old ones.
CORRECTED = {
    f"{name}: margin has another default" for name in ("Model", "auto", "sklearn.CopulaRegressor")
}


def breaks_in_call(old, new):
    """List the ways in which a call that suited the `old` parameters could fail on the `new`."""
    faults, places = [], {name: place for place, (name, _, _) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in places:
            faults.append(f"{name} is gone")
            continue
        _, new_kind, new_default = new[places[name]]
        if kind != "KEYWORD_ONLY" and (new_kind, places[name]) != (kind, place):
            faults.append(f"{name} has moved")
        if default is not None and new_default != default:
            faults.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            faults.append(f"{name} is new and required")
    return faults


def breaks_in_python(released, current):
    faults = []
    for name, old in released.items():
        new = current.get(name)
        if new is None or (old == "attribute") != (new == "attribute"):
            faults.append(f"{name} is gone")
        elif "bases" in old:
            faults += [f"{name} is no {base}" for base in old["bases"] if base not in new["bases"]]
        elif "parameters" in old:
            found = breaks_in_call(old["parameters"], new["parameters"])
            faults += [f"{name}: {fault}" for fault in found]
    return faults


@each_release
def test_python_signatures(release):
    assert set(breaks_in_python(release["python"], interface.python_names())) <= CORRECTED


@each_release
def test_the_commands_and_their_flags(release):
    current = interface.command_line()
    for command, old in release["command"].items():
        new = current[command]
        assert new["positional"] == old["positional"]
        for flag, was in old["flags"].items():
            now = new["flags"][flag]
            assert set(was["choices"]) <= set(now["choices"]) or not now["choices"], flag
            assert now | {"choices": []} == was | {"choices": []}, flag
        added = new["flags"].keys() - old["flags"].keys()
        assert not [flag for flag in added if new["flags"][flag]["required"]]


@each_release
def test_stan_data_blocks_and_outputs(release):
    """Stan has no optional data, so even a new field would break users' data files."""
    current = interface.stan_programs()
    for program, old in release["stan"].items():
        assert sorted(current[program]["data"]) == sorted(old["data"])
        assert set(old["outputs"]) <= set(current[program]["outputs"])


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        (lambda a, b=1, d=0, *, e=3, c=2: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b has moved"]),
        (lambda a, b=5, *, c=2: None, ["b has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_the_comparison_tells_growth_from_a_break(new, faults):
    old = interface.parameters(lambda a, b=1, *, c=2: None)
    assert breaks_in_call(old, interface.parameters(new)) == faults
