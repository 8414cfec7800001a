"""Advice can be typed as it stands, and every warning has a class of its own."""

import ast
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scdesign as sc

AWKWARD = "x=1 find_design with a unit 'b'"


def test_a_units_name_survives_in_advice():
    sales = pd.DataFrame(np.random.default_rng(0).normal(100, 1, (6, 30)), [AWKWARD, *"abcde"])
    design = sc.find_controls(sc.Panel(sales), [AWKWARD], fit=12, blank=12)
    sales.loc[AWKWARD, 26:] = 0
    with pytest.raises(ValueError, match="It was treated") as stop:
        design.estimate(sc.Panel(sales))
    message = str(stop.value)
    named = message.partition("or set exclude=")[2].partition(". If it may")[0]
    assert ast.literal_eval(named) == [AWKWARD]


def test_no_message_is_given_as_a_warning_without_a_class():
    calls = [
        node
        for file in Path(sc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "warn"
    ]
    texts = [call for call in calls if isinstance(call.args[0], ast.Constant | ast.JoinedStr)]
    assert len(texts) > 20
    assert [ast.unparse(call) for call in texts if len(call.args) < 2] == []


def test_a_filter_on_user_warnings_still_catches_every_kind():
    kinds = [kind for kind in vars(sc.warnings).values() if isinstance(kind, type)]
    assert kinds and all(issubclass(kind, UserWarning) for kind in kinds)
