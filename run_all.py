"""Regenerate the paper: `python run_all.py`. See `--help`, or docs/commands.md.

This file only finds or makes an environment with the pinned packages, and hands over to
`python -m scdesign`.
"""

import sys

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("This project needs Python 3.11 or later, and this is " + sys.version.split()[0] + ".")

import os
import signal
import subprocess
import venv
from importlib import metadata, util
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PINS = ROOT / "requirements.txt"
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# pip takes a package that it was interrupted in for a whole one.
UNFINISHED = VENV / "unfinished"


def has_pins() -> bool:
    """Whether the running interpreter has every package at its pinned version."""
    pins = [line.split("==") for line in PINS.read_text("utf-8").split()]
    try:
        return all(metadata.version(name) == version for name, version in pins)
    except metadata.PackageNotFoundError:
        return False


def finds_checkout() -> bool:
    """Whether `import scdesign` would load the package beside this file."""
    spec = util.find_spec("scdesign")
    return bool(spec and spec.origin and Path(spec.origin).resolve().parents[1] == ROOT)


def holds(condition: str) -> bool:
    """Whether the interpreter in .venv starts and finds `condition` true."""
    code = f"import runpy; globals().update(runpy.run_path({__file__!a})); assert {condition}"
    try:
        return subprocess.run([PYTHON, "-I", "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False


def pip_install(*arguments: str | Path) -> None:
    if not holds("metadata.version('pip')"):
        subprocess.run([PYTHON, "-I", "-m", "ensurepip"], check=True, stdout=subprocess.DEVNULL)
    pip = ("-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    subprocess.run([PYTHON, *pip, *arguments], check=True)


def prepare_venv(active: bool) -> None:
    """Make .venv, or mend it, so that it has the pins and imports this checkout."""
    if not active and (UNFINISHED.exists() or not holds("sys.prefix != sys.base_prefix")):
        print(f"Creating {VENV}", flush=True)
        venv.create(VENV, clear=True, symlinks=os.name != "nt")
    if not holds("has_pins()"):
        print("Installing the pinned packages. This takes a few minutes, once.", flush=True)
        UNFINISHED.touch()
        pip_install("--requirement", PINS)
    UNFINISHED.unlink(missing_ok=True)
    if not holds("finds_checkout()"):
        pip_install("--no-deps", "--no-build-isolation", "--editable", ROOT)


def main() -> int:
    python = sys.executable
    active = Path(sys.prefix).resolve() == VENV.resolve()
    if active or not has_pins():
        try:
            prepare_venv(active)
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"Could not set up {VENV}: {error}\nMend the cause and run this again.")
        except KeyboardInterrupt:
            return 130
        python = str(PYTHON)
    shared = ROOT.parent / "shared" / "data"
    if shared.is_dir() and not os.environ.get("SCDESIGN_DATA"):
        os.environ["SCDESIGN_DATA"] = str(shared)
    # With -P, this checkout comes before the working folder and any installed copy.
    paths = (str(ROOT), os.environ.get("PYTHONPATH"))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    command = [python, "-P", "-m", "scdesign", *sys.argv[1:]]
    if os.name != "nt":
        os.execv(python, command)
    # Windows cannot replace a process, so wait, and leave Ctrl-C to the runner.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(main())
