"""A pattern's directions, from the layouts that files have and to the ones that formats need."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nfrange.data.grid import first_gap
from nfrange.data.limits import check_grid
from nfrange.data.pattern import Pattern
from nfrange.data.steps import Where
from nfrange.errors import InputError
from nfrange.formats.scans.samples import distinct_frequencies, distinct_within, rows_by_cell
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.units import format_frequency

UNKNOWN_HZ = np.nan
"""The frequency of a block whose file states none, until the user does."""


def make_pattern(
    frequency_hz: Sequence[float] | FloatArray,
    theta_deg: FloatArray,
    phi_deg: FloatArray,
    fields: ComplexArray,
    valid: BoolArray | None = None,
    **facts: Any,
) -> Pattern:
    """From `fields[component, frequency, theta, phi]`. Both angles come out ascending."""
    theta, phi = np.round(theta_deg, 10) + 0.0, np.round(phi_deg, 10) + 0.0
    valid = np.ones(fields.shape[1:], bool) if valid is None else valid
    if (np.diff(theta) < 0).any() or (np.diff(phi) < 0).any():
        rows, columns = np.argsort(theta), np.argsort(phi)
        fields, valid = fields[..., rows, :][..., columns], valid[:, rows][..., columns]
        theta, phi = theta[rows], phi[columns]
    return Pattern(
        frequency_hz=np.array(frequency_hz, np.float64),
        theta_deg=theta,
        phi_deg=phi,
        e_theta=np.ascontiguousarray(fields[0]),
        e_phi=np.ascontiguousarray(fields[1]),
        valid=np.ascontiguousarray(valid),
        **facts,
    )


def from_rows(
    source: object,
    frequency_hz: FloatArray | None,
    theta_deg: FloatArray,
    phi_deg: FloatArray,
    fields: tuple[ComplexArray, ComplexArray],
    where: Where,
    valid: BoolArray | None = None,
) -> Pattern:
    """From rows in any order, on a grid that need not be even. A pole may have one row."""
    frequencies, frequency = np.array([UNKNOWN_HZ]), np.zeros(len(theta_deg), np.intp)
    for tolerance_deg in (1e-7, 2e-3):  # The second is for angles with rounding noise.
        (theta, row), (phi, column) = (
            distinct_within(a, tolerance_deg) for a in (theta_deg, phi_deg)
        )
        if frequency_hz is not None:
            points = len(theta) * len(phi)
            frequencies, frequency = distinct_frequencies(source, frequency_hz, points)
        shape = len(frequencies), len(theta), len(phi)
        if shape[0] * shape[1] * shape[2] <= len(row):
            break
    check_grid(f"{source}, whose directions may not form a grid", *shape)
    cell, cells = (frequency * shape[1] + row) * shape[2] + column, shape[0] * shape[1] * shape[2]
    if cells > 4 * len(cell):
        hole = first_gap(cell)
    else:
        taken = rows_by_cell(cell, cells, fields, where).reshape(shape)
        at_pole = np.abs(np.sin(np.radians(theta))) < 1e-7
        filled = np.where((taken < 0) & at_pole[:, None], taken.max(axis=2, keepdims=True), taken)
        if filled.min() >= 0:
            grid = np.array([field[filled] for field in fields])
            # At a pole the unit vectors turn with φ: one way in the north, the other in the south.
            f, t, p = np.nonzero(taken < 0)
            turn = np.radians(phi[p] - phi_deg[filled[f, t, p]]) * np.cos(np.radians(theta[t]))
            grid[:, f, t, p] = rotated(grid[:, f, t, p], turn)
            return make_pattern(
                frequencies, theta, phi, grid, None if valid is None else valid[filled]
            )
        hole = int(np.argmax(filled < 0))
    index = np.unravel_index(hole, shape)
    at = "" if frequency_hz is None else f" at {format_frequency(frequencies[index[0]])}"
    raise InputError(
        f"{source}: the grid has a hole: no row for theta = {theta[index[1]]:g}, phi = "
        f"{phi[index[2]]:g} deg{at}. Every theta needs every phi; if the file was cut off, copy it "
        "again"
    )


def rotated(fields: ComplexArray, angle_rad: FloatArray) -> ComplexArray:
    """Two components along unit vectors turned by an angle, from the first to the second."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([fields[0] * cos + fields[1] * sin, fields[1] * cos - fields[0] * sin])


def even_step(angles_deg: FloatArray, name: str, suffix: str) -> float:
    step = float(angles_deg[-1] - angles_deg[0]) / max(len(angles_deg) - 1, 1)
    stray = np.abs(angles_deg - angles_deg[0] - step * np.arange(len(angles_deg))).max()
    if stray > 1e-3 * abs(step):
        raise InputError(
            f"A {suffix} file needs even steps in {name}, which this pattern lacks. Make it again "
            f"with --{name} A:B:STEP, or write a .csv or .h5 file"
        )
    return step
