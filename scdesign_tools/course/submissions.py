"""The files that students hand in, loose or in archives, and whose each one is."""

import contextlib
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from .. import RunError

MOST_NESTING = 3  # a platform's archive, a student's within it, and one to spare
LARGEST_FILE = 200_000_000  # bytes, unpacked
READ = (".ipynb", ".zip")  # of other files, only the name matters

# Windows refuses these characters, a dot or a space at the end, and the names of its devices.
FORBIDDEN = re.compile(r'[<>"|?*\x00-\x1f]|[. ]$')
DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)
LONGEST_NAME = 255  # bytes, on most disks

MOODLE = re.compile(r"(.+?)_\d+_assignsubmission_")
CANVAS = re.compile(r"([^_]+)_(?:late_)?\d+_\d+_", re.IGNORECASE)
# Names of folders and files that tell nothing about a student.
IMPERSONAL = re.compile(
    r"(submissions?|students|returned|downloads?|week|lesson|assignment|homework|hw|ps|copy)?"
    r"[\s_-]*(\(\d+\)|\d{0,2})",
    re.IGNORECASE,
)


def handed_in(source: Path, results: Path) -> dict[PurePosixPath, bytes]:
    """Each file in a folder or an archive, by its place there. `results` holds earlier marks."""
    if source.is_dir():
        files = [file for file in sorted(source.rglob("*")) if results not in file.parents]
        found = {file.relative_to(source).as_posix(): file for file in files if file.is_file()}
    elif zipfile.is_zipfile(source):
        found = {source.name: source}
    else:
        raise RunError(f"{source} is not a folder or a .zip file. Name the returned notebooks.")
    contents: dict[PurePosixPath, bytes] = {}
    for name, file in found.items():
        content = file.read_bytes() if name.lower().endswith(READ) else b""
        contents.update(_unpacked(_place(name), content, MOST_NESTING))
    return {place: content for place, content in contents.items() if not _is_litter(place)}


def _unpacked(
    place: PurePosixPath, content: bytes, depth: int
) -> Iterator[tuple[PurePosixPath, bytes]]:
    """The files in an archive, as if it were a folder. Any other file stands for itself."""
    members = {}
    if depth and place.suffix.lower() == ".zip":
        # If it is damaged or encrypted, the archive itself gets a row.
        with contextlib.suppress(zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError):
            members = _members(content)
    if not members:
        yield place, content
    for name, member in members.items():
        yield from _unpacked(place / _place(name), member, depth - 1)


def _members(content: bytes) -> dict[str, bytes]:
    members = {}
    try:  # macOS writes UTF-8 names, and does not say so
        archive = zipfile.ZipFile(io.BytesIO(content), metadata_encoding="utf-8")
    except UnicodeDecodeError:
        archive = zipfile.ZipFile(io.BytesIO(content))
    for entry in archive.infolist():
        if not entry.is_dir():
            is_read = entry.filename.lower().endswith(READ) and entry.file_size <= LARGEST_FILE
            members[entry.filename] = archive.read(entry) if is_read else b""
    return members


def _place(name: str) -> PurePosixPath:
    """A relative path that cannot lead out of its folder, spelled alike on every system."""
    text = unicodedata.normalize("NFC", name.encode(errors="replace").decode())
    return PurePosixPath(*(part for part in re.split(r"[/\\:]", text) if part.strip(".")))


def writable(place: PurePosixPath) -> Path:
    """A file's place under names that every system can write. Different places stay different."""
    return Path(*map(_writable_name, place.parts))


def _writable_name(name: str) -> str:
    is_legal = not FORBIDDEN.search(name) and not DEVICE.fullmatch(name)
    if is_legal and len(name.encode()) <= LONGEST_NAME:
        return name
    stem = FORBIDDEN.sub("_", name.removesuffix(".ipynb")).replace(".", "_")
    short = stem.encode()[: LONGEST_NAME // 2].decode(errors="ignore")
    suffix = ".ipynb" if name.endswith(".ipynb") else ""
    return f"{short}-{zlib.crc32(name.encode()):08x}{suffix}"


def _is_litter(place: PurePosixPath) -> bool:
    litter = ("__MACOSX", "Thumbs.db", "desktop.ini")
    return any(part.startswith(".") or part in litter for part in place.parts)


def students(places: list[PurePosixPath], lessons: list[str]) -> list[str]:
    """Whose each file is: as Moodle or Canvas names it, or else by its folder or its own name."""
    candidates = [_names(place, lessons) for place in places]
    # A folder that holds everyone's files is a wrapper, and no student.
    while all(len(names) > 1 for names in candidates) and _is_wrapper(candidates):
        candidates = [names[1:] for names in candidates]
    return [
        names[0] if names else place.stem for names, place in zip(candidates, places, strict=True)
    ]


def _names(place: PurePosixPath, lessons: list[str]) -> list[str]:
    """The parts of a path that may name a student, from the outermost."""
    for platform in (MOODLE, CANVAS):
        for part in place.parts:
            if found := platform.match(part):
                return [found[1]]
    names = []
    for part in (*place.parent.parts, place.stem):
        name = re.sub("|".join([r"\.zip$", *map(re.escape, lessons)]), "", part).strip(" _-.")
        if not IMPERSONAL.fullmatch(name):
            names.append(name)
    return names


def _is_wrapper(candidates: list[list[str]]) -> bool:
    shares_first = len({names[0] for names in candidates}) == 1
    return shares_first and len({tuple(names) for names in candidates}) > 1
