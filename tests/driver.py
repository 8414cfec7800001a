"""The test command, `python run_all.py test`: the linters, and pytest on every core."""

import os
import re
import subprocess
import sys
import tomllib
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib

from scdesign.basics.environment import workers
from scdesign_tools import kernel

ROOT = Path(__file__).resolve().parents[1]
# import-linter cannot be started with -m. pyproject.toml has the layers.
LAYERS = (
    "from importlinter.cli import lint_imports_command as run; run(['--no-cache', '--no-logo'])"
)
LINTERS = {
    "ruff check": ("-m", "ruff", "check", "."),
    "ruff format": ("-m", "ruff", "format", "--check", "."),
    "import layers": ("-c", LAYERS),
    "mypy": ("-m", "mypy"),
}
# Which tests each flag runs, by the markers that pyproject.toml explains.
SELECTIONS = {
    "": "not slow",
    "--all": "",
    "--quick": "not slow and not long",
    "--lowest": "not pinned",
}
MOST_PROCESSES = 8  # the paper's notebooks run in order, so more would only wait for them
BOUNDED = re.compile(r"(?P<package>[\w.\[\]-]+)>=(?P<version>[\w.]+)")
# pandas 2.2 sets no limit on dateutil, but cannot itself read the time zones of the newest.
COMPANIONS = ("python-dateutil<3",)


def main(flag=""):
    """Run the checks, print a summary, and return the exit status."""
    sys.stdout.reconfigure(errors="backslashreplace")
    if flag == "--lowest":
        passed = {"pytest": run_pytest(install_lowest(), SELECTIONS[flag])}
    else:
        with ThreadPoolExecutor() as pool:
            linting = pool.submit(lint)
            kernel.warm_up()  # once, so that no test compiles the solvers
            tests_pass = run_pytest(sys.executable, SELECTIONS[flag])
        passed = {}
        for name, done in linting.result().items():
            passed[name] = done.returncode == 0
            if not passed[name]:
                print(f"\n== {name}\n{done.stdout}{done.stderr}")
        passed["pytest"] = tests_pass
    print("\n== summary")
    for name, success in passed.items():
        print(f"{'ok' if success else 'FAILED':8}{name}")
    return 0 if all(passed.values()) else 1


def lint():
    """Each linter's finished process. Its output is kept, so as not to mix with pytest's."""
    options = {"cwd": ROOT, "capture_output": True, "encoding": "utf-8", "errors": "replace"}
    commands = {name: [sys.executable, "-X", "utf8", *words] for name, words in LINTERS.items()}
    return {name: subprocess.run(command, **options) for name, command in commands.items()}


def run_pytest(python, selection):
    processes = workers() or min(joblib.cpu_count(), MOST_PROCESSES)
    # A file's tests stay together, so that they share their fixtures. conftest.py sets the order.
    sharing = ["-n", str(processes), "--dist", "loadscope", "--no-loadscope-reorder"]
    single_threaded = dict.fromkeys(kernel.THREAD_COUNTS, "1")
    command = [python, "-m", "pytest", "-q", *sharing, "-m", selection]
    print("== pytest, with the linters beside it", flush=True)
    return subprocess.call(command, cwd=ROOT, env=os.environ | single_threaded) == 0


def install_lowest():
    """A Python in `build/lowest`, with the lowest version of each package that is allowed."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    requirements = lowest_requirements(declared)
    folder = ROOT / "build" / "lowest"
    print(f"Installing in {folder}: {' '.join(requirements)}", flush=True)
    venv.create(folder, clear=True, symlinks=os.name != "nt", with_pip=True)
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    try:
        install(python, *COMPANIONS, *requirements)
        install(python, "--no-deps", "--no-build-isolation", "--editable", str(ROOT))
    except subprocess.CalledProcessError:
        sys.exit(
            "pip could not install the lowest versions, and says why above. If two of them "
            "conflict, raise a bound in pyproject.toml. If one has no wheel, use the oldest "
            f"Python that the project allows ({declared['requires-python']})."
        )
    return python


def lowest_requirements(declared):
    """Every requirement of the project and its extras, held to its lower bound if it has one."""
    groups = (declared["dependencies"], *declared["optional-dependencies"].values())
    listed = [requirement for group in groups for requirement in group]
    # An extra that names the project itself only brings in other extras.
    return [lowest(requirement) for requirement in listed if "scdesign[" not in requirement]


def lowest(requirement):
    bounded = BOUNDED.match(requirement)
    return f"{bounded['package']}=={bounded['version']}" if bounded else requirement


def install(python, *arguments):
    pip = ("-I", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    subprocess.run([python, *pip, "--only-binary", ":all:", *arguments], check=True)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
