"""Runs import-linter, which `python -m` cannot start by itself. pyproject.toml has the layers."""

from importlinter.cli import lint_imports_command

if __name__ == "__main__":
    lint_imports_command(["--no-cache", "--no-logo"])
