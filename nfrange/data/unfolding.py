"""A pattern's grid as a sphere: each direction once, continued over the poles, and integrated."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nfrange.data.grid import lay_out_axes
from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES
from nfrange.physics import FloatArray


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


def whole_sphere(pattern: Pattern) -> tuple[Pattern, list[Notice]]:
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
