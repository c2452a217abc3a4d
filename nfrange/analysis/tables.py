"""One frequency's further results as tables: other bases, other grids, and mode coefficients.

A table over a grid runs through its second axis fastest.
"""

import math
from typing import Any

import numpy as np

from nfrange.analysis.view import View
from nfrange.data.pattern import Table
from nfrange.data.polarisation import Basis, circular, ellipse
from nfrange.data.scan import Scan
from nfrange.geometry.directions import angles_deg
from nfrange.physics import ComplexArray, FloatArray, wavelength_m
from nfrange.transforms.cylindrical import CylindricalFarField
from nfrange.transforms.far_field import Components
from nfrange.transforms.fit import FittedFarField
from nfrange.transforms.fit.sources import FIXTURE, HALO, Sources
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


def currents_table(view: View) -> Table:
    """Gives a fit's sources as electric and magnetic dipoles, in the scan's own frame.

    With time as exp(+jωt), each radiates the far field (r̂ × (r̂ × j) + r̂ × m) exp(jk r̂·r).
    """
    field = view.field
    assert isinstance(field, FittedFarField)
    sources = field.basis
    assert isinstance(sources, Sources)
    moments = sources.moments(field.solution.unknowns)[0] * view.scale
    shown = sources.part != HALO
    vectors = {
        "{}_m": sources.at.T / view.wavenumber,
        "normal_{}": sources.normal.T + 0.0,
        "j_{}": -moments[:3],
        "m_{}": moments[3:],
    }
    return {
        name.format(axis): one[shown]
        for name, three in vectors.items()
        for axis, one in zip("xyz", three, strict=True)
    } | {"fixture": sources.part[shown] == FIXTURE}


def mode_tables(view: View) -> dict[str, Table]:
    """The coefficients, in the scan's own frame, and the share of the power in each order."""
    field = view.field
    if isinstance(field, SphericalFarField):
        return {"modes": _spherical_modes(field, view.scale), **mode_power_tables(view)}
    assert isinstance(field, CylindricalFarField)
    modes = _cylindrical_modes(field, view.scale, view.wavenumber)
    return {"modes": modes, **mode_power_tables(view)}


def mode_power_tables(view: View) -> dict[str, Table]:
    """Gives the share of the power in each order."""
    field = view.field
    if isinstance(field, SphericalFarField):
        modes, ascending = field.modes, np.argsort(field.modes.m)
        found = {
            "n": (np.arange(1, modes.order + 1), modes.power_by_n()[1:]),
            "m": (modes.m[ascending], modes.power_by_m()[ascending]),
        }
    else:
        assert isinstance(field, CylindricalFarField)
        found = {"n": (field.n, field.power_by_mode())}
    return {
        f"power_by_{name}": {name: order, "share": power / power.sum()}
        for name, (order, power) in found.items()
    }


def plane_waves(scan: Scan, least: int) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Gives kx/k, ky/k and the spectrum [χ, kx, ky] of a plane's first frequency, uncorrected."""
    shape = [max(least, len(axis)) for axis in scan.axes.values()]
    # With time as exp(+jωt) a wave goes as exp(−jk·r), so the inverse transform finds it at +k.
    waves = np.fft.fftshift(np.fft.ifft2(scan.values[0], shape), (1, 2))
    u, v = (
        np.fft.fftshift(np.fft.fftfreq(count, axis[1] - axis[0]))
        * wavelength_m(scan.frequency_hz[0])
        for count, axis in zip(shape, scan.axes.values(), strict=True)
    )
    return u, v, waves


def _spherical_modes(field: SphericalFarField, scale: complex) -> Table:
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
    return {name: column[exists] for name, column in every.items()}


def _cylindrical_modes(field: CylindricalFarField, scale: complex, k: float) -> Table:
    """Leach's a_n(h) and b_n(h), from his (2-43) and (2-44):

    F_θ = −2jk sin θ Σ jⁿ b_n exp(jnφ), and F_φ = −2k sin θ Σ jⁿ a_n exp(jnφ), at h = k cos θ.
    """
    count = math.ceil(2 * field.order / math.pi)
    cosines = (2 * np.arange(count) + 1) / count - 1
    (along_theta, along_phi), _ = field.modes(np.degrees(np.arccos(cosines)))
    factor = -scale * (-1j) ** (field.n % 4) / (2 * k * np.sqrt(1 - cosines**2))[:, None]
    return _flat(
        h_rad_m=k * cosines[:, None], n=field.n, a=factor * along_phi, b=-1j * factor * along_theta
    )
