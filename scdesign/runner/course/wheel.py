"""A wheel of the library alone, built from the running package: no lessons, and no runner."""

import shutil
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from scdesign.basics.files import PACKAGE, resource

from ..runs import checkout

LEFT_OUT = {"runner", "__main__.py"}
# By name, since a user's own files, or the Walmart file, may lie in the same folder.
DATA = ("texas_housing.csv", "california_prop99.csv", "README.md", "Apache-2.0.txt")


def library_wheel() -> tuple[str, bytes]:
    """The wheel's file name, and its content."""
    project, licence = _declared()
    config = {
        "project": {"name": "scdesign", "license": "MIT", "license-files": ["LICENSE"], **project},
        "tool": {"hatch": {"build": {"packages": ["scdesign"], "ignore-vcs": True}}},
    }
    with tempfile.TemporaryDirectory(prefix="scdesign-") as name:
        root = Path(name)
        for place, file in _files().items():
            copy = root / "scdesign" / place
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        (root / "LICENSE").write_text(licence, "utf-8")
        (wheel,) = WheelBuilder(name, config=config).build(directory=name, versions=["standard"])
        return Path(wheel).name, Path(wheel).read_bytes()


def _files() -> dict[Path, Path]:
    """The library's source and example panels, by their places in the package."""
    source = {file.relative_to(PACKAGE): file for file in PACKAGE.rglob("*.py")}
    library = {place: file for place, file in source.items() if place.parts[0] not in LEFT_OUT}
    return library | {Path("_data", name): resource("data") / name for name in DATA}


def _declared() -> tuple[dict, str]:
    """The library's version and requirements, and the text of its licence."""
    if folder := checkout():
        project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
        wanted = {key: project[key] for key in ("version", "requires-python", "dependencies")}
        return wanted, (folder / "LICENSE").read_text("utf-8")
    installed = metadata.distribution("scdesign")
    wanted = {
        "version": installed.version,
        "requires-python": installed.metadata["Requires-Python"],
        "dependencies": [line for line in installed.requires or () if "extra ==" not in line],
    }
    return wanted, installed.read_text("licenses/LICENSE") or ""
