"""A program written against a release keeps working."""

import importlib
import json
from pathlib import Path

import pytest

from scdesign.runner import cli, notebook, runs

from . import surface

RELEASED = json.loads(Path(__file__).with_name("interface_75ef3f9.json").read_bytes())
OPEN_ENDED = ("VAR_POSITIONAL", "VAR_KEYWORD")

# This default became None, which means the old one for every design that a release could make.
# The saved designs' analyses pin that.
WIDENED = {("test", "'permutation'"): "None"}


def assert_takes_old_calls(now, then):
    """Old arguments keep their places and defaults, and new ones are optional."""
    then = [[name, kind, WIDENED.get((name, default), default)] for name, kind, default in then]
    positional = [argument for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    for argument in then:
        assert argument in now
    for name, kind, default in now:
        if [name, kind, default] not in then:
            assert default is not None or kind in OPEN_ENDED, f"{name} is new and required"


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_released_name_is_still_there(path):
    module, _, name = path.rpartition(".")
    now, then = getattr(importlib.import_module(module), name), RELEASED["names"][path]
    if "arguments" in then:
        assert_takes_old_calls(surface.arguments(now), then["arguments"])
    if "value" in then:
        assert now == then["value"]
    for member, arguments in then.get("members", {}).items():
        assert member in surface.members(now)
        if arguments is not None:
            assert_takes_old_calls(surface.members(now)[member], arguments)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_command_keeps_its_flags(command):
    assert command in cli.COMMANDS
    now = surface.flags(cli._parser(command))
    for flag, meaning in RELEASED["flags"][command].items():
        assert now[flag] == meaning


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_a_released_run_keeps_its_parameters(name):
    (run,) = (run for run in runs.select([name]) if run.name == name)
    now = notebook.defaults(run)
    for parameter, default in RELEASED["parameters"][name].items():
        assert repr(now[parameter]) == default


@pytest.mark.parametrize(
    "changed",
    [lambda b, a=1: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0, lambda a, *, b=1: 0],
    ids=["reordered", "other default", "dropped", "new and required", "keyword only"],
)
def test_a_break_would_be_noticed(changed):
    with pytest.raises(AssertionError):
        assert_takes_old_calls(surface.arguments(changed), surface.arguments(lambda a, b=1: 0))
