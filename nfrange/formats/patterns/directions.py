"""A pattern's directions, from the layouts that files have and to the ones that formats need."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nfrange.data.grid import first_gap, lay_out_axes
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.steps import Where
from nfrange.errors import InputError
from nfrange.formats.scans.samples import distinct_frequencies, distinct_within, rows_by_cell
from nfrange.geometry import GEOMETRIES
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.storage.limits import check_grid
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


def unfolded(pattern: Pattern) -> Pattern:
    """With θ in 0..180° and φ once round. InputError unless its steps are even and close a turn."""
    try:
        layout = lay_out_axes(
            GEOMETRIES["spherical"], np.array([0.0, 90.0]), pattern.theta_deg, pattern.phi_deg
        )
    except InputError:
        raise InputError(
            f"The pattern has {len(pattern.theta_deg)} theta from {pattern.theta_deg[0]:g} to "
            f"{pattern.theta_deg[-1]:g} deg and {len(pattern.phi_deg)} phi from "
            f"{pattern.phi_deg[0]:g} to {pattern.phi_deg[-1]:g} deg, and this needs even steps all "
            "round in phi. Make it again with --theta 0:180:STEP --phi 0:360:STEP"
        ) from None
    count = len(pattern.frequency_hz)
    fields = layout.place(np.stack([pattern.e_theta, pattern.e_phi], axis=1).reshape(count, -1))
    return replace(
        pattern,
        theta_deg=layout.first,
        phi_deg=layout.second,
        e_theta=fields[:, 0],
        e_phi=fields[:, 1],
        valid=pattern.valid.reshape(count, -1)[:, layout.source[0]],
    )


def whole_sphere(pattern: Pattern) -> tuple[Pattern, list[str]]:
    """`unfolded`, with zeros out to both poles, and a note if there are any."""
    pattern = unfolded(pattern)
    theta = pattern.theta_deg
    step = theta[1] - theta[0] if len(theta) > 1 else 180.0
    before, after = (int(gap / step + 1e-6) for gap in (theta[0], 180 - theta[-1]))
    if not before and not after:
        return pattern, []
    padding = (0, 0), (before, after), (0, 0)
    check_grid("The whole sphere", len(pattern.valid), round(180 / step), len(pattern.phi_deg))
    padded = replace(
        pattern,
        theta_deg=np.round(theta[0] + step * np.arange(-before, len(theta) + after), 10) + 0.0,
        e_theta=np.pad(pattern.e_theta, padding),
        e_phi=np.pad(pattern.e_phi, padding),
        valid=np.pad(pattern.valid, padding),
    )
    covered = f"theta {theta[0]:g} to {theta[-1]:g} deg"
    return padded, [
        Notice(
            Code.FILE_ASSUMPTION,
            f"The pattern covers {covered} only, and is taken as zero elsewhere",
        )
    ]


def beyond_poles(values: NDArray[Any], theta_deg: FloatArray, *, odd: bool) -> NDArray[Any]:
    """The rows of values[..., theta, phi] for θ from 180° on to 360°, without the poles.

    They are those of the opposite meridian. An `odd` quantity, such as E_θ, changes sign there.
    """
    inner = values[..., (theta_deg > 1e-6) & (theta_deg < 180 - 1e-6), :][..., ::-1, :]
    count = values.shape[-1]
    half_turn = (-1.0) ** np.rint(np.fft.fftfreq(count, 1 / count) + odd)
    return np.fft.ifft(np.fft.fft(inner) * half_turn)


def mean_power(pattern: Pattern) -> FloatArray | None:
    """The mean of |F|² over the sphere at each frequency; None unless the pattern covers it."""
    try:
        pattern = unfolded(pattern)
    except InputError:
        return None
    theta = np.radians(pattern.theta_deg)
    count = len(theta)
    if count < 3 or max(theta[0], np.pi - theta[-1]) > (theta[1] - theta[0]) * (1 + 1e-6):
        return None
    rings = (np.abs(pattern.e_theta) ** 2 + np.abs(pattern.e_phi) ** 2).mean(axis=2)
    if count > 2000:
        return np.asarray(rings @ np.sin(theta) / np.sin(theta).sum())
    # Weights that integrate cos kθ sin θ exactly, as in Clenshaw and Curtis's rule.
    order = np.arange(count)
    integrals = np.zeros(count)
    integrals[::2] = 1 / (1 - order[::2] ** 2.0)
    return np.asarray(rings @ np.linalg.solve(np.cos(np.outer(order, theta)), integrals))
