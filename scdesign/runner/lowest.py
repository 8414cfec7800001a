"""The tests, on the lowest version of each package that pyproject.toml allows."""

import os
import re
import subprocess
import tomllib
import venv
from pathlib import Path

from . import RunError
from .guard import call
from .runs import tested_checkout

BOUNDED = re.compile(r"(?P<package>[\w.\[\]-]+)>=(?P<version>[\w.]+)")
# pandas 2.2 sets no limit on dateutil, but cannot itself read the time zones of the newest.
COMPANIONS = ("python-dateutil<3",)


def check_lowest() -> bool:
    """Install the lowest versions in `build/lowest`, run pytest there, and say if it passed."""
    project = tested_checkout()
    declared = tomllib.loads((project / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = lowest_requirements(declared)
    folder = project / "build" / "lowest"
    print(f"Installing in {folder}: {' '.join(requirements)}", flush=True)
    venv.create(folder, clear=True, symlinks=os.name != "nt", with_pip=True)
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    try:
        _install(python, *COMPANIONS, *requirements)
        _install(python, "--no-deps", "--no-build-isolation", "--editable", str(project))
    except subprocess.CalledProcessError:
        raise RunError(
            "pip could not install the lowest versions, and says why above. If two of them "
            "conflict, raise a bound in pyproject.toml. If one has no wheel, use the oldest "
            f"Python that the project allows ({declared['requires-python']})."
        ) from None
    return call([str(python), "-m", "pytest", "-q"], project) == 0


def lowest_requirements(declared: dict) -> list[str]:
    """Every requirement of the project and its extras, held to its lower bound if it has one."""
    groups = (declared["dependencies"], *declared["optional-dependencies"].values())
    listed = [requirement for group in groups for requirement in group]
    # An extra that names the project itself only brings in other extras.
    return [_lowest(requirement) for requirement in listed if "scdesign[" not in requirement]


def _lowest(requirement: str) -> str:
    bounded = BOUNDED.match(requirement)
    return f"{bounded['package']}=={bounded['version']}" if bounded else requirement


def _install(python: Path, *arguments: str) -> None:
    pip = ("-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    subprocess.run([python, *pip, "--only-binary", ":all:", *arguments], check=True)
