"""What a program can rely on, described as plain data."""

import dataclasses
import inspect


def arguments(function):
    """Each argument's name, kind and default."""
    described = []
    for argument in inspect.signature(function).parameters.values():
        default = None if argument.default is argument.empty else repr(argument.default)
        described.append([argument.name, argument.kind.name, default])
    return described


def members(kind):
    """The public attributes of a class, with the arguments of those that are methods."""
    names = set(dir(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    described = {}
    for name in sorted(names):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            described[name] = arguments(member) if inspect.isfunction(member) else None
    return described


def flags(parser):
    """Each flag's number of values, default and kind of action."""
    return {
        flag: [action.nargs, repr(action.default), type(action).__name__]
        for action in parser._actions
        for flag in action.option_strings
    }


def analysis(result):
    """The numbers of an `Estimate`."""
    numbers = {
        "p_value": result.p_value,
        "totals": result.totals.to_numpy().ravel().tolist(),
        "effects": result.effects.to_numpy().ravel().tolist(),
    }
    if result.unit_effects is not None:
        numbers["unit_effects"] = result.unit_effects.mean().tolist()
    if result.total is not None:
        numbers["total"] = result.total.tolist()
    if result.placebos is not None:
        numbers["placebos"] = result.placebos.loc[result.effects.index].mean().tolist()
    return numbers
