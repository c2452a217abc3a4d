"""TICRA's .cut: polar or conical cuts, the whole set repeated for each frequency.

A near field has a third component, and does not say whether its cuts lie on a sphere or a plane.
"""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.pattern import Pattern
from nfrange.data.scan import geometry_named
from nfrange.errors import InputError
from nfrange.formats.options import ExportOptions, Lack, PatternOptions, ScanOptions
from nfrange.formats.patterns import ticra
from nfrange.formats.patterns.directions import even_step, make_pattern
from nfrange.formats.patterns.levels import (
    TICRA_POWER_W,
    caption,
    captioned,
    check_one_grid,
    stated_frequency_hz,
)
from nfrange.formats.scans.field import SIMULATED, from_sphere
from nfrange.formats.scans.samples import Samples
from nfrange.formats.suffixes import Holds
from nfrange.formats.text.numbers import Lines, parse_number, write_fields
from nfrange.physics import ComplexArray
from nfrange.storage.atomic import writing_text

_POLAR, _CONICAL = 1, 2
_LAYOUT = "V_INI V_INC V_NUM C ICOMP ICUT NCOMP"


@dataclass
class _Set:
    """One frequency's cuts, by the angle that is constant along each."""

    frequency_hz: float
    line: int
    cuts: dict[float, ComplexArray] = field(default_factory=dict)


def holds(path: Path) -> Holds:
    lines = Lines(path)
    _text_line(lines)
    has_third = lines.numbers(7, _LAYOUT)[6] == 3
    return Holds.SCAN if has_third and _read(path).warnings else Holds.PATTERN


def read_pattern(path: Path, options: PatternOptions) -> Pattern:
    return _read(path)


def read_scan(path: Path, options: ScanOptions) -> Samples:
    if options.geometry is None:
        text = (
            f"{path} holds a near field in cuts, and does not say on which surface. If that is a "
            "sphere, give --geometry spherical; if a plane, export an xy grid; and if it is far "
            "enough away to be a pattern, give --field far"
        )
        raise InputError(Lack("geometry", text, 0))
    if "theta" not in {axis.name for axis in geometry_named(options.geometry.lower()).axes}:
        raise InputError(f"{path}: cuts are read on a sphere only. Export an xy grid (.grd)")
    return from_sphere(path, _read(path), SIMULATED, options)


def _read(path: Path) -> Pattern:
    """It has a warning if, and only if, it is a near field."""
    lines = Lines(path)
    largest = np.zeros(3, complex)
    sets: list[_Set] = []
    layout: tuple[float, ...] = ()
    while lines.left:
        frequency = stated_frequency_hz(_text_line(lines))
        start, step, number, constant, icomp, icut, ncomp = lines.numbers(7, _LAYOUT)
        count = lines.whole(number, "V_NUM")
        check_grid(lines.place, len(sets), count)
        ticra.check_basis(lines, icomp, ncomp)
        if icut not in (_POLAR, _CONICAL):
            raise lines.fault(f"ICUT is {icut:g}, not 1 (polar) or 2 (conical)")
        layout = layout or (start, step, count, icut)
        check_one_grid(lines.place, layout == (start, step, count, icut))
        if not sets or constant in sets[-1].cuts or abs(frequency - sets[-1].frequency_hz) > 0:
            sets.append(_Set(frequency, lines.number))
        components = ticra.read_components(lines, count, int(ncomp))
        largest[: len(components)] = np.maximum(
            largest[: len(components)].real, np.abs(components).max(axis=1)
        )
        components = components[:2]
        along = start + step * np.arange(count)
        phi = along if icut == _CONICAL else np.array([constant])
        if icut == _CONICAL and icomp == ticra.ICOMP["theta-phi"] and constant % 180 == 0:
            components = ticra.at_pole(components, constant, phi)
        sets[-1].cuts[constant] = ticra.from_basis(components, int(icomp), phi)

    constants = list(sets[0].cuts)
    for one in sets:
        check_one_grid(f"{path}, line {one.line}", list(one.cuts) == constants)
    fields = np.array([list(one.cuts.values()) for one in sets]).transpose(2, 0, 1, 3)
    angles = [np.array(constants), along]
    if icut == _POLAR:
        fields, angles = fields.swapaxes(2, 3), angles[::-1]
    return make_pattern(
        [one.frequency_hz for one in sets],
        angles[0],
        angles[1],
        fields,
        provenance={"source_power_w": TICRA_POWER_W},
        warnings=ticra.radial_part(path, largest),
        **captioned(lines.lines[0], absolute=not largest[2]),
    )


def _text_line(lines: Lines) -> str:
    """The line of free text above a cut, which may be empty or look like anything."""
    lines.skip()
    is_header = [
        len(cells := line.replace(",", " ").split()) == 7 and None not in map(parse_number, cells)
        for line in lines.lines[lines.number : lines.number + 2]
    ]
    return "" if is_header == [True, False] else lines.take("a cut")


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[str]:
    pattern = _from_phi_zero(pattern)
    icomp = ticra.ICOMP[options.basis or "theta-phi"]
    name, along, constants = "theta", pattern.theta_deg, pattern.phi_deg
    if options.conical:
        name, along, constants = "phi", constants, along
    step = even_step(along, name, ".cut")
    icut = _CONICAL if options.conical else _POLAR
    with writing_text(path) as file:
        for index, frequency in enumerate(pattern.frequency_hz):
            stated = "not stated" if math.isnan(frequency) else f"= {frequency:.15g} Hz"
            components = ticra.in_basis(pattern, index, icomp)
            cuts = np.moveaxis(components, 1 if options.conical else 2, 0)
            for constant, cut in zip(constants, cuts, strict=True):
                file.write(f"Field data in cuts, frequency {stated}; {caption(pattern)}\n")
                file.write(f" {along[0]: .10E} {step: .10E} {len(along):4d} {constant: .10E}")
                file.write(f" {icomp:4d} {icut:4d}    2\n")
                write_fields(file, ticra.ROW, cut)
    return []


def _from_phi_zero(pattern: Pattern) -> Pattern:
    """With each negative φ moved up a turn, or half a turn where θ is symmetric about the pole."""
    phi, theta = pattern.phi_deg, pattern.theta_deg
    if phi.min() >= 0 and (np.diff(phi) > 0).all():
        return pattern
    period = 180 if len(theta) > 1 and np.allclose(theta, -theta[::-1], atol=1e-6) else 360
    moved = np.round(phi % period, 9) % period
    # Of two cuts in one plane, the one that already lies there is kept.
    nearest = np.argsort(np.abs(phi - moved), kind="stable")
    angles, first = np.unique(moved[nearest], return_index=True)
    kept = nearest[first]
    mirrored = np.rint((phi[kept] - angles) / 180) % 2 == 1
    e_theta, e_phi = (
        np.where(mirrored, -part[:, ::-1, kept], part[:, :, kept])
        for part in (pattern.e_theta, pattern.e_phi)
    )
    valid = np.where(mirrored, pattern.valid[:, ::-1, kept], pattern.valid[:, :, kept])
    return replace(pattern, phi_deg=angles, e_theta=e_theta, e_phi=e_phi, valid=valid)
