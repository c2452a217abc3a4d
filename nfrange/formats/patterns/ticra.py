"""The polarisation bases of TICRA's cuts and grids. Time is exp(+jωt), and |E|² is gain."""

import numpy as np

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
    start = lines.number
    rows = lines.block(count, 2 * ncomp, "field components")
    if rows[:, 4:].any():
        lines.number = start
        raise lines.fault(
            "this is a near field (it has a third component), not a pattern",
            "Export the far field, with two components",
        )
    return (rows[:, 0:4:2] + 1j * rows[:, 1:4:2]).T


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
