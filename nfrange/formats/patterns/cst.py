"""CST's far field as text: two angles, then magnitude and phase of two components.

Only the titles tell its three pairs of angles and its polarisation bases apart. Time is exp(+jωt).
"""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.formats.options import PatternOptions
from nfrange.formats.patterns.directions import from_rows, rotated
from nfrange.formats.patterns.levels import volts_per_unit
from nfrange.formats.patterns.physical import plausible
from nfrange.formats.patterns.resampling import about_x, about_y, from_globe
from nfrange.formats.text.table import Table
from nfrange.physics import ComplexArray, FloatArray

_TITLE = re.compile(r"([a-z][\w.]*) *(?:\(([^)]*)\))? *\[([^\]]*)\]", re.I)
_STIMULATED_W = 0.5
"""CST's default: a wave of 1 √W at its peak."""

_CHARTS = {("the", "phi"): None, ("ele", "azi"): about_y(), ("alp", "eps"): about_x()}
# The first and the second component, by the first three letters of their names.
_BASES = {
    ("the", "phi"): "own",
    ("azi", "ele"): "own",
    ("alp", "eps"): "own",
    ("hor", "ver"): "ludwig3",
    ("cro", "cop"): "slant",
    ("lef", "rig"): "circular",
}
_FIELDS, _POWERS = ("e", "v"), ("dir", "gai", "grl", "p", "rcs")
_EXPORT = "In CST, export the E-field or the gain in a linear or circular basis, as ASCII"


def read(path: Path, options: PatternOptions) -> Pattern:
    """Scaled so that |F|² is the file's gain or directivity; or, from volts, the gain for 0.5 W."""
    table = Table.read(path)
    number, titles = _titles(table)
    header = f"{path}, line {number}"
    columns, lines = table.rows(range(len(titles)))
    named = {
        (word, inner): (unit, values)
        for (word, inner, unit), values in zip(titles, columns, strict=True)
    }
    angles = next((pair for pair in _CHARTS if all((word, "") in named for word in pair)), None)
    names = next((pair for pair in _BASES if all(("abs", n) in named for n in pair)), None)
    if ("abs", "rad") in named:
        raise InputError(
            f"{header}: it has a radial component, so it is a near field. Export it again with "
            "the far-field approximation on, or export an E-field monitor on a plane"
        )
    quantity = next((n for word, n, _ in titles if word == "abs" and n in _FIELDS + _POWERS), None)
    if not (angles and names and quantity) or (_BASES[names] == "own" and {*names} != {*angles}):
        raise InputError(f"{header}: the titles are not those of an electric far field. {_EXPORT}")
    if not all(("pha", name) in named for name in names):
        raise InputError(f"{header}: it has amplitudes only, and a pattern needs phase. {_EXPORT}")
    fields = np.array(
        [
            _amplitude(header, *named["abs", name], quantity)
            * np.exp(1j * np.radians(named["pha", name][1]))
            for name in names
        ]
    )
    first, second = (named[word, ""][1] for word in angles)
    if not (np.abs([first, second]) < 1e4).all():
        raise InputError(f"{path}: it has an impossible angle. Export it again")
    chart, basis = _CHARTS[angles], _BASES[names]
    if basis == "circular":
        fields = np.array([fields[0] + fields[1], 1j * (fields[0] - fields[1])]) * np.sqrt(0.5)
    if chart and basis == "ludwig3":
        raise InputError(f"{header}: Ludwig 3 components need theta and phi. Export them so")
    if chart:  # Against rising latitude, and along the longitude.
        first = 90 - first
        fields = np.array([-fields[1], fields[0]] if "ele" in angles else [-fields[0], fields[1]])
    # Left and Right, and Cross and Copol, may be made of θ and φ or of Ludwig 3 components.
    turned = {"own": [False], "ludwig3": [True]}.get("own" if chart else basis, [True, False])
    readings = [
        from_rows(path, None, first, second, (one, other), table.where(lines))
        for one, other in (rotated(fields, np.radians(second) * turn) for turn in turned)
    ]
    slant = Notice(
        Code.FILE_ASSUMPTION,
        f"{path.name} does not state the direction of its co-polar component. That is taken as "
        "CST's second one (along y in Ludwig 3), with no slant",
    )
    pattern = replace(
        _the_physical_one(header, readings),
        absolute=quantity == "grl",
        provenance={"source_power_w": _STIMULATED_W},
        warnings=(slant,) if basis == "slant" else (),
    )
    return from_globe(path, chart, pattern, options) if chart else pattern


def _titles(table: Table) -> tuple[int, list[tuple[str, str, str]]]:
    """Their line, and each as the start of its word, the start of its component, and its unit."""
    found = [_TITLE.findall(unicodedata.normalize("NFKC", line)) for line in table.preamble]
    for number, titles in reversed(list(enumerate(found, 1))):
        if len(titles) == len(table.numeric):
            plain = ([part.strip().lower() for part in title] for title in titles)
            return number, [(word[:3], inner[:3], unit) for word, inner, unit in plain]
    raise InputError(
        f"{table.path}, line {len(table.preamble) + 1}: the rows have {len(table.numeric)} "
        f"columns, and the line of titles has {max(map(len, found), default=0)}. Export it again"
    )


def _amplitude(header: str, unit: str, values: FloatArray, quantity: str) -> FloatArray:
    if unit.startswith("db"):
        amplitude = 10 ** (values / 20)
    elif (values < 0).any():
        raise InputError(f"{header}: a magnitude is negative, but its title does not say dB")
    else:
        amplitude = values if quantity in _FIELDS else np.sqrt(values)
    return amplitude / volts_per_unit(_STIMULATED_W) if quantity in _FIELDS else amplitude


def _the_physical_one(header: str, readings: list[Pattern]) -> Pattern:
    fields: list[ComplexArray] = [np.array([one.e_theta[0], one.e_phi[0]]) for one in readings]
    kept = plausible(readings[0].theta_deg, readings[0].phi_deg, fields)
    if len(kept) > 1 and np.abs(fields[0] - fields[1]).max() > 1e-6 * np.abs(fields).max():
        raise InputError(
            f"{header}: the titles do not say whether the components refer to theta and phi or to "
            "Ludwig 3, and the field near the poles does not show it. Export linear components"
        )
    return readings[kept[0]]
