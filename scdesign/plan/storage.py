"""The JSON file of a saved design: its version, its checksum, its layout and its labels.

`schema` says what the file holds. Every format version ever released must stay readable.
"""

import datetime
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.files import write_atomically

from .schema import FORMAT, VERSION, Record, decode, encode

ADVICE = "Restore it from a copy, or save the design again."
SPREAD_LEVELS = 2  # of nesting get a line for each item, so that a unit or a period is one line


def write(path: str | os.PathLike[str], record: Record) -> None:
    """Save a design, whole or not at all."""
    text = json.dumps(encode(record), default=_encode_label, allow_nan=False)
    content = json.loads(text)  # now of JSON's own types alone
    content["checksum"] = _checksum(content)
    write_atomically(path, _layout(content) + "\n")


def read(path: str | os.PathLike[str]) -> Record:
    """The design that `write` saved."""
    raw = Path(path).expanduser().read_bytes()
    _verify(raw, path)
    try:
        return decode(json.loads(raw, object_hook=_decode_label))
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). {ADVICE}") from None


def _verify(raw: bytes, path: str | os.PathLike[str]) -> None:
    """Raise unless this is an undamaged design, of a version that can be read."""
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not JSON ({error}). {ADVICE}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved design. Give a file that Design.save wrote.")
    version = content.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer scdesign; this one reads up to "
            f"version {VERSION}. Upgrade scdesign to open it."
        )
    stated = content.pop("checksum", None)
    if stated != _checksum(content):
        raise ValueError(f"{path} is damaged or was edited: its checksum is wrong. {ADVICE}")


def _checksum(content: dict[str, Any]) -> str:
    """A digest of the values, whatever the layout, and whether or not 1.0 is written as 1."""
    canonical = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()


def _layout(value: Any, depth: int = 0) -> str:
    """JSON with a line for each setting, unit and period."""
    if depth == SPREAD_LEVELS or not value or not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        opening, closing = "{}"
        items = [f'"{key}": {_layout(item, depth + 1)}' for key, item in value.items()]
    else:
        opening, closing = "[]"
        items = [_layout(item, depth + 1) for item in value]
    indent = "  " * depth
    body = ",\n".join(f"{indent}  {item}" for item in items)
    return f"{opening}\n{body}\n{indent}{closing}"


def _encode_label(label: Any) -> Any:
    """What JSON has no type for."""
    if isinstance(label, datetime.datetime | np.datetime64):
        moment = pd.Timestamp(label)
        entry = {"time": moment.isoformat()}
        # A zone's name where it has one, since an offset alone forgets summer time.
        if zone := getattr(moment.tz, "key", None) or getattr(moment.tz, "zone", None):
            entry["zone"] = zone
        return entry
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, pd.Period):
        return {"span": label.start_time.isoformat(), "frequency": label.freqstr}
    if isinstance(label, np.generic | np.ndarray):
        return label.tolist()
    raise ValueError(
        f"The label {label!r} cannot be saved. Label units and periods with text, numbers or dates."
    )


def _decode_label(entry: dict[str, Any]) -> Any:
    if "time" in entry:
        moment = pd.Timestamp(entry["time"])
        return moment.tz_convert(entry["zone"]) if "zone" in entry else moment
    if "date" in entry:
        return datetime.date.fromisoformat(entry["date"])
    if "span" in entry:
        return pd.Period(entry["span"], entry["frequency"])
    return entry
