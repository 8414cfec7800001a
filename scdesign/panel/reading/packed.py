"""The file inside a .gz or .zip, which is measured before it is held in memory."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePosixPath
from typing import IO
from zipfile import ZipFile

from scdesign.basics.labels import listing

from .common import MOST_CELLS, TooLarge
from .layout import Layout
from .table import gather
from .text import open_text

MOST_BYTES = 40 * MOST_CELLS  # a long table at the limit, with lines of an ordinary length
MOST_LINES = MOST_CELLS + 1_000  # a line a cell, and room for titles and notes
PIECE_BYTES = 4_000_000  # unpacked at a time; also the longest line

Opener = Callable[[], IO[bytes]]


def unpack(opener: Opener, path: str, layout: Layout, encoding: str | None) -> bytes:
    """The unpacked bytes. A first pass keeps nothing, and stops as soon as a limit is passed."""
    size = 0
    lines = 0
    with opener() as stream:
        while piece := stream.read(PIECE_BYTES):
            ends = max(piece.count(b"\n"), piece.count(b"\r"))
            is_whole = len(piece) == PIECE_BYTES
            if is_whole and not size:
                _judge(piece, layout, encoding)
            size += len(piece)
            lines += ends
            if size > MOST_BYTES or lines > MOST_LINES or (is_whole and not ends):
                raise TooLarge(
                    f"{path} is too large when unpacked. The limits are {MOST_CELLS:,} cells or "
                    f"lines, {MOST_BYTES:,} bytes, and {PIECE_BYTES:,} bytes a line. Check that "
                    "it is the right file, or save a part of it."
                )
    with opener() as stream:
        return stream.read()


def choose_member(
    archive: ZipFile, path: str, layout: Layout, encoding: str | None, sheet: str | int | None
) -> str:
    """The file that `sheet` names, or else the only one, or the only one with the named columns."""
    members = [name for name in archive.namelist() if _is_visible(name)]
    if not members:
        raise ValueError(f"{path} is an empty archive. Pack or download it again.")
    if sheet is None and len(members) > 1:
        chosen = [name for name in members if _fits(archive, name, layout, encoding)]
    else:
        chosen = [name for i, name in enumerate(members) if sheet in (None, i, name)]
    if len(chosen) == 1:
        return chosen[0]
    if chosen:
        raise ValueError(f"The files {listing(chosen)} in {path} all fit. Choose one with sheet=.")
    wanted = f"the columns {listing(layout.names)}" if sheet is None else f"the name {sheet!r}"
    raise ValueError(
        f"No file in {path} has {wanted}. Set sheet= to one of {listing(members, most=12)}."
    )


def _is_visible(name: str) -> bool:
    """Whether a member is a file, and not one of those that an operating system adds."""
    parts = PurePosixPath(name).parts
    return not name.endswith("/") and not any(part.startswith((".", "__MACOSX")) for part in parts)


def _fits(archive: ZipFile, name: str, layout: Layout, encoding: str | None) -> bool:
    with archive.open(name) as stream:
        start = _whole_lines(stream.read(PIECE_BYTES))
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        return not layout.absent(open_text(start, name, layout, encoding).header)
    return False


def _judge(start: bytes, layout: Layout, encoding: str | None) -> None:
    """Raise if the start of a file is past the limits. Other faults wait for the whole file."""
    with warnings.catch_warnings(action="ignore"):
        try:
            gather(open_text(_whole_lines(start), "", layout, encoding), layout)
        except ValueError as error:
            if isinstance(error, TooLarge):
                raise


def _whole_lines(start: bytes) -> bytes:
    """The start of a file less its last line, if that may be cut in the middle of a character."""
    is_wide = b"\0" in start[:4]  # UTF-16 or UTF-32, where a piece ends between characters
    return start if is_wide or len(start) < PIECE_BYTES else start[: start.rfind(b"\n") + 1]
