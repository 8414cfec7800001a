"""Whose each file is: as Moodle or Canvas names it, or else by its folder or its own name."""

import re
from collections import defaultdict
from pathlib import PurePosixPath
from typing import NamedTuple

MOODLE = re.compile(r"(?P<name>.+?)_(?P<number>\d+)_assignsubmission_")
CANVAS = re.compile(r"(?P<name>[^_]+)_(?P<late>(?i:late)_)?(?P<number>\d+)_(?P<attachment>\d+)_")
DATE = re.compile(r"(?<!\d)(20\d\d([_.-])\d\d?\2\d\d?|\d\d?([_.-])\d\d?\3(20)\d\d)(?!\d)")
# What tells the versions of one student's work apart, at the end of a name.
VERSION = re.compile(
    r"([\s_-]+(draft|final|copy|late|revised|resubmission|v\d+)|\s*\(\d+\))+$", re.IGNORECASE
)
# Names of folders and files that tell nothing about a student.
IMPERSONAL = re.compile(
    r"(submissions?|students|returned|downloads?|week|lesson|assignment|homework|hw|ps|copy|draft"
    r"|final|late|v)?[\s_-]*(\(\d+\)|\d{0,2})",
    re.IGNORECASE,
)


class Owner(NamedTuple):
    """A file's student, and what a platform's name for the file says besides."""

    name: str
    platform: str = ""  # "Canvas" or "Moodle"
    number: str = ""  # the student's, on that platform
    attachment: int = 0  # Canvas numbers its files in the order of their upload
    is_late: bool = False


def owners(places: list[PurePosixPath], lessons: list[str]) -> list[Owner]:
    """Each file's owner. The files are judged together, since one name alone can mislead."""
    paths = [[*place.parent.parts, place.stem] for place in places]
    names = [[_personal(part, lessons) for part in path] for path in paths]
    wrappers = _wrappers(names)
    # Where in each path the student's own part begins.
    starts = [_start(own, wrappers) for own in names]

    canvas = [_on_canvas(path, wrappers, own) for path, own in zip(paths, names, strict=True)]
    sharing = defaultdict(set)  # the Canvas students that each folder holds
    for own, start, (_, owner) in zip(names, starts, canvas, strict=True):
        if owner:
            sharing[own[start]].add(owner.number)
    # A name of Canvas's form within one student's own folder is that student's invention.
    real = {
        (owner.name, owner.number)
        for own, start, (depth, owner) in zip(names, starts, canvas, strict=True)
        if owner and (depth <= start or len(sharing[own[start]]) > 1 or _is_download(own, depth))
    }

    found = []
    for path, own, start, (_, owner) in zip(paths, names, starts, canvas, strict=True):
        if moodle := next(filter(None, map(MOODLE.match, path)), None):
            found.append(Owner(moodle["name"], "Moodle", moodle["number"]))
        elif owner and (owner.name, owner.number) in real:
            found.append(owner)
        else:
            found.append(Owner(own[start] or path[-1]))
    return found


def _personal(part: str, lessons: list[str]) -> str:
    """What a folder's or a file's name says of its student, which may be nothing."""
    name = re.sub("|".join([r"\.zip$", *map(re.escape, lessons)]), "", part)
    name = VERSION.sub("", DATE.sub("", name).strip(" _-.")).strip(" _-.")
    return "" if IMPERSONAL.fullmatch(name) else name


def _wrappers(names: list[list[str]]) -> int:
    """How many outer names are those of folders that hold everyone's files."""
    left = [list(filter(None, own)) for own in names]
    count = 0
    while all(len(own) > 1 for own in left):
        is_shared = len({own[0] for own in left}) == 1
        if not is_shared or len({tuple(own) for own in left}) == 1:
            break
        left = [own[1:] for own in left]
        count += 1
    return count


def _start(own: list[str], wrappers: int) -> int:
    personal = [depth for depth, name in enumerate(own) if name]
    return personal[wrappers] if len(personal) > wrappers else len(own) - 1


def _is_download(own: list[str], depth: int) -> bool:
    """Whether a file lies directly in an outermost folder that is named like a course."""
    return depth == 1 and any(letter.isdigit() for letter in own[0])


def _on_canvas(path: list[str], wrappers: int, own: list[str]) -> tuple[int, Owner | None]:
    """The outermost name of Canvas's form, which begins with a student's name in small letters."""
    for depth, part in enumerate(path):
        found = CANVAS.match(part)
        if not found or found["name"].isupper() or IMPERSONAL.fullmatch(found["name"]):
            continue
        is_date = DATE.match(part, found.start("number"))
        holds_the_class = depth == 0 and wrappers > 0 and len(path) > 1 and bool(own[0])
        if not is_date and not holds_the_class:
            attachment = int(found["attachment"])
            return depth, Owner(
                found["name"], "Canvas", found["number"], attachment, bool(found["late"])
            )
    return 0, None
