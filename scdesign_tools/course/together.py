"""Writing files that belong together: all of them, or else none."""

from collections.abc import Mapping
from pathlib import Path

from scdesign.basics.files import write_atomically


def write_together(contents: Mapping[Path, str | bytes]) -> None:
    """Write each file whole. If one cannot be written, put back those that were."""
    replaced: dict[Path, bytes | None] = {}
    try:
        for path, content in contents.items():
            old = path.read_bytes() if path.exists() else None
            write_atomically(path, content)
            replaced[path] = old
    except BaseException as error:
        for path, old in replaced.items():
            if old is None:
                path.unlink()
            else:
                write_atomically(path, old)
        if not isinstance(error, OSError):
            raise
        raise OSError(
            f"Could not write {error.filename} ({error.strerror}), so no file was changed. "
            "If a program such as Excel has it open, close it there. Then run this again."
        ) from error
