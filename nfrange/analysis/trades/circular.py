"""A circularly polarised antenna over the cone that it must cover."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from nfrange.analysis.peak import Peak
from nfrange.analysis.trades.readout import Found, Rays, Readout, ratio, resolving, worst_rays
from nfrange.analysis.view import View
from nfrange.data.polarisation import circular
from nfrange.data.trade import AgainstAngle, axial_ratio_db
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import ComplexArray, FloatArray, amplitude_db

Hand = Literal["right", "left"]
_Hands = Callable[[Rays, ComplexArray], tuple[ComplexArray, ComplexArray]]

_IN_COVERAGE = ("coverage_axial_ratio_db", "phase_centre_offset_m", "phase_centre_variation_m")
_LISTED_DEG = 5.0
_MOST_DIRECTIONS = 2_000_000
# Gregory's corrections to the trapezium rule.
_ENDS = np.array([[3 / 8], [7 / 6], [23 / 24]])


def _hands(hand: Hand) -> _Hands:
    def parts(rays: Rays, fields: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The wanted hand and the other, with the phase of Ludwig's third basis."""
        right, left = circular(fields[..., 0, :], fields[..., 1, :])
        turn = np.exp(1j * np.radians(rays.azimuth_deg))
        return (right * turn, left / turn) if hand == "right" else (left / turn, right * turn)

    return parts


def circular_figures(
    view: View,
    peak: Peak,
    frame: FloatArray,
    coverage_deg: float,
    hand: Hand | None,
    *,
    absolute: bool,
    has_cross: bool,
) -> Found:
    """The cone is about the frame's z′. With no `hand`, it is the stronger one at the peak."""
    in_cone = (*_IN_COVERAGE, *["coverage_gain_dbic"] * absolute)
    if not has_cross:
        cause = "it needs both rotations of the probe"
        return Found(undetermined=dict.fromkeys((*in_cone, *["gain_dbic"] * absolute), cause))
    top = Rays.to(peak, frame)
    right, left = np.abs(_hands("right")(top, top.look(view)[0]))
    hand = hand or ("right" if right[0] >= left[0] else "left")
    parts, found = _hands(hand), Found(facts={"hand": hand, "coverage_deg": coverage_deg})

    def gain(key: str, rays: Rays, **how: bool) -> Readout:
        return Readout.on(key, view, rays, lambda f, _: parts(rays, f)[0][:, None], **how)

    if absolute:
        found.readouts.append(gain("gain_dbic", top, on_beam=True))

    polar, listed = _rings(view, coverage_deg)
    reach = math.sin(math.radians(min(coverage_deg, 90)))
    azimuth = np.linspace(0, 360, max(len(resolving(view, 0, 360 * reach)), 73))
    if len(polar) * len(azimuth) > _MOST_DIRECTIONS:
        found.undetermined = dict.fromkeys(in_cone, "the coverage holds too many lobes: narrow it")
        return found
    grid = Rays.of(frame, polar[:, None], azimuth)
    fields, valid = grid.look(view)
    if not valid.all():
        found.undetermined = dict.fromkeys(in_cone, "the coverage reaches outside the valid region")
        return found

    def share(rays: Rays, fields: ComplexArray) -> ComplexArray:
        return ratio(*parts(rays, fields)[::-1])

    def search(badness: Callable[[Rays, ComplexArray], FloatArray]) -> Rays:
        rays = worst_rays(view, frame, polar, azimuth, badness, fields)
        assert rays
        return rays

    worst = search(lambda rays, f: np.abs(share(rays, f)))
    found.readouts.append(
        Readout.on("coverage_axial_ratio_db", view, worst, lambda f, _: share(worst, f)[:, None])
    )
    if absolute:
        weakest = search(lambda rays, f: -np.abs(parts(rays, f)[0]))
        found.readouts.append(gain("coverage_gain_dbic", weakest, is_least=True))

    wanted = parts(grid, fields)[0].reshape(len(polar), -1)
    centre_m, left_m, readouts = _phase_centre(view, grid, wanted, parts)
    found.readouts += readouts
    level_db = amplitude_db(wanted, 1 if absolute else math.sqrt(view.power() / (4 * math.pi)))
    shares = np.abs(share(grid, fields)).reshape(wanted.shape).max(axis=1)

    def column(values: FloatArray, digits: int) -> list[float]:
        return [round(float(value), digits) + 0.0 for value in values[listed]]

    found.facts["coverage_phase_centre_m"] = (centre_m @ frame).tolist()
    found.facts["against_angle"] = AgainstAngle(
        angle_deg=column(polar, 6),
        axial_ratio_db=column(np.array([axial_ratio_db(one) for one in shares]), 3),
        least_dbic=column(level_db.min(axis=1), 3),
        most_dbic=column(level_db.max(axis=1), 3),
        least_phase_m=column(left_m.min(axis=1), 8),
        most_phase_m=column(left_m.max(axis=1), 8),
    )
    return found


def _rings(view: View, coverage_deg: float) -> tuple[FloatArray, slice]:
    """Even angles from the axis, and those that are listed: ten or more, at most 5° apart."""
    count = max(math.ceil(coverage_deg / _LISTED_DEG - 1e-9), 10)
    finer = math.ceil((len(resolving(view, 0, coverage_deg)) - 1) / count)
    return np.linspace(0, coverage_deg, count * finer + 1), slice(None, None, finer)


def _phase_centre(
    view: View, grid: Rays, wanted: ComplexArray, parts: _Hands
) -> tuple[FloatArray, FloatArray, list[Readout]]:
    """Fits a point source's phase over the cone, with equal weight for equal solid angle.

    `wanted` is [ring, spoke], whose last spoke repeats the first. It gives the point in the grid's
    frame, the phase that is left as a length, and the readouts of the two.
    """
    path_m = np.unwrap(np.angle(wanted * wanted[0, 0].conj()), axis=0).ravel() / view.wavenumber
    weight = np.sin(np.radians(grid.polar_deg)).reshape(wanted.shape)
    weight[:3] *= _ENDS
    weight[-3:] *= _ENDS[::-1]
    weight[:, -1] = 0
    root = np.sqrt(weight.ravel())
    terms = np.column_stack([unit_vectors(grid.polar_deg, grid.azimuth_deg)[0], np.ones(root.size)])
    fitted = np.linalg.lstsq(terms * root[:, None], path_m * root)[0]
    left_m, offset_m = path_m - terms @ fitted, float(np.linalg.norm(fitted[:3]))

    rings, spokes = (np.rint(np.linspace(0, n - 1, 13)).astype(int) for n in wanted.shape)
    some = np.append((rings[:, None] * wanted.shape[1] + spokes).ravel(), np.abs(left_m).argmax())
    rays, true = grid[some], wanted.ravel()[some]
    fit = np.linalg.pinv(terms[some] * root[some, None]) * root[some]

    def change_m(fields: ComplexArray) -> FloatArray:
        return np.asarray(np.angle(parts(rays, fields)[0] * true.conj()) / view.wavenumber)

    def offset(fields: ComplexArray, _: FloatArray) -> FloatArray:
        moved_m = np.linalg.norm(change_m(fields) @ fit[:3].T, axis=1)
        return np.asarray(offset_m + moved_m)[:, None, None]

    def variation(fields: ComplexArray, _: FloatArray) -> FloatArray:
        change = change_m(fields)
        return np.asarray(left_m[some] + change - change @ fit.T @ terms[some].T)[:, None]

    return (
        fitted[:3],
        left_m.reshape(wanted.shape),
        [
            Readout("phase_centre_offset_m", offset_m, rays, offset),
            Readout("phase_centre_variation_m", float(np.abs(left_m).max()), rays, variation),
        ],
    )
