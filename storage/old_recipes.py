"""The recipe of a result that was stored before results had one."""

from typing import Any

from ..solvers.options.declaration import CT, declared
from ..solvers.options.job import Options
from ..solvers.problem.result import UNSETTLED

_NO_GEOMETRY = dict.fromkeys(("rows", "bins", "pitch", "row_pitch", "size", "slices"), 0)  # so none is carried over


def _at(description: Any, path: str) -> Any:
    for key in path.split("."):
        description = (description or {}).get(key)
    return description


def recipe_of_version_2(record: dict[str, Any]) -> dict[str, Any] | None:
    """None where parts were solved apart, since their corrections were not kept."""
    summary, used = record["summary"], record.get("job")
    if not used or "parts" in summary:
        return None
    asked, operator = record.get("asked", used), used["operator"]["type"]
    options = {option.name: _at(asked, option.path) for option in declared(Options)}
    options["lam"] = options["lam"] if (value := _at(asked, "lambda.value")) is None else value
    stated = {name: _at(used, f"penalty.{name}") for name in ("p", "nonnegative", "scale_columns")}
    prior = stated | {"penalty": summary["penalty"], "lam": summary["lambda"], "tau": summary["tau"]}
    prior |= {"lam": None, "tau": None} if summary["reason"] in UNSETTLED else {}
    geometry = _NO_GEOMETRY | {"beam": operator, "angles": [], "pixel": _at(used, "operator.pixel_size")}
    corrections = {name: fields for name, fields in record.get("calibration", {}).items() if name != "penalty"}
    return {
        "operator": operator,
        "is_weighted": options["weights"] is not None,
        "instrument": {"corrections": corrections} | ({"geometry": geometry} if operator in CT else {}),
        "prior": {name: value for name, value in prior.items() if value is not None},
        "options": {name: value for name, value in options.items() if not isinstance(value, dict | None)},
    }
