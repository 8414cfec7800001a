"""Stata files, archives, and the formats that are not read."""

import bz2
import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from scdesign import read_panel
from scdesign.panel.reading import files
from tests.panel.reading import periods_of, read_with_warnings, rows_of

TABLE = pd.DataFrame({"u": [1, 1, 2, 2], "t": [2020, 2021] * 2, "y": [1.5, 2.0, 3.0, 4.0]})
CSV = TABLE.to_csv(index=False).encode()
NAMES = {"unit": "u", "time": "t", "outcome": "y"}
ROWS = {1: [1.5, 2], 2: [3, 4]}


def written(write, **options):
    stream = io.BytesIO()
    write(stream, **options)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def strict_workbook():
    with zipfile.ZipFile(io.BytesIO(written(TABLE.to_excel))) as archive:
        plain = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
        strict = b"purl.oclc.org/ooxml/spreadsheetml/main"
        names = archive.namelist()
        return zipped({name: archive.read(name).replace(plain, strict) for name in names})


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_units_go_by_their_labels(save, version):
    labels = {"u": {1: "Ohio", 2: "Iowa"}, "t": {2020: "before", 2021: "after"}}
    path = save(written(TABLE.to_stata, version=version, value_labels=labels), "table.dta")
    outcomes = read_panel(path, **NAMES).outcomes
    assert rows_of(outcomes) == {"Iowa": [3, 4], "Ohio": [1.5, 2]}
    assert periods_of(outcomes) == ["2020", "2021"]


def test_stata_dates_and_labelled_outcomes(save):
    table = TABLE.assign(t=pd.to_datetime(["2020-10-01", "2021-01-01"] * 2), y=[1, 2, 3, 99])
    options = {"convert_dates": {"t": "tq"}, "value_labels": {"y": {99: "refused"}}}
    path = save(written(table.to_stata, **options))
    with pytest.raises(ValueError, match=r"'refused'.* is not a number.*missing="):
        read_panel(path, **NAMES)
    outcomes, _ = read_with_warnings(path, **NAMES, missing="fill_previous")
    assert rows_of(outcomes) == {1: [1, 2], 2: [3, 3]}
    assert periods_of(outcomes) == ["2020-10-01", "2021-01-01"]


PACKED = {
    "gz": gzip.compress(CSV),
    "zip": zipped({"data/table.csv": CSV}),
    "zip from a Mac": zipped({"table.csv": CSV, "__MACOSX/._table.csv": b"\0\5\x16\7"}),
    "zip with notes": zipped({"Metadata.csv": "u,region\n1,North\n", "table.csv": CSV}),
    "packed Stata": gzip.compress(written(TABLE.to_stata)),
    "packed UTF-16": gzip.compress(CSV.decode().encode("utf-16")),
}


@pytest.mark.parametrize("kind", PACKED)
def test_a_packed_file_reads_as_the_plain_one(save, kind):
    assert rows_of(read_panel(save(PACKED[kind]), **NAMES).outcomes) == ROWS


def test_sheet_chooses_among_packed_files(save):
    path = save(zipped({"old.csv": CSV.replace(b"1.5", b"9"), "new.csv": CSV}))
    with pytest.raises(ValueError, match=r"'old.csv', 'new.csv' all fit.*sheet="):
        read_panel(path, **NAMES)
    assert rows_of(read_panel(path, **NAMES, sheet="new.csv").outcomes) == ROWS


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"table.csv": data})])
@pytest.mark.parametrize("line", [b"1,2020,1\n", b"000000000"], ids=["many lines", "one line"])
def test_limits_apply_while_unpacking(save, monkeypatch, pack, line):
    monkeypatch.setattr(files, "PIECE", 10_000)
    monkeypatch.setattr(files, "MOST_LINES", 20_000)
    content = b"u,t,y\n" + line * 3_000_000
    path = save(pack(content))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="too large"):
            read_panel(path, **NAMES)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(content) / 5


def test_too_many_units_stop_the_unpacking(save):
    content = "u,t,y\n" + "".join(f"{unit},1,1\n" for unit in range(600_000))
    cut_short = gzip.compress(content.encode(), compresslevel=1)[:-100]  # never reached
    with pytest.raises(ValueError, match="limits are 5,000 units"):
        read_panel(save(cut_short), **NAMES)


def test_a_packed_binary_file_is_measured_before_it_is_held(save, monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 100_000)
    for content in (gzip.compress(b"PAR1\x15" + bytes(200_000)), zipped({"a": bytes(200_000)})):
        with pytest.raises(ValueError, match="too large"):
            read_panel(save(content), **NAMES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (strict_workbook(), "Strict Open XML"),
        (written(TABLE.to_feather), "saved as CSV"),
        (bz2.compress(CSV), "saved as CSV"),
        (zipped({"content.xml": "", "META-INF/manifest.xml": ""}), "saved as CSV"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "saved as CSV"),
        (np.random.default_rng(0).bytes(5000), "saved as CSV"),
        (gzip.compress(PACKED["zip"]), "archive inside an archive"),
        (PACKED["gz"][:-12], "damaged"),
        (written(TABLE.to_stata, version=118)[:300], "damaged"),
    ],
    ids=range(9),
)
def test_other_formats_and_damaged_files_are_refused(save, content, message):
    with pytest.raises(ValueError, match=message):
        read_panel(save(content), **NAMES)
