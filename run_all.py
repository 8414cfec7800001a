"""Regenerate the paper: `python run_all.py`. See `--help`, or docs/commands.md.

This file only finds or makes an environment with the pinned packages, and hands over to
`python -m scdesign`. It installs only wheels: building from source takes compilers and hours.
"""

import sys

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("This project needs Python 3.11 or later, and this is " + sys.version.split()[0] + ".")

import contextlib
import os
import re
import signal
import subprocess
import time
import tomllib
import venv
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path
from typing import BinaryIO

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# The extras that are installed only for the commands that need them, each with pins of its own.
LATER = {
    "lab": ("lab", "students", "grade", "test"),
    "book": ("html", "test"),
    "grading": ("students", "grade", "test"),
    "dask": ("--scheduler", "test"),
    "test": ("test",),
}
LOCK = ROOT / "build" / "venv.lock"
LOCK_SECONDS = 0.5  # between tries at the lock: little beside the minutes that an install takes
MANY_PINS = 50  # fewer are not worth a second pip
NO_WHEEL = ("No matching distribution", "ResolutionImpossible")  # as pip puts it
# An index that answers 404 only lacks the package, and a local folder cannot be down.
INDEX_FAILURE = re.compile(r"Could not fetch URL http\S+ (?!404).*")
WORKING_PYTHONS = "a 64-bit Python from 3.11 to 3.14"


class NoWheel(Exception):
    """pip found no wheels that meet the requirements on this Python and platform."""


class Group:
    """Packages that are installed together: those of one later extra, or else all the others."""

    def __init__(self, extra: str = "") -> None:
        suffix = f"-{extra}" if extra else ""
        self.extra = extra
        self.pins = ROOT / (f"requirements/{extra}.txt" if extra else "requirements.txt")
        # pip takes a package that it was interrupted in for a whole one.
        self.unfinished = VENV / f"unfinished{suffix}"
        # Present where the pins have no wheels. It holds what was asked for, to notice a change.
        self.unpinned = VENV / f"unpinned{suffix}"

    def pinned(self) -> list[str]:
        """The pins that apply to this system, as `name==version`."""
        lines = (line.partition("; ") for line in self.pins.read_text("utf-8").splitlines())
        return [pin for pin, _, only in lines if only in ("", f'sys_platform == "{sys.platform}"')]

    def is_pinned_here(self) -> bool:
        """Whether the running interpreter has every package at its pinned version."""
        pins = [pin.split("==") for pin in self.pinned()]
        try:
            return all(metadata.version(name) == version for name, version in pins)
        except metadata.PackageNotFoundError:
            return False

    def is_in_venv(self) -> bool:
        """Whether .venv has the pins, or else the ranges that stand in for these very pins."""
        if self.unfinished.exists():
            return False
        if self.unpinned.exists():
            return self.unpinned.read_text("utf-8") == self.wanted()
        return holds(f"Group({self.extra!r}).is_pinned_here()")

    def ranges(self) -> list[str]:
        """The group's requirements in pyproject.toml."""
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        extras = project["optional-dependencies"]
        if self.extra:
            return extras[self.extra]
        others = [line for name in extras if name not in LATER for line in extras[name]]
        return project["dependencies"] + [line for line in others if "scdesign[" not in line]

    def wanted(self) -> str:
        """The pins and the ranges, as one text."""
        return self.pins.read_text("utf-8") + "\n".join(self.ranges())

    def install(self) -> None:
        """Install the pins or, where one has no wheel, the newest wheels in the declared ranges."""
        again = ("--force-reinstall", "--no-deps") if self.unfinished.exists() else ()
        self.unfinished.touch()
        self.unpinned.unlink(missing_ok=True)
        what = f"{self.extra} tools" if self.extra else "pinned packages"
        print(f"Installing the {what}. This takes a minute or so, once.", flush=True)
        try:
            unpack_side_by_side([] if again else self.pinned())
            pip_install(*again, "--requirement", self.pins)
        except NoWheel as reason:
            print(f"{reason}. Trying the ranges in pyproject.toml instead.", flush=True)
            pip_install(*self.ranges())
            self.unpinned.write_text(self.wanted(), "utf-8")
        self.unfinished.unlink()


def needed_groups() -> list[Group]:
    """What the command needs: the packages of every run, and then any later extras."""
    asked = set(sys.argv[1:2])
    # argparse accepts any unambiguous start of a flag.
    if os.environ.get("SCDESIGN_SCHEDULER") or any(word.startswith("--sc") for word in sys.argv):
        asked.add("--scheduler")
    return [Group(), *(Group(extra) for extra, words in LATER.items() if asked & set(words))]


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


def pip_command() -> list[str | Path]:
    if not holds("metadata.version('pip')"):
        subprocess.run([PYTHON, "-I", "-m", "ensurepip"], check=True, stdout=subprocess.DEVNULL)
    pip = ("-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    # Compiling every module would double pip's time, and most are never imported.
    return [PYTHON, *pip, "--only-binary", ":all:", "--no-compile"]


def unpack_side_by_side(pins: list[str]) -> None:
    """Give pip a head start on two cores. The install that follows reports any failure."""
    if len(pins) < MANY_PINS:
        return
    command = [*pip_command(), "--no-deps"]
    halves = [[*command, *pins[start::2]] for start in (0, 1)]
    silent = subprocess.DEVNULL
    for process in [subprocess.Popen(half, stdout=silent, stderr=silent) for half in halves]:
        process.wait()


def pip_install(*arguments: str | Path) -> None:
    command = [*pip_command(), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    lacking = [line for line in done.stderr.splitlines() if any(key in line for key in NO_WHEEL)]
    if lacking:
        # pip says the same when its index fails, and gives the cause only when it is verbose.
        done = subprocess.run([*command, "-vvv"], capture_output=True, text=True, errors="replace")
    if done.returncode == 0:
        return
    if not lacking:
        raise OSError(f"pip failed.\n{done.stderr.strip()}")
    if failure := INDEX_FAILURE.search(done.stdout):
        raise OSError(f"the package index did not answer, so try again later.\n{failure[0]}")
    raise NoWheel(lacking[0].removeprefix("ERROR: "))


def prepare_venv(active: bool, groups: list[Group]) -> None:
    """Make .venv, or repair it, so that it has the packages and imports this checkout."""
    if all(group.is_in_venv() for group in groups) and holds("finds_checkout()"):
        return  # without the lock, so that a finished copy may be read-only
    with sole_installer():
        broken = Group().unfinished.exists() or not holds("sys.prefix != sys.base_prefix")
        if broken and not active:
            print(f"Creating {VENV}", flush=True)
            venv.create(VENV, clear=True, symlinks=os.name != "nt")
        for group in groups:
            if not group.is_in_venv():
                group.install()
        if not holds("finds_checkout()"):
            pip_install("--no-deps", "--no-build-isolation", "--editable", ROOT)


@contextlib.contextmanager
def sole_installer() -> Iterator[None]:
    """Wait for any other run that is setting up .venv, which this one would otherwise clear."""
    LOCK.parent.mkdir(exist_ok=True)
    with LOCK.open("wb") as file:
        if not took_lock(file):
            print(f"Waiting for another run, which is setting up {VENV}", flush=True)
            while not took_lock(file):
                time.sleep(LOCK_SECONDS)
        yield


def took_lock(file: BinaryIO) -> bool:
    """Try to lock a file until it is closed. No library for this is installed yet."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # some network disks have no locks, and one run alone needs none
    return True


def choose_python() -> str:
    """An interpreter with the packages: the running one, or else that of .venv."""
    active = Path(sys.prefix).resolve() == VENV.resolve()
    groups = needed_groups()
    if not active and all(group.is_pinned_here() for group in groups):
        return sys.executable
    try:
        prepare_venv(active, groups)
    except NoWheel as reason:
        sys.exit(
            f"Could not set up {VENV}: {reason}.\n"
            f"Either a package has no wheel for Python {sys.version.split()[0]} on this computer, "
            f"or pip cannot reach its index. Check the connection, and use {WORKING_PYTHONS}."
        )
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Could not set up {VENV}: {error}\nFix the cause and run this again.")
    if Group().unpinned.exists():
        print(
            "Some pinned packages have no wheel here, so other versions are in use. "
            "Last digits may differ from the committed results.",
            flush=True,
        )
    # pip left each module to be compiled at its first import, so that must be kept.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    return str(PYTHON)


def main() -> int:
    try:
        python = choose_python()
    except KeyboardInterrupt:
        return 130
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
