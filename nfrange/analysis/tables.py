"""One frequency's further results as tables: other bases, other grids, and mode coefficients.

A table over a grid runs through its second axis fastest.
"""

import math
from typing import Any

import numpy as np

from nfrange.analysis.frame import View
from nfrange.analysis.polarisation import Basis, circular, ellipse
from nfrange.data.pattern import Table
from nfrange.geometry.directions import angles_deg
from nfrange.physics import FloatArray
from nfrange.transforms.cylindrical import CylindricalFarField
from nfrange.transforms.far_field import Components
from nfrange.transforms.spherical import SphericalFarField


def _flat(**columns: Any) -> Table:
    spread = np.broadcast_arrays(*columns.values())
    return {name: column.ravel() for name, column in zip(columns, spread, strict=True)}


def _components(found: Components, theta: FloatArray, phi: FloatArray, basis: Basis) -> Table:
    co, cross = basis.linear(found[0], found[1], theta, phi)
    parts = {"co": co, "cross": cross}
    if basis.name == "circular":
        parts = dict(zip(("rhcp", "lhcp"), circular(co, cross), strict=True))
    ratio_db, tilt_deg, sense = ellipse(co, cross)
    shape: Table = {
        "axial_ratio_db": ratio_db,
        "tilt_deg": tilt_deg,
        "sense": sense.astype(np.int8),
    }
    return {**parts, **shape, "valid": found[2]}


def polarisation_table(
    found: Components, theta_deg: FloatArray, phi_deg: FloatArray, basis: Basis
) -> Table:
    theta = theta_deg[:, None]
    return _flat(theta_deg=theta, phi_deg=phi_deg, **_components(found, theta, phi_deg, basis))


def azimuth_elevation_table(
    view: View, azimuth_deg: FloatArray, elevation_deg: FloatArray, basis: Basis
) -> Table:
    """Azimuth turns from +z towards +x, and elevation rises towards +y."""
    az, el = np.radians(np.meshgrid(azimuth_deg, elevation_deg, indexing="ij"))
    theta, phi = angles_deg(
        np.stack([np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)], axis=-1)
    )
    return _flat(
        azimuth_deg=azimuth_deg[:, None],
        elevation_deg=elevation_deg,
        **_components(view.at(theta, phi), theta, phi, basis),
    )


def uv_table(view: View, u: FloatArray, v: FloatArray, basis: Basis) -> Table:
    """u = sin θ cos φ and v = sin θ sin φ, in front. Beyond the unit circle the field is zero."""
    sine = np.hypot(u[:, None], v)
    theta, phi = np.degrees([np.arcsin(np.minimum(sine, 1)), np.arctan2(v, u[:, None])])
    e_theta, e_phi, valid = view.at(theta, phi)
    real = sine <= 1 + 1e-12
    found = e_theta * real, e_phi * real, valid & real
    return _flat(u=u[:, None], v=v, **_components(found, theta, phi, basis))


def mode_tables(view: View) -> dict[str, Table]:
    """The coefficients, in the scan's own frame, and the share of the power in each order."""
    field = view.field
    if isinstance(field, SphericalFarField):
        return _spherical_modes(field, view.scale)
    assert isinstance(field, CylindricalFarField)
    return _cylindrical_modes(field, view.scale, view.wavenumber)


def _spherical_modes(field: SphericalFarField, scale: complex) -> dict[str, Table]:
    modes = field.modes
    ascending = np.argsort(modes.m)
    m, n = modes.m[ascending], np.arange(modes.order + 1)
    every = _flat(
        s=np.array([1, 2])[:, None, None],
        m=m[:, None],
        n=n,
        q=modes.q[:, ascending] * np.conj(scale),  # Hansen's time convention is the opposite
    )
    exists = every["n"] >= np.maximum(np.abs(every["m"]), 1)
    by_n, by_m = modes.power_by_n(), modes.power_by_m()[ascending]
    return {
        "modes": {name: column[exists] for name, column in every.items()},
        "power_by_n": {"n": n[1:], "share": by_n[1:] / by_n.sum()},
        "power_by_m": {"m": m, "share": by_m / by_m.sum()},
    }


def _cylindrical_modes(field: CylindricalFarField, scale: complex, k: float) -> dict[str, Table]:
    """Leach's a_n(h) and b_n(h), from his (2-43) and (2-44):

    F_θ = −2jk sin θ Σ jⁿ b_n exp(jnφ), and F_φ = −2k sin θ Σ jⁿ a_n exp(jnφ), at h = k cos θ.
    """
    count = math.ceil(2 * field.order / math.pi)
    cosines = (2 * np.arange(count) + 1) / count - 1
    (along_theta, along_phi), _ = field.modes(np.degrees(np.arccos(cosines)))
    factor = -scale * (-1j) ** (field.n % 4) / (2 * k * np.sqrt(1 - cosines**2))[:, None]
    power = field.power_by_mode()
    return {
        "modes": _flat(
            h_rad_m=k * cosines[:, None],
            n=field.n,
            a=factor * along_phi,
            b=-1j * factor * along_theta,
        ),
        "power_by_n": {"n": field.n, "share": power / power.sum()},
    }
