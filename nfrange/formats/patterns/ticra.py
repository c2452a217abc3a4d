"""The polarisation bases of TICRA's cuts and grids. Time is exp(+jωt), and |E|² is gain."""

import math
from pathlib import Path

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.formats.patterns.directions import rotated
from nfrange.formats.text.numbers import Lines
from nfrange.physics import ComplexArray, FloatArray

ICOMP = {"theta-phi": 1, "circular": 2, "ludwig3": 3}
ROW = " % .10E % .10E % .10E % .10E"
_ROOT_HALF = np.sqrt(0.5)


def check_basis(lines: Lines, icomp: float, ncomp: float) -> None:
    if icomp not in ICOMP.values():
        raise lines.fault(
            f"ICOMP is {icomp:g}, which is not a complex field in the file's own coordinates",
            "Export theta-phi, circular or linear (Ludwig 3) components",
        )
    if ncomp not in (2, 3):
        raise lines.fault(f"NCOMP is {ncomp:g}, not 2 or 3")


def read_components(lines: Lines, count: int, ncomp: int) -> ComplexArray:
    """[component, row] of the next rows."""
    rows = lines.block(count, 2 * ncomp, "field components")
    return (rows[:, ::2] + 1j * rows[:, 1::2]).T


def radial_part(path: Path, components: ComplexArray) -> tuple[Notice, ...]:
    """A notice if a near field, with its third component, is being taken as a far field."""
    if len(components) < 3 or not components[2].any():
        return ()
    level_db = 20 * math.log10(np.abs(components[2]).max() / np.abs(components).max() + 1e-20)
    text = (
        f"{path.name} holds a near field, and is taken as a far field. Its third component, "
        f"{level_db:.0f} dB relative to the peak, is left out"
    )
    return (Notice(Code.FILE_ASSUMPTION, text, level_db=level_db),)


def at_pole(components: ComplexArray, theta_deg: float, phi_deg: FloatArray) -> ComplexArray:
    """θ and φ components at a pole, [component, phi], each along the unit vectors of its own φ.

    GRASP gives some samples, or all, along those of φ = 0. Any other row comes back as it is.
    """
    turn = np.radians(phi_deg) * math.cos(math.radians(theta_deg))
    first = int(np.argmin(np.abs(np.angle(np.exp(1j * turn)))))
    slack = 1e-5 * np.abs(components).max()
    for at_zero in (rotated(components[:, first], -turn[first]), components[:, first]):
        own = rotated(at_zero[:, None], turn)
        fits = [np.abs(components - form).max(axis=0) <= slack for form in (own, at_zero[:, None])]
        if (fits[0] | fits[1]).all():
            return components if fits[0].all() else own
    return components


def from_basis(components: ComplexArray, icomp: int, phi_deg: FloatArray) -> ComplexArray:
    """E_θ and E_φ. φ runs along the last dimension."""
    if icomp == ICOMP["circular"]:
        right, left = components
        components = np.array([right + left, -1j * (right - left)]) * _ROOT_HALF
    return components if icomp == ICOMP["theta-phi"] else rotated(components, np.radians(phi_deg))


def in_basis(pattern: Pattern, frequency: int, icomp: int) -> ComplexArray:
    """[component, theta, phi]."""
    fields = np.array([pattern.e_theta[frequency], pattern.e_phi[frequency]])
    if icomp == ICOMP["theta-phi"]:
        return fields
    co, cross = linear = rotated(fields, -np.radians(pattern.phi_deg))
    if icomp == ICOMP["ludwig3"]:
        return linear
    circular: ComplexArray = np.array([co + 1j * cross, co - 1j * cross]) * _ROOT_HALF
    return circular
