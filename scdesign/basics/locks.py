"""Taking turns at a folder that other processes write too."""

from pathlib import Path

from filelock import FileLock


def folder_lock(folder: Path) -> FileLock:
    """A lock on `folder`, which the system frees if its holder dies. Its file lies beside it."""
    folder = folder.resolve()
    return FileLock(folder.with_name(f".{folder.name}.lock"))
