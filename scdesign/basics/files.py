"""Where the package finds its files, and how it writes them."""

import contextlib
import os
import stat
import sys
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).resolve().parents[1]


class NothingWritten(OSError):
    """One of several files could not be written, and all of them are as they were."""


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
    with _blaming(target), _draft(target, content) as draft:
        if replace:
            os.replace(draft, target)
        else:
            _create(draft, target)


def _create(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:  # some disks have no links
        target.touch(exist_ok=False)
        os.replace(draft, target)


def write_together(contents: Mapping[Path, str | bytes]) -> None:
    """Write several files as `write_atomically` does: all of them, or else none."""
    targets = {path.expanduser().resolve(): content for path, content in contents.items()}
    replaced = []
    with contextlib.ExitStack() as drafts:
        try:
            # All that takes time or space comes first, so that only renaming is left.
            new = {path: drafts.enter_context(_draft(path, targets[path])) for path in targets}
            old = {path: drafts.enter_context(_backup(path)) for path in targets if path.exists()}
            for path in targets:
                with _blaming(path):
                    os.replace(new[path], path)
                replaced.append(path)
        except BaseException as error:
            for path in replaced:
                _restore(path, old.get(path))
            if not isinstance(error, OSError):
                raise
            raise NothingWritten(
                f"Could not write {error.filename} ({error.strerror}), so no file was changed. "
                "If a program such as Excel has it open, close it there. Then run this again."
            ) from error


@contextlib.contextmanager
def _draft(target: Path, content: str | bytes) -> Iterator[Path]:
    """A hidden file that is ready to take the place of `target`, and is removed if it does not."""
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with _blaming(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                _copy_permissions(target, draft)  # first, so that private content is never exposed
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        yield draft
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _backup(target: Path) -> Iterator[Path]:
    status = target.stat()
    with _draft(target, target.read_bytes()) as backup:
        os.utime(backup, ns=(status.st_atime_ns, status.st_mtime_ns))
        yield backup


def _restore(target: Path, backup: Path | None) -> None:
    with _blaming(target):
        if backup:
            os.replace(backup, target)
        else:
            target.unlink()


def _copy_permissions(target: Path, draft: Path) -> None:
    # On Windows a new file takes its folder's permissions, and Python cannot set any others.
    if sys.platform == "win32":
        return
    if not target.exists():
        return
    status = target.stat()
    # Only root may set the owner, only members the group, and some disks know no modes.
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.chown(draft, owner, group)
    with contextlib.suppress(OSError):
        draft.chmod(stat.S_IMODE(status.st_mode))


@contextlib.contextmanager
def _blaming(target: Path) -> Iterator[None]:
    """Make an error name `target`, in place of a draft that the user never sees."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None


def folder_lock(folder: Path) -> contextlib.AbstractContextManager[object]:
    """A lock on `folder`, which the system frees if its holder dies. Its file lies beside it."""
    from filelock import FileLock  # slow to import, and seldom needed

    folder = folder.resolve()
    return FileLock(folder.with_name(f".{folder.name}.lock"))
