"""Every public callable documents its parameters with their types, its result, and an example."""

import dataclasses
import inspect
import pkgutil
import pydoc
import re

import pytest

import scdesign as sc

# A module stands for the names in its `__all__`, and a class also for its public methods.
PUBLIC = [
    "scdesign",
    "scdesign.bounds",
    "scdesign.datasets",
    "scdesign.method",
    "scdesign.paper",
]
HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*?) : \S", re.MULTILINE)


def members(kind):
    """The public attributes that a class defines, or inherits from within the package."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("scdesign")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return {name: getattr(kind, name) for name in sorted(names)}


def expand(name):
    """The public objects under a name, by their full names."""
    value = pkgutil.resolve_name(name)
    found = {name: value}
    if inspect.ismodule(value):
        for member in value.__all__:
            if callable(getattr(value, member)):
                found |= expand(f"{name}.{member}")
    elif inspect.isclass(value):
        found |= {f"{name}.{member}": each for member, each in members(value).items()}
    return found


def every(wanted):
    """Run a test on each public object that is `wanted`."""
    found = {name: value for root in PUBLIC for name, value in expand(root).items()}
    cases = {name: value for name, value in found.items() if wanted(value)}
    return pytest.mark.parametrize("value", cases.values(), ids=cases)


def sections(value):
    """The text under each heading of an object's own docstring."""
    _, *parts = HEADING.split(inspect.cleandoc(value.__doc__ or ""))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def typed_names(section):
    """The names of the entries that have the form `name : type` or `one, other : type`."""
    return [name.lstrip("*") for entry in ENTRY.findall(section) for name in entry.split(", ")]


def parameters(value):
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []  # an exception, whose constructor is Python's own
    return [name for name in inspect.signature(value).parameters if name != "self"]


@every(callable)
def test_exactly_the_parameters_are_documented_with_their_types(value):
    assert sorted(typed_names(sections(value).get("Parameters", ""))) == sorted(parameters(value))


@every(inspect.isroutine)
def test_a_result_is_documented(value):
    returns_something = inspect.signature(value).return_annotation not in (None, "None")
    assert bool(sections(value).get("Returns", "").strip()) == returns_something


@every(callable)
def test_there_is_an_example(value):
    assert ">>> " in sections(value).get("Examples", "")


@every(lambda value: isinstance(value, property))
def test_a_property_begins_with_its_type(value):
    assert re.match(r"\w[\w, ]*: \S", value.__doc__)


@pytest.mark.parametrize("result", [sc.Design, sc.Estimate, sc.Power])
def test_help_on_a_result_shows_its_public_fields_and_no_private_constructor(result):
    fields = [field.name for field in dataclasses.fields(result)]
    public = [name for name in fields if not name.startswith("_")]
    assert sorted(typed_names(sections(result).get("Attributes", ""))) == sorted(public)
    assert not re.search(r"[( ]_[a-z]+: ", pydoc.render_doc(result, renderer=pydoc.plaintext))
