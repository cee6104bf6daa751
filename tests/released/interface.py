"""Describe the public interface as plain data: signatures, the command's flags, Stan's blocks.

Each JSON file here is this script's output on the released commit that it is named after:

    git worktree add /tmp/release cb0f7ec
    PYTHONPATH=/tmp/release python tests/released/interface.py > tests/released/cb0f7ec.json
"""

import inspect
import json
import re
from pathlib import Path

import pysmooth as ps
from pysmooth.cli.arguments import build_parser

# Users get these from other calls, so their constructors are not part of the interface.
NOT_CONSTRUCTED = {"Copula", "Fit", "Predictive"}
PROGRAMS = ("psc", "hsc", "psc_extended", "hsc_extended")
OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")
DECLARATION = re.compile(r"(?:real|vector)(?:<[^>]*>)?(?:\[.*?\])? (\w+)(?: =|;)")


def parameters(function):
    """List each parameter's name, kind, and default (None if it has none)."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _is_ours(member):
    module = getattr(getattr(member, "fget", member), "__module__", None)
    return str(module).startswith("pysmooth")


def python_names():
    """Map every public name to its parameters, its base classes, or "attribute"."""
    found = {}
    for prefix, module in ("", ps), ("plots.", ps.plots), ("sklearn.", ps.sklearn):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) and issubclass(value, Exception):
                found[name] = {"bases": [base.__name__ for base in value.__mro__[1:]]}
                continue
            if name not in NOT_CONSTRUCTED:
                found[prefix + name] = {"parameters": parameters(value)}
            if inspect.isclass(value):
                found |= _members(prefix + name, value)
    margin = ps.Model("accel ~ times", ps.load_dataset("mcycle")).margin
    for name in "pdf", "logpdf", "cdf", "sf", "ppf":
        found[f"Model.margin.{name}"] = {"parameters": parameters(getattr(margin, name))}
    return found


def _members(owner, cls):
    found = {}
    for name, member in inspect.getmembers(cls, _is_ours):
        public = not name.startswith("_") or name in ("__len__", "__getitem__")
        # The settings' hooks for the engines were never documented.
        if public and owner not in ("PSC", "HSC", "BVSC"):
            call = inspect.isfunction(member)
            found[f"{owner}.{name}"] = {"parameters": parameters(member)} if call else "attribute"
    return found


def command_line():
    """Map each command to its positional arguments, in order, and its flags."""
    (commands,) = build_parser()._subparsers._group_actions
    found = {}
    for command, parser in commands.choices.items():
        flags = {
            spelling: {
                "action": type(action).__name__,
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required,
                "choices": list(action.choices or []),
            }
            for action in parser._actions
            for spelling in action.option_strings
        }
        positional = [action.dest for action in parser._actions if not action.option_strings]
        found[command] = {"positional": positional, "flags": flags}
    return found


def stan_block(text, title):
    """Return the statements at the top level of a block, without comments or spare spaces."""
    body = re.search(rf"^{title} {{\n(.*?)^}}", text, re.MULTILINE | re.DOTALL)[1]
    lines = [line.partition("//")[0] for line in body.splitlines() if re.match(r"  \w", line)]
    return [" ".join(line.split()) for line in lines]


def stan_programs():
    """Map each program to its data declarations, and to the names of its outputs."""
    folder = Path(ps.Model("accel ~ times", ps.load_dataset("mcycle")).stan_file).parent
    found = {}
    for name in PROGRAMS:
        text = (folder / f"{name}.stan").read_text()
        lines = [
            line for title in OUTPUT_BLOCKS if title in text for line in stan_block(text, title)
        ]
        outputs = [each[1] for line in lines if (each := DECLARATION.match(line))]
        found[name] = {"data": stan_block(text, "data"), "outputs": outputs}
    return found


if __name__ == "__main__":
    parts = {"python": python_names(), "command": command_line(), "stan": stan_programs()}
    sections = [
        f'"{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in parts.items()
    ]
    print("{" + ",\n".join(sections) + "}")
