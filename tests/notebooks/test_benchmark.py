"""The benchmark is exempt from the notebook checks, so a tiny run shows that it still works."""

import subprocess
import sys


def test_a_tiny_benchmark_runs(walmart, tmp_path):
    flags = ["--only", "benchmark", "-p", "tiny", "True", "--out", str(tmp_path)]
    run = subprocess.run([sys.executable, "-m", "scdesign", *flags], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert (tmp_path / "figures" / "benchmark.png").is_file()
    assert "times faster" in (tmp_path / "notebooks" / "benchmark.ipynb").read_text("utf-8")
