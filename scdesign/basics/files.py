"""Where the package finds its files, and how it writes them."""

import contextlib
import os
import stat
import sys
import uuid
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parents[1]


def data_folder() -> Path:
    """The project's `data` folder: inside an installed wheel, or else beside the package."""
    packed = PACKAGE / "_data"
    return packed if packed.is_dir() else PACKAGE.parent / "data"


def cache_folder() -> Path:
    """Where the compiled solvers and the downloads are kept, outside the package."""
    return platformdirs.user_cache_path("scdesign", appauthor=False)


def write_atomically(
    path: str | os.PathLike[str], content: str | bytes, *, replace: bool = True
) -> None:
    """Replace `path` whole or not at all, and keep its permissions.

    Text is written as UTF-8, with its line ends kept. Without `replace`, an existing file raises
    FileExistsError, even if another process has made it only just now.
    """
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            _copy_permissions(target, draft)  # first, so that private content is never exposed
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if replace:
            os.replace(draft, target)
        else:
            _create(draft, target)
    except OSError as error:  # it would name the draft, or on a full disk nothing
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _create(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:  # some disks have no links
        target.touch(exist_ok=False)
        os.replace(draft, target)


def _copy_permissions(target: Path, draft: Path) -> None:
    # On Windows a new file takes its folder's permissions, and Python cannot set any others.
    if sys.platform == "win32" or not target.exists():
        return
    status = target.stat()
    # Only root may set the owner, only members the group, and some disks know no modes.
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.chown(draft, owner, group)
    with contextlib.suppress(OSError):
        draft.chmod(stat.S_IMODE(status.st_mode))
