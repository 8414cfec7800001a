"""The JSON file of a saved design. Every format version ever released must stay readable."""

import datetime
import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._constraints import Constraints
from ._files import write_atomically
from ._history import SIDES, History
from ._objectives import OBJECTIVES
from ._plan import Plan
from .solvers import Solution

FORMAT, VERSION = "scdesign design", 1
ROLES = ("must_treat", "never_treat", "never_control")
Parts = tuple[Plan, Solution, History, dict[str, Any]]


def write(path: str | os.PathLike[str], *parts: Any) -> None:
    """Save a design's plan, solution, history and search settings."""
    content = json.loads(json.dumps(_encode(*parts), default=_encode_label, allow_nan=False))
    content["checksum"] = _checksum(content)
    write_atomically(path, _layout(content) + "\n")


def read(path: str | os.PathLike[str]) -> Parts:
    """The parts that `write` saved."""
    raw = Path(path).expanduser().read_bytes()
    advice = "Restore it from a copy, or save the design again."
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not JSON ({error}). {advice}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved design. Give a file that Design.save wrote.")
    version = content.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, from a newer scdesign; this one reads up to "
            f"version {VERSION}. Upgrade scdesign to open it."
        )
    if content.pop("checksum", None) != _checksum(content):
        raise ValueError(f"{path} is damaged or was edited: its checksum is wrong. {advice}")
    try:
        return _decode(json.loads(raw, object_hook=_decode_label))
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). {advice}") from None


def _encode(plan: Plan, solution: Solution, history: History, search: dict[str, Any]) -> Any:
    units, constraints, prints = plan.units, plan.constraints, history.fingerprints(plan)

    def pairs(weights: np.ndarray) -> list[Any]:
        return [[units[j], weights[j]] for j in np.flatnonzero(weights)]

    by_unit = {
        "label": units,
        "population_weight": plan.weights,
        "covariates": plan.covariates.to_numpy().tolist(),
        "cluster": [None] * len(units) if plan.clusters is None else map(_name, plan.clusters),
        "cost": [None] * len(units) if constraints.costs is None else plan.rules().costs,
        "fingerprint": _records(prints),
    }
    by_period = {
        "label": history.periods,
        "role": np.where(history.periods.isin(plan.fit), "fit", "blank"),
        **dict(zip(SIDES, history.paths, strict=True)),
        "sd": history.spread,
    }
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "treated": pairs(solution.treated),
        "control": pairs(solution.control),
        "unit_controls": [[units[j], pairs(own)] for j, own in solution.unit_controls.items()],
        "objective_value": solution.value,
        "lower_bound": solution.bound,
        "optimal": solution.optimal,
        "settings": {
            "objective": {"name": type(plan.objective).__name__, **asdict(plan.objective)},
            "min_treated": plan.min_treated,
            "max_treated": plan.max_treated,
            **{name: getattr(constraints, name) for name in (*ROLES, "neighbors")},
            "budget": constraints.budget,
            "min_weight": constraints.min_weight,
            "scale": plan.scale,
            "predictor_weights": plan.predictor_weights,
            "search": search,
        },
        "names": {"unit": units.name, "period": history.periods.name},
        "covariates": list(plan.covariates.columns),
        "units": _records(by_unit),
        "periods": _records(by_period),
    }


def _decode(content: dict[str, Any]) -> Parts:
    settings, names = content["settings"], content["names"]
    by_unit, by_period = (
        {key: [row[key] for row in content[part]] for key in content[part][0]}
        for part in ("units", "periods")
    )
    units = pd.Index(by_unit["label"], name=names["unit"])
    periods = pd.Index(by_period["label"], name=names["period"])
    fitted, importance = np.array(by_period["role"]) == "fit", settings["predictor_weights"]

    def weights(pairs: list[Any]) -> np.ndarray:
        full = np.zeros(len(units))
        for label, weight in pairs:
            full[units.get_loc(label)] = weight
        return full

    def optional(key: str) -> pd.Series | None:
        return None if by_unit[key][0] is None else pd.Series(by_unit[key], units, dtype=object)

    limits = {name: settings[name] for name in (*ROLES, "neighbors", "budget", "min_weight")}
    plan = Plan(
        weights=pd.Series(by_unit["population_weight"], units, name="weight"),
        covariates=pd.DataFrame(by_unit["covariates"], units, content["covariates"], float),
        fit=periods[fitted],
        blank=periods[~fitted],
        objective=OBJECTIVES[settings["objective"].pop("name")](**settings["objective"]),
        min_treated=settings["min_treated"],
        max_treated=settings["max_treated"],
        clusters=optional("cluster"),
        constraints=Constraints(costs=optional("cost"), **limits),
        scale=settings["scale"],
        predictor_weights=None if importance is None else np.array(importance),
    )
    solution = Solution(
        weights(content["treated"]),
        weights(content["control"]),
        content["objective_value"],
        content["lower_bound"],
        content["optimal"],
        unit_controls={units.get_loc(unit): weights(own) for unit, own in content["unit_controls"]},
    )
    prints = {part: [row[part] for row in by_unit["fingerprint"]] for part in ("fit", "blank")}
    paths = np.array([by_period[side] for side in SIDES])
    history = History(periods, paths, np.array(by_period["sd"]), None, prints)
    return plan, solution, history, settings["search"]


def _records(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _name(cluster: Any) -> Any:
    """A cluster's label, or its text where JSON lacks the type, as for tuples and intervals."""
    return cluster if isinstance(cluster, str | int | float | np.number) else repr(cluster)


def _encode_label(label: Any) -> Any:
    """What JSON has no type for."""
    if isinstance(label, datetime.datetime | np.datetime64):
        moment = pd.Timestamp(label)
        # A zone's name where it has one, since an offset alone forgets summer time.
        zone = getattr(moment.tz, "key", None) or getattr(moment.tz, "zone", None)
        return {"time": moment.isoformat(), **({"zone": zone} if zone else {})}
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
    return pd.Period(entry["span"], entry["frequency"]) if "span" in entry else entry


def _checksum(content: dict[str, Any]) -> str:
    """A digest of the values, whatever the layout, and whether or not 1.0 is written as 1."""
    canonical = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()


def _layout(value: Any, depth: int = 0) -> str:
    """JSON with a line for each setting, unit and period."""
    if depth == 2 or not value or not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        ends, lines = "{}", [f'"{key}": {_layout(item, depth + 1)}' for key, item in value.items()]
    else:
        ends, lines = "[]", [_layout(item, depth + 1) for item in value]
    indent = "\n" + "  " * depth
    return f"{ends[0]}{indent}  " + f",{indent}  ".join(lines) + f"{indent}{ends[1]}"
