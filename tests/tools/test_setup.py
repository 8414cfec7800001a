"""run_all.py with the real pip, and a folder of tiny packages in place of the index."""

import os
import shutil
import socket
import subprocess
import sys
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests.tools.tiny import add_wheel

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
PROJECT = """
[project]
dependencies = ["tiny>=1"]
optional-dependencies = { book = ["pen"], notebooks = ["scdesign[book]"] }
"""
# The real check needs the editable install, and so a build backend.
FOUND = "def finds_checkout() -> bool:\n    return True\n"


@pytest.fixture
def index(tmp_path, monkeypatch):
    """It has the pinned version only as source, which cannot be built."""
    folder = tmp_path / "index"
    folder.mkdir()
    tarfile.open(folder / "tiny-2.tar.gz", "w:gz").close()
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", folder.as_uri())
    return folder


@pytest.fixture
def script(tmp_path):
    """run_all.py, in a project whose runner prints the version of `tiny`."""
    root = tmp_path / "a project"
    (root / "scdesign").mkdir(parents=True)
    (root / "scdesign/__init__.py").touch()
    (root / "scdesign/__main__.py").write_text(
        "import importlib.metadata as m; print('ran on', m.version('tiny'))"
    )
    (root / "requirements.txt").write_text("tiny==2\n")
    (root / "requirements").mkdir()
    (root / "requirements/book.txt").write_text("pen==1\n")
    (root / "pyproject.toml").write_text(PROJECT)
    path = Path(shutil.copy(ROOT / "run_all.py", root))
    path.write_text(path.read_text().replace("def finds_checkout() -> bool:\n", FOUND))
    return path


def start(script, *words):
    pipe = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, script, *words], **pipe)


def output(script, *words):
    return start(script, *words).communicate()[0]


def test_a_pin_without_a_wheel_gives_way_to_the_range(script, index):
    add_wheel(index, 1)
    first = output(script)
    assert "tiny==2. Trying the ranges" in first
    assert first.endswith("Last digits may differ from the committed results.\nran on 1\n")
    second = output(script)
    assert "Installing" not in second
    assert "Last digits may differ" in second

    add_wheel(index, 3)
    script.with_name("requirements.txt").write_text("tiny==3\n")
    third = output(script)
    assert third.endswith("ran on 3\n")
    assert "Last digits" not in third


def test_with_no_wheel_at_all_it_says_which_python_to_use(script, index):
    run = start(script)
    assert "use a 64-bit Python from 3.11 to 3.14" in run.communicate()[0]
    assert run.returncode == 1


def test_a_broken_connection_is_no_reason_to_leave_the_pins(script, index, monkeypatch):
    add_wheel(index, 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.delenv("PIP_NO_INDEX")
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        monkeypatch.setenv("PIP_RETRIES", "1")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        said = output(script)
    assert "Fix the cause" in said
    assert "Trying the ranges" not in said


def test_two_first_runs_set_up_once(script, index):
    add_wheel(index, 2)
    runs = [start(script), start(script)]
    said = "".join(run.communicate()[0] for run in runs)
    assert said.count("ran on 2") == 2
    assert said.count("Creating") == 1


def test_a_tool_is_installed_by_the_first_command_that_needs_it(script, index):
    add_wheel(index, 2)
    assert output(script).endswith("ran on 2\n")

    # A tool that cannot be had leaves the rest as it was.
    assert "Could not set up" in output(script, "html")
    assert output(script) == "ran on 2\n"

    add_wheel(index, 1, "pen")
    assert "Installing the book tools" in output(script, "html")
    assert list(script.parent.glob(".venv/**/pen-1.dist-info"))
    assert output(script, "html") == "ran on 2\n"


@pytest.mark.parametrize(("status", "failed"), [(403, True), (503, True), (404, False)])
def test_a_failing_index_is_no_reason_to_leave_the_pins(script, index, monkeypatch, status, failed):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    add_wheel(index, 1)
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.delenv("PIP_NO_INDEX")
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("PIP_RETRIES", "0")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        said = output(script)
        server.shutdown()
    assert ("try again later" in said) is failed
    assert ("Trying the ranges" in said) is not failed
