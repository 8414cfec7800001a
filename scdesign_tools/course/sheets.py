"""Writing the spreadsheets of marks, without losing earlier rows or what a teacher has typed."""

import csv
import io
import itertools
import json
from pathlib import Path

import pandas as pd

from scdesign.basics.files import write_together
from scdesign.display.text import as_csv, with_byte_order_mark

WRITTEN = ".last-written.json"  # each row as grading made it, so that a teacher's edits show
Row = dict[str, str]


def write_results(folder: Path, sheets: dict[str, pd.DataFrame], marked: dict[Path, bytes]) -> None:
    """Merge the sheets into those in `folder`. Whatever is replaced is first copied to `earlier`.

    A row's `id` names its submission and then, after a hyphen, its part of that submission.
    """
    record = folder / WRITTEN
    written = json.loads(record.read_bytes()) if record.is_file() else {}
    files = {path: content for path, content in marked.items() if content or path.is_file()}
    for name, table in sheets.items():
        fresh = {row["id"]: row for row in _rows(as_csv(table, digits=0).encode())}
        earlier = _rows((folder / name).read_bytes()) if (folder / name).is_file() else []
        files[folder / name] = _text(list(table), _merged(earlier, fresh, written)).encode()
        written |= fresh

    folders = (folder / "earlier" / str(number) for number in itertools.count(1))
    backup = next(place for place in folders if not place.exists())
    replaced = [path for path in files if path.is_file() and path.read_bytes() != files[path]]
    copies = {backup / path.relative_to(folder): path.read_bytes() for path in replaced}
    write_together(copies | {record: json.dumps(written).encode()} | files)
    for path in marked:
        if not marked[path] and path.is_file():  # it would contradict the new marks
            path.unlink()


def _merged(earlier: list[Row], fresh: dict[str, Row], written: dict[str, Row]) -> list[Row]:
    rows = dict(fresh)
    regraded = {key.partition("-")[0] for key in fresh}
    kept = []
    for row in earlier:
        key = row.get("id", "")
        before = written.get(key, {})
        typed = {column: text for column, text in row.items() if text != before.get(column, "")}
        if key in rows:
            kept.append(rows.pop(key) | typed)
        elif typed or key.partition("-")[0] not in regraded:
            kept.append(row)
    return [*kept, *rows.values()]


def _rows(content: bytes) -> list[Row]:
    """A sheet's rows, also after a spreadsheet program has saved it in its own way."""
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    separator = max(",;\t", key=text.partition("\n")[0].count)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    header, *lines = [*csv.reader(io.StringIO(text, newline=""), delimiter=separator)] or [[]]
    names = header + [""] * max(map(len, lines), default=0)
    columns = [name or f"column {place}" for place, name in enumerate(names, start=1)]
    return [dict(zip(columns, line, strict=False)) for line in lines if any(line)]


def _text(columns: list[str], rows: list[Row]) -> str:
    every = dict.fromkeys(itertools.chain(columns, *rows))
    text = pd.DataFrame(rows, columns=list(every)).to_csv(index=False, lineterminator="\n")
    return with_byte_order_mark(text)
