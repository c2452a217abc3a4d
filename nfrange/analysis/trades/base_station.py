"""A base-station antenna, in the frame of its mast: z′ is up, and x′ the middle of the sector."""

from dataclasses import replace

import numpy as np

from nfrange.analysis.cuts import Cuts, Feature, Lobes, find_lobes, half_power_offsets
from nfrange.analysis.peak import Peak
from nfrange.analysis.trades.readout import (
    Found,
    Rays,
    Readout,
    axis_vector,
    frame_about,
    ratio,
    resolving,
    worst_rays,
)
from nfrange.analysis.view import View
from nfrange.data.polarisation import Basis, as_slant, ellipse
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import ComplexArray, FloatArray, amplitude_db

_UPPER, _OUTSIDE = "upper_sidelobe_suppression_db", "reaches outside the valid region"
_FLANK_STEPS = 200


def mast_frame(peak: Peak, up: str, facing: str | None) -> FloatArray:
    """The sector faces the level axis that is nearest to the peak, unless `facing` names one."""
    if facing is None or facing[1] == up[1]:
        towards = unit_vectors(peak.theta_deg, peak.phi_deg)[0]
        level = (sign + axis for axis in "xyz" if axis != up[1] for sign in "+-")
        facing = max(level, key=lambda name: round(float(axis_vector(name) @ towards), 9))
    return frame_about(axis_vector(up), axis_vector(facing))


def base_station_figures(
    view: View, peak: Peak, frame: FloatArray, sector_deg: float, span_deg: float, has_cross: bool
) -> Found:
    """`span_deg` is how far above the peak its sidelobes count."""
    top, found = Rays.to(peak, frame), Found()
    upright = replace(view, axes=frame if view.axes is None else frame @ view.axes)
    own = replace(peak, theta_deg=float(top.polar_deg[0]), phi_deg=float(top.azimuth_deg[0]))
    cuts = Cuts(own, "+x")
    edges_deg = half_power_offsets(upright, cuts)[0][0]
    _downtilt(found, view, top, edges_deg)
    lobes = find_lobes(upright, cuts, 0, edges_deg, 0.0)
    _upper_sidelobes(found, view, top, lobes, edges_deg[0], span_deg)
    _null_fill(found, view, top, lobes.first_nulls[1], edges_deg[1])
    if has_cross:
        _discrimination(found, view, top, sector_deg)
    else:
        found.undetermined["sector_xpd_db"] = "it needs both rotations of the probe"
    return found


def _below(top: Rays, offset_deg: FloatArray) -> Rays:
    return Rays.of(top.frame, top.polar_deg + offset_deg, top.azimuth_deg)


def _over_the_peak(fields: ComplexArray, _: FloatArray) -> ComplexArray:
    """The first direction is the peak."""
    return np.asarray(fields[..., 1:] / np.linalg.norm(fields[..., :1], axis=1, keepdims=True))


def _downtilt(found: Found, view: View, top: Rays, edges_deg: FloatArray) -> None:
    """Midway between the half-power points, which a flat top leaves surer than the peak."""
    if not np.isfinite(edges_deg).all() or not _below(top, edges_deg).look(view)[1].all():
        found.undetermined["downtilt_deg"] = "a half-power point is not in the valid region"
        return
    rays, nudge_deg = top + _below(top, edges_deg), float(np.ptp(edges_deg)) / 100

    def levels(fields: ComplexArray) -> FloatArray:
        return np.asarray(np.linalg.norm(_over_the_peak(fields, edges_deg), axis=1))

    before, true, after = (
        levels((top + _below(top, edges_deg + side * nudge_deg)).look(view)[0][None])
        for side in (-1, 0, 1)
    )
    slopes = (after - before) / (2 * nudge_deg)

    def middle(fields: ComplexArray, _: FloatArray) -> FloatArray:
        moved = rays.polar_deg[1:] - (levels(fields) - true) / slopes
        return np.asarray(moved.mean(axis=1))[:, None, None]

    found.readouts.append(Readout.on("downtilt_deg", view, rays, middle))


def _shoulder_deg(view: View, top: Rays, edge_deg: float, null: Feature | None) -> float | None:
    """Where the beam's flank levels off on its way to a null: a lobe whose own null is filled in.

    A slight change would make it a lobe, so it counts as one.
    """
    if np.isnan(edge_deg):
        return None
    offset_deg = np.linspace(edge_deg, null.offset_deg if null else 8 * edge_deg, _FLANK_STEPS)
    fields, valid = _below(top, offset_deg).look(view)
    fall = -np.diff(amplitude_db(_length(fields))[np.logical_and.accumulate(valid)])
    here = fall[1:-1]
    is_least = (here < fall[:-2]) & (here <= fall[2:]) & (here > 0)
    found = np.flatnonzero(is_least & (here < np.maximum.accumulate(fall)[1:-1] / 2))
    return float(offset_deg[found[0] + 1 : found[0] + 3].mean()) if found.size else None


def _upper_sidelobes(
    found: Found, view: View, top: Rays, lobes: Lobes, edge_deg: float, span_deg: float
) -> None:
    null, lobe = lobes.first_nulls[0], lobes.first_sidelobes[0]
    start_deg = first_deg = _shoulder_deg(view, top, edge_deg, null)
    if start_deg is None and null:
        start_deg, first_deg = null.offset_deg, lobe.offset_deg if lobe else None
    if start_deg is None or (first_deg is None and start_deg <= -span_deg):
        found.undetermined[_UPPER] = "the valid region holds no sidelobe above the beam"
        return
    polar = top.polar_deg + resolving(view, min(-span_deg, first_deg or 0.0), start_deg)
    rays = worst_rays(view, top.frame, polar, top.azimuth_deg, lambda _, f: _length(f))
    if rays is None:
        found.undetermined[_UPPER] = f"upper_span {_OUTSIDE}"
    else:
        found.readouts.append(Readout.on(_UPPER, view, top + rays, _over_the_peak, on_beam=True))


def _length(fields: ComplexArray) -> FloatArray:
    return np.asarray(np.linalg.norm(fields, axis=0))


def _null_fill(found: Found, view: View, top: Rays, null: Feature | None, edge_deg: float) -> None:
    if (shoulder_deg := _shoulder_deg(view, top, edge_deg, null)) is not None:
        rays = _below(top, np.array([shoulder_deg]))
    elif null:  # An error moves the null, so its bottom is sought again nearby.
        nearby = np.linspace(-1, 1, 41) ** 3 * (null.offset_deg - edge_deg) / 4
        rays = _below(top, null.offset_deg + nearby)
        rays = rays[rays.look(view)[1]]
    else:
        found.undetermined["null_fill_db"] = "the valid region holds no null below the beam"
        return
    how = {"is_least": True, "on_beam": True}
    found.readouts.append(Readout.on("null_fill_db", view, top + rays, _over_the_peak, **how))


def _discrimination(found: Found, view: View, top: Rays, sector_deg: float) -> None:
    """Round the cone of the peak, for the multiple of 45° that is nearest to its polarisation."""
    vertical, level = top.look(view)[0]
    basis = Basis("theta-phi", as_slant(45.0 * round(float(ellipse(vertical, level)[1][0]) / 45)))

    def share(rays: Rays, fields: ComplexArray) -> ComplexArray:
        angles = rays.polar_deg, rays.azimuth_deg
        co, cross = basis.linear(fields[..., 0, :], fields[..., 1, :], *angles)
        return ratio(cross, co)

    azimuth = resolving(view, -sector_deg / 2, sector_deg / 2)
    rays = worst_rays(view, top.frame, top.polar_deg, azimuth, lambda r, f: np.abs(share(r, f)))
    found.facts |= {"sector_deg": sector_deg, "sector_slant_deg": basis.tilt_deg + 0.0}
    if rays is None:
        found.undetermined["sector_xpd_db"] = f"the sector {_OUTSIDE}"
    else:
        found.readouts.append(
            Readout.on("sector_xpd_db", view, rays, lambda f, _: share(rays, f)[:, None])
        )
