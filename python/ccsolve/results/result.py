"""What a search found, and its file format."""

import dataclasses
import json
import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cc_core.support.files import read_bytes, write_atomically
from cc_core.support.types import Reals

FORMAT = "ccsolve-result"
FORMAT_VERSION = 3


@dataclass(eq=False)
class Optimum:
    """One of the distinct solutions or local optima that a search found."""

    x: Reals
    objective: float
    max_violation: float
    multipliers: Reals | None = None  # the objective's rate of change with each constraint's bound
    hits: int = 1  # the launches that ended here
    converged: bool = True  # it is a certified local optimum; false only for a best point that is not
    relative_violation: float = math.nan  # the largest of a row, over the size of that row's terms
    optimality_error: float = math.nan  # relative; NaN if it was not measured
    is_continuum: bool = False  # it stands for a connected set of points that are as good


@dataclass(frozen=True)
class ViolatedRow:
    row: int
    name: str
    value: float  # NaN if the row could not be evaluated
    lower: float
    upper: float


@dataclass(frozen=True)
class Milestone:
    """A new best point."""

    seconds: float
    max_violation: float
    objective: float


@dataclass(frozen=True)
class Phase:
    calls: int
    seconds: float


@dataclass(eq=False, kw_only=True)
class Result:
    """`feasible` says how good the point is, and `status` why the search stopped."""

    x: Reals  # the best feasible point, else the least violated one
    objective: float
    max_violation: float
    feasible: bool
    status: str
    message: str
    method: str = ""
    relative_violation: float = math.nan  # as in an `Optimum`
    optimality_error: float = math.nan
    bound: float = math.nan  # SCIP's, if `gap` was asked for: no feasible point has a better objective
    gap: float = math.nan  # |objective - bound|, over the larger of the two in size
    optima: list[Optimum] = field(default_factory=list, repr=False)
    n_unseen: float = math.nan  # from `find_all`: an estimate of the number that `optima` lacks
    n_local_solves: int = 0
    seconds: float = 0.0
    phases: dict[str, Phase] = field(default_factory=dict, repr=False)
    history: list[Milestone] = field(default_factory=list, repr=False)
    violated_rows: list[ViolatedRow] = field(default_factory=list, repr=False)  # the worst, if not feasible
    variable_names: list[str] | None = field(default=None, repr=False)  # None if the model has no names
    _signature: dict[str, Any] | None = field(default=None, repr=False)  # of the model; see `checkpoint.py`

    @property
    def multipliers(self) -> Reals | None:
        """Return the multipliers of the best optimum, or None if it has none."""
        return self.optima[0].multipliers if self.optima else None

    @property
    def values(self) -> dict[str, float]:
        """Return the point by variable name."""
        return dict(zip(self.variable_names or (f"x[{j}]" for j in range(len(self.x))), self.x.tolist()))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in strict JSON: NaN is null, and infinities are the strings "inf" and "-inf"."""
        fields = {f.name.lstrip("_"): to_json(getattr(self, f.name)) for f in dataclasses.fields(self)}
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **fields}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON. A reader sees the old file or the new one, never a part."""
        write_atomically(os.fspath(path), json.dumps(self.to_dict(), allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Result":
        """Read a saved result or checkpoint. Raises ValueError for any other file, or none."""
        content = read_bytes(os.fspath(path))
        try:
            data = json.loads(content)
            if data["format"] != FORMAT:
                raise ValueError(f"its format is {data['format']!r}")
            if data["format_version"] == 1:
                data = _from_version_1(data)
            elif data["format_version"] not in (2, FORMAT_VERSION):
                raise ValueError(f"it has format version {data['format_version']!r}; a newer ccsolve may read it")
            return _from_dict(data)
        except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"{os.fspath(path)} is not a ccsolve result that this version reads: {cause}") from None


def to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else to_json(value.tolist())
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(float(value))
    if dataclasses.is_dataclass(value):
        return to_json(vars(value))
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    return [to_json(item) for item in value] if isinstance(value, list) else value


def _real(value: Any) -> float:
    return math.nan if value is None else float(value)


def _vector(values: Any) -> Reals:
    if not isinstance(values, list):
        raise TypeError("a point is not a list of numbers")
    return np.array([_real(value) for value in values], float)


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    """Add the relative measures, which format 1 lacks."""
    unknown = {"relative_violation": None, "optimality_error": None}
    return data | unknown | {"optima": [optimum | unknown for optimum in data["optima"]]}


def _from_dict(data: dict[str, Any]) -> Result:
    """Make a result of its JSON fields. Those that format 3 added may be missing."""
    optima = [
        Optimum(
            _vector(o["x"]),
            _real(o["objective"]),
            _real(o["max_violation"]),
            None if o["multipliers"] is None else _vector(o["multipliers"]),
            int(o["hits"]),
            o["converged"] is True,
            _real(o["relative_violation"]),
            _real(o["optimality_error"]),
            o.get("is_continuum") is True,
        )
        for o in data["optima"]
    ]
    return Result(
        x=_vector(data["x"]),
        objective=_real(data["objective"]),
        max_violation=_real(data["max_violation"]),
        feasible=data["feasible"] is True,
        status=str(data["status"]),
        message=str(data["message"]),
        method=str(data["method"]),
        relative_violation=_real(data["relative_violation"]),
        optimality_error=_real(data["optimality_error"]),
        bound=_real(data.get("bound")),
        gap=_real(data.get("gap")),
        optima=optima,
        n_unseen=_real(data.get("n_unseen")),
        n_local_solves=int(data["n_local_solves"]),
        seconds=_real(data["seconds"]),
        phases={name: Phase(int(p["calls"]), _real(p["seconds"])) for name, p in data["phases"].items()},
        history=[
            Milestone(_real(m["seconds"]), _real(m["max_violation"]), _real(m["objective"])) for m in data["history"]
        ],
        violated_rows=[
            ViolatedRow(int(r["row"]), str(r["name"]), _real(r["value"]), _real(r["lower"]), _real(r["upper"]))
            for r in data["violated_rows"]
        ],
        variable_names=data["variable_names"] and [str(name) for name in data["variable_names"]],
        _signature=data["signature"] and dict(data["signature"]),
    )
