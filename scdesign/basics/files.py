"""Where the package finds its files, and how it writes them."""

import os
import uuid
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parents[1]


def resource(folder: str) -> Path:
    """The project's `data` or `notebooks` folder: inside an installed wheel, else beside it."""
    packed = PACKAGE / f"_{folder}"
    return packed if packed.is_dir() else PACKAGE.parent / folder


def cache_folder() -> Path:
    """Where the compiled solvers and the downloads are kept, outside the package."""
    return platformdirs.user_cache_path("scdesign", appauthor=False)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` whole or not at all. Text is written as UTF-8, with its line ends kept."""
    target = Path(path).expanduser().resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
