"""The command that tests the lowest declared versions."""

import subprocess

import pytest
from packaging.requirements import Requirement

from scdesign.runner import lowest
from scdesign.runner.cli import main
from tests.runner.test_install import PROJECT

DECLARED = """
[project]
requires-python = ">=3.11"
dependencies = ["numba>=0.62,<0.69"]
optional-dependencies = { dask = ["dask[distributed]>=2024.8"], test = ["ruff"] }
"""


@pytest.fixture
def declared(project, monkeypatch):
    (project / "notebooks").mkdir()
    (project / "pyproject.toml").write_text(DECLARED)
    monkeypatch.setattr(lowest.venv, "create", lambda *_, **__: None)
    return project


def test_every_lower_bound_of_this_project_is_found():
    groups = (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    ranges = [Requirement(text) for group in groups for text in group]
    ranges = [allowed for allowed in ranges if allowed.name != "scdesign"]  # its own extras
    for allowed, text in zip(ranges, lowest.lowest_requirements(PROJECT), strict=True):
        bounds = [rule.version for rule in allowed.specifier if rule.operator == ">="]
        assert [rule.version for rule in Requirement(text).specifier] == bounds
        assert all(bound in allowed.specifier for bound in bounds)


@pytest.mark.parametrize("status", [0, 1])
def test_pytest_runs_on_the_lowest_versions_and_decides(declared, monkeypatch, status):
    commands = []
    monkeypatch.setattr(subprocess, "run", lambda command, check: commands.append(command))
    monkeypatch.setattr(lowest, "call", lambda command, _: commands.append(command) or status)
    assert main(["test", "--lowest"]) == status
    assert commands[0][-3:] == ["numba==0.62", "dask[distributed]==2024.8", "ruff"]
    assert "pytest" in commands[-1]
    assert all(str(command[0]).startswith(str(declared / "build/lowest")) for command in commands)


def test_bounds_that_conflict_are_explained(declared, monkeypatch, capsys):
    def conflict(command, check):
        raise subprocess.CalledProcessError(1, command)

    monkeypatch.setattr(subprocess, "run", conflict)
    assert main(["test", "--lowest"]) == 1
    assert "raise a bound in pyproject.toml" in capsys.readouterr().err
