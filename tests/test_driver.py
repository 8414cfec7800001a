"""The test command itself."""

import subprocess

import pytest
from packaging.requirements import Requirement

from scdesign_tools.commands import main
from tests import driver
from tests.tools.test_install import PROJECT

DECLARED = """
[project]
requires-python = ">=3.11"
dependencies = ["numba>=0.62,<0.69"]
optional-dependencies = { dask = ["dask[distributed]>=2024.8"], test = ["ruff"] }
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """What the driver would have run, in a project that declares little."""
    calls = []
    (tmp_path / "pyproject.toml").write_text(DECLARED)
    monkeypatch.setattr(driver, "ROOT", tmp_path)
    monkeypatch.setattr(driver.venv, "create", lambda *_, **__: None)
    monkeypatch.setattr(driver.kernel, "warm_up", lambda: None)
    monkeypatch.setenv("SCDESIGN_WORKERS", "2")
    monkeypatch.setattr(subprocess, "run", lambda command, check: calls.append(command))
    return calls


@pytest.mark.parametrize("flags", [[], ["--all"], ["--quick"], ["--lowest"]])
def test_the_command_hands_its_flag_to_the_driver_and_returns_its_status(flags, monkeypatch):
    called = []
    monkeypatch.setattr(subprocess, "call", lambda command, cwd: called.append(command) or 3)
    assert main(["test", *flags]) == 3
    assert called[0][2:] == ["tests.driver", *flags]


@pytest.mark.parametrize(
    "failing", ["nothing", "check", "format", "importlinter", "mypy", "pytest"]
)
def test_any_failing_check_fails_the_command_and_only_it_is_quoted(
    calls, monkeypatch, capsys, failing
):
    def status(command, **_):
        return int(failing in " ".join(command[1:]))

    def linted(command, **_):
        return subprocess.CompletedProcess(command, status(command), "Its words.", "")

    monkeypatch.setattr(subprocess, "call", status)
    monkeypatch.setattr(subprocess, "run", linted)
    assert driver.main("--all") == (failing != "nothing")
    assert ("Its words." in capsys.readouterr().out) == (failing not in ("nothing", "pytest"))


def test_every_lower_bound_of_this_project_is_found():
    groups = (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    ranges = [Requirement(text) for group in groups for text in group]
    ranges = [allowed for allowed in ranges if allowed.name != "scdesign"]  # its own extras
    for allowed, text in zip(ranges, driver.lowest_requirements(PROJECT), strict=True):
        bounds = [rule.version for rule in allowed.specifier if rule.operator == ">="]
        assert [rule.version for rule in Requirement(text).specifier] == bounds
        assert all(bound in allowed.specifier for bound in bounds)


@pytest.mark.parametrize("status", [0, 1])
def test_pytest_runs_on_the_lowest_versions_and_decides(calls, tmp_path, monkeypatch, status):
    monkeypatch.setattr(subprocess, "call", lambda command, **_: calls.append(command) or status)
    assert driver.main("--lowest") == status
    assert calls[0][-3:] == ["numba==0.62", "dask[distributed]==2024.8", "ruff"]
    assert "pytest" in calls[-1]
    assert all(str(command[0]).startswith(str(tmp_path / "build/lowest")) for command in calls)


def test_bounds_that_conflict_are_explained(calls, monkeypatch):
    def conflict(command, check):
        raise subprocess.CalledProcessError(1, command)

    monkeypatch.setattr(subprocess, "run", conflict)
    with pytest.raises(SystemExit, match=r"raise a bound in pyproject\.toml"):
        driver.main("--lowest")
