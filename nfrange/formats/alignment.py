"""The errors of a sphere's axes, from the alignment.json of `nfrange align` or one like it."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nfrange.data.lines import Alignment
from nfrange.errors import InputError
from nfrange.formats.text.files import read_text

# Each key, and the most that is believed.
_ERRORS = {"theta_zero_deg": 15.0, "axis_intersection_m": 0.05, "chi_zero_deg": 15.0}
_EXAMPLE = '{"theta_zero_deg": 0.1, "axis_intersection_m": 0.0005}'


def read_alignment(path: Path) -> Alignment:
    """Gives the errors, their half-widths and the offsets that were in force, all checked."""
    try:
        stored = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. Write such as {_EXAMPLE}") from None
    if not isinstance(stored, dict) or all(stored.get(key) is None for key in _ERRORS):
        raise InputError(
            f"{path} holds no error of the axes. Give the folder of flip tests that found them, "
            f"or a file such as {_EXAMPLE}"
        )
    limits = _ERRORS | {"_expanded_".join(key.rsplit("_", 1)): x for key, x in _ERRORS.items()}
    for key in stored.keys() - limits.keys():
        if key.lower().startswith(("theta", "axis", "chi")):
            raise InputError(f"{path}: {key} is unknown. Use {', '.join(limits)}")
    found: dict[str, Any] = {
        key: _number(path, key, stored[key], most)
        for key, most in limits.items()
        if stored.get(key) is not None
    }
    if not isinstance(offsets := stored.get("measured_offsets_deg") or {}, Mapping):
        raise InputError(f"{path}: measured_offsets_deg must give a number for each axis")
    found["measured_offsets_deg"] = {n: _number(path, n, at, 1e6) for n, at in offsets.items()}
    return Alignment(**found, simulated=bool(stored.get("simulated")))


def _number(path: Path, key: str, given: Any, most: float) -> float:
    least = 0 if "expanded" in key else -most
    if type(given) not in (int, float) or not (math.isfinite(given) and least <= given <= most):
        raise InputError(
            f"{path}: {key} is {repr(given)[:40]}. Give a plain number from {least:g} to {most:g}, "
            "in the unit of that name"
        )
    return float(given)
