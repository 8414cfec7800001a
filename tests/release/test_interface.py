"""A program written against a release keeps working."""

import json
import pkgutil
from pathlib import Path

import pytest

from scdesign_tools import commands, notebook, runs

from . import surface

RELEASES = {
    file.stem.removeprefix("interface_"): json.loads(file.read_bytes())
    for file in sorted(Path(__file__).parent.glob("interface_*.json"))
}
OPEN_ENDED = ("VAR_POSITIONAL", "VAR_KEYWORD")

# This default became None, which means the old one for every design that a release could make.
# The saved designs' analyses pin that.
WIDENED = {("test", "'permutation'"): "None"}


def released(part):
    """Run a test on each entry of this part, in every release."""
    cases = {
        f"{commit}-{name}": (name, then)
        for commit, interface in RELEASES.items()
        for name, then in interface.get(part, {}).items()
    }
    return pytest.mark.parametrize(("name", "then"), cases.values(), ids=cases)


def assert_takes_old_calls(now, then):
    """Old arguments keep their places and defaults, and new ones are optional."""
    then = [[name, kind, WIDENED.get((name, default), default)] for name, kind, default in then]
    # An argument that was required may become optional, since every old call gives it.
    required = {name for name, _, default in then if default is None}
    now = [[name, kind, None if name in required else default] for name, kind, default in now]
    positional = [argument for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    for argument in then:
        assert argument in now
    for name, kind, default in now:
        if [name, kind, default] not in then:
            assert default is not None or kind in OPEN_ENDED, f"{name} is new and required"


@released("names")
def test_a_released_name_is_still_there(name, then):
    now = pkgutil.resolve_name(name)
    if "arguments" in then:
        assert_takes_old_calls(surface.arguments(now), then["arguments"])
    if "value" in then:
        assert json.loads(json.dumps(now)) == then["value"]
    for member, arguments in then.get("members", {}).items():
        assert member in surface.members(now)
        if arguments is not None:
            assert_takes_old_calls(surface.members(now)[member], arguments)


@released("flags")
def test_a_released_command_keeps_its_flags(name, then):
    assert name in commands.COMMANDS
    now = surface.flags(commands._parser(name))
    for flag, meaning in then.items():
        assert now[flag] == meaning


@released("positionals")
def test_a_released_command_keeps_its_other_arguments_in_order(name, then):
    actions = commands._parser(name)._actions
    assert [action.dest for action in actions if not action.option_strings] == then


@released("parameters")
def test_a_released_run_keeps_its_parameters(name, then):
    (run,) = (run for run in runs.select([name]) if run.name == name)
    now = notebook.defaults(run)
    for parameter, default in then.items():
        assert repr(now[parameter]) == default


def test_the_released_exhibits_keep_their_paths():
    figures = Path(__file__).parents[2] / "figures"
    names = [name for interface in RELEASES.values() for name in interface.get("figures", ())]
    assert [name for name in names if not (figures / name).is_file()] == []


@pytest.mark.parametrize(
    "changed",
    [lambda b, a=1: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0, lambda a, *, b=1: 0],
    ids=["reordered", "other default", "dropped", "new and required", "keyword only"],
)
def test_a_break_would_be_noticed(changed):
    with pytest.raises(AssertionError):
        assert_takes_old_calls(surface.arguments(changed), surface.arguments(lambda a, b=1: 0))
