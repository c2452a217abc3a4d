"""How each figure of the beam is read from draws of the far field.

A gauge names the directions that it needs. It gives its intervals once the errors there are known.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from nfrange.analysis.cuts import EQUAL, TWIN, Cuts
from nfrange.analysis.figures import MainBeam, Patch
from nfrange.analysis.peak import Peak
from nfrange.analysis.sidelobes import path
from nfrange.budget.combine import COVERAGE, Combination, Indices
from nfrange.budget.intervals import interval, width_interval, withheld
from nfrange.budget.propagate import Directions
from nfrange.data.polarisation import circular
from nfrange.data.uncertainty import AngleInterval
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import ComplexArray, FloatArray, amplitude, decibels
from nfrange.transforms.far_field import intensity

Gauge = Callable[[Combination], dict[str, Any]]
"""Gives keys of an `Uncertainty`."""
_Strayed = Callable[[Combination], list[Peak]]

_RIVALS, _DIP_STEPS = 8, 360
_CUT_STEPS = 90, 360
"""The fewest and the most in half a turn."""
# In beamwidths beyond a half-power point.
_LADDER = np.array([0, 0.05, 0.1, 0.16, 0.24, 0.35, 0.5, 0.7])
_HALF, _SURE = math.sqrt(0.5), 0.02
_STENCIL = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


def gauges(beam: MainBeam, where: Directions, has_cross: bool) -> Iterator[Gauge]:
    """Those of the figures that exist, but for gain, directivity and the cuts' sidelobe."""
    yield (pointing := cache(_pointing(beam, where)))

    def strayed(errors: Combination) -> list[Peak]:
        """Where else the peak may be, on either side along each arc."""
        widths_deg = np.nan_to_num(np.diff(beam.arc_half_power_deg)[:, 0], nan=120)
        reach_deg = (pointing(errors)["pointing"].expanded_deg or 0) * widths_deg / widths_deg.max()
        theta, phi = beam.arcs.angles(*(_STENCIL[1:5] * reach_deg).T)
        return [replace(beam.peak, theta_deg=t, phi_deg=p) for t, p in zip(theta, phi, strict=True)]

    yield _beamwidth("beamwidth", beam, beam.cuts, beam.half_power_deg, where)
    yield _beamwidth("arc_beamwidth", beam, beam.arcs, beam.arc_half_power_deg, where)
    if beam.sidelobes.highest:
        yield _peak_sidelobe(beam, where)
    if beam.behind.valid.size:
        yield _front_to_back(beam, where, strayed)
    if has_cross:
        yield _axial_ratio(beam, where)
    if has_cross and beam.patch.valid[0, 0]:
        yield _cross_polar(beam, where, strayed)


def _most(errors: FloatArray) -> float:
    return float(np.quantile(np.abs(errors), COVERAGE))


def _spread(true: ComplexArray, drawn: ComplexArray) -> float:
    """The error of the greatest of some amplitudes, [component, direction], from their draws.

    One that is not well above the error may be the error itself, so all of that then counts.
    """
    size = np.linalg.norm(true, axis=0)
    along = _most(np.linalg.norm(drawn, axis=1).max(axis=1) - size.max())
    whole = _most(np.linalg.norm((drawn - true)[..., size.argmax()], axis=1))
    return max(along, whole) if size.max() < 2 * whole else along


def _level_spread(errors: Combination, at: Indices) -> float:
    """The error of the greatest amplitude in these directions, over the peak's."""
    drawn = errors.draws(np.append(0, at))
    peak = np.linalg.norm(drawn[..., :1], axis=1, keepdims=True)
    return _spread(errors.field[:, at], drawn[..., 1:] / peak)


def _with_shifts(spread: float, size: float, shifted: Iterable[float]) -> float:
    """Adds the change of an amplitude whose place is reckoned from a peak that is in doubt."""
    return math.hypot(spread, max((abs(one - size) for one in shifted), default=0))


def _sidelobe_reach(
    errors: Combination,
    at: Indices,
    levels: Iterable[float],
    dips: Iterable[float],
    others: Indices,
) -> tuple[float, float]:
    """Below and above the highest of these lobes, given the least |F|² on the way to each.

    A lobe that hardly stands out from the main beam's flank may be a ripple of the errors. One
    at the level that makes a main lobe may be that, and one of the `others`, which count as main
    lobes, may not be.
    """
    spread, sizes = _level_spread(errors, at), np.sqrt([*levels])
    standing = (
        size
        for size, dip in zip(sizes, dips, strict=True)
        if size - dip**0.5 > 3 * spread and np.abs(size - np.sqrt([TWIN, EQUAL])).min() > spread
    )
    above = spread
    for other in others[:, None]:
        size = float(np.linalg.norm(errors.field[:, other]))
        least = math.sqrt(EQUAL if size**2 >= EQUAL else TWIN)
        if size - _level_spread(errors, other) < least:
            above = max(above, least - sizes[0])
    return sizes[0] - next(standing, 0.0) + spread, above


def _peak_sidelobe(beam: MainBeam, where: Directions) -> Gauge:
    tops, levels = beam.sidelobes.directions[:_RIVALS], beam.sidelobes.levels[:_RIVALS]
    at, highest = where.add(*angles_deg(tops), on_beam=True), beam.sidelobes.highest
    peak = unit_vectors(beam.peak.theta_deg, beam.peak.phi_deg)[0]
    others = where.add(*angles_deg(beam.sidelobes.others[:_RIVALS]), on_beam=True)
    assert highest

    def read(errors: Combination) -> dict[str, Any]:
        dips = (path(beam.view, peak, top)[1].min() / beam.peak.level for top in tops)
        place = {"theta_deg": highest.theta_deg, "phi_deg": highest.phi_deg}
        reach = _sidelobe_reach(errors, at, levels, dips, others)
        return {"peak_sidelobe": interval("peak_sidelobe", highest.level_db, *reach, **place)}

    return read


def cut_sidelobe(beam: MainBeam, where: Directions) -> tuple[Gauge, int]:
    """The higher of the two cuts' highest, and its direction's index: 0 if there is none."""
    found = [(cut, lobes.highest_sidelobe) for cut, lobes in enumerate(beam.cut_lobes.values())]
    lobes = sorted(((cut, lobe) for cut, lobe in found if lobe), key=lambda one: -one[1].level)
    if not lobes:
        return (lambda errors: {"sidelobe": None}), 0
    offsets = np.array([lobe.offset_deg * np.eye(2)[cut] for cut, lobe in lobes])
    at = where.add(*beam.cuts.angles(*offsets.T), on_beam=True)
    others = where.add(*angles_deg(beam.sidelobes.others[:_RIVALS]), on_beam=True)

    def read(errors: Combination) -> dict[str, Any]:
        dips = (_dip(beam, cut, lobe.offset_deg) for cut, lobe in lobes)
        reach = _sidelobe_reach(errors, at, (lobe.level for _, lobe in lobes), dips, others)
        cut, lobe = lobes[0]
        place: dict[str, Any] = {"cut": beam.cuts.names[cut], "offset_deg": lobe.offset_deg}
        place["standard_db"] = errors.standard_db(lobe=int(at[0]))[2]
        return {"sidelobe": interval("sidelobe", decibels(lobe.level), *reach, **place)}

    return read, int(at[0])


def _dip(beam: MainBeam, cut: int, offset_deg: float) -> float:
    """The higher of the least levels on either side of a lobe, as far as the cut is valid."""
    ways = np.linspace(offset_deg, [0, math.copysign(360, offset_deg)], _DIP_STEPS).T
    level, valid = beam.cuts.levels(beam.view, cut, ways)
    return float(np.where(np.logical_and.accumulate(valid, axis=1), level, 1).min(axis=1).max())


def _front_to_back(beam: MainBeam, where: Directions, strayed: _Strayed) -> Gauge:
    at = where.add(beam.behind.theta_deg, beam.behind.phi_deg, on_beam=True)

    def read(errors: Combination) -> dict[str, Any]:
        value_db = 0.0 - decibels(intensity(errors.field[:, at]).sum(axis=0).max())
        backs = (beam.behind_of(peak) for peak in strayed(errors))
        levels = (intensity(b.e_theta) + intensity(b.e_phi) for b in backs if b.valid.size)
        sizes = (math.sqrt(level.max() / beam.peak.level) for level in levels)
        spread = _with_shifts(_level_spread(errors, at), amplitude(-value_db), sizes)
        return {"front_to_back": interval("front_to_back", value_db, spread, spread)}

    return read


def _cross_polar(beam: MainBeam, where: Directions, strayed: _Strayed) -> Gauge:
    patch, polarisation = beam.patch, beam.polarisation
    cross = np.abs(polarisation.parts(patch)[1]) * patch.valid
    # The strongest on each of several spokes, so that they do not all lie on one lobe.
    rings, spokes = cross.argmax(axis=0), np.argsort(-cross.max(axis=0))[: 2 * _RIVALS : 2]
    chosen = np.append(0, rings[spokes]), np.append(0, spokes)
    theta, phi = patch.theta_deg[chosen], patch.phi_deg[chosen]
    at = where.add(theta, phi)

    def ratios(fields: ComplexArray) -> ComplexArray:
        co, other = polarisation.parts(Patch(theta, phi, fields[:, 0], fields[:, 1], patch.valid))
        return np.asarray((other / co[:, :1])[:, None])

    def read(errors: Combination) -> dict[str, Any]:
        both = ratios(np.concatenate([errors.field[None, :, at], errors.draws(at)]))
        spread, value_db = _spread(both[0], both[1:]), polarisation.cross_polar_db(patch)
        others = (polarisation.cross_polar_db(beam.patch_about(peak)) for peak in strayed(errors))
        spread = _with_shifts(spread, amplitude(value_db), map(amplitude, others))
        return {"cross_polar": interval("cross_polar", value_db, spread, spread)}

    return read


def _axial_ratio(beam: MainBeam, where: Directions) -> Gauge:
    at = where.add(beam.peak.theta_deg, beam.peak.phi_deg)

    def read(errors: Combination) -> dict[str, Any]:
        fields = np.concatenate([errors.field[None, :, at], errors.draws(at)])
        weak, strong = sorted(circular(fields[:, :1], fields[:, 1:]), key=lambda x: abs(x.flat[0]))
        shares = weak / strong
        # A turn of the ellipse is no error, but near a circle its direction means nothing.
        spread = _spread(shares[0], shares[1:])
        return {"axial_ratio": interval("axial_ratio", beam.ellipse[0], spread, spread)}

    return read


def _beamwidth(
    key: str, beam: MainBeam, cuts: Cuts, half_power_deg: FloatArray, where: Directions
) -> Gauge:
    """A half-power point moves by the error of the level there, over the pattern's slope.

    On a broad beam it may be a ripple that dips to half power, and the true point far beyond.
    """
    edges = {}
    for cut, offsets in enumerate(half_power_deg):
        if np.isfinite(width_deg := float(np.ptp(offsets))):
            near = offsets[:, None] + width_deg / 20 * np.array([-1, 1])
            slopes = np.diff(np.sqrt(cuts.levels(beam.view, cut, near)[0]))[:, 0] * 10 / width_deg
            rungs = np.clip(offsets[:, None] + np.outer([-1, 1], width_deg * _LADDER), -180, 180)
            at = where.add(*cuts.angles(rungs * (1 - cut), rungs * cut), on_beam=True)
            edges[cuts.names[cut]] = (
                np.append(0, at),
                slopes,
                cuts.levels(beam.view, cut, rungs)[1],
                width_deg,
            )

    def read(errors: Combination) -> dict[str, Any]:
        found = {}
        for name, (at, slopes, valid, width_deg) in edges.items():
            sizes = np.linalg.norm(errors.draws(at), axis=1)
            true = np.linalg.norm(errors.field[:, at[1:]], axis=0).reshape(valid.shape)
            change = (sizes[:, 1:] / sizes[:, :1]).reshape(-1, *valid.shape) - true
            spread_deg = min(_most(np.diff(change[..., 0] / (slopes + 1e-300))), 360.0)
            found[name] = width_interval(width_deg, spread_deg, spread_deg)
            # Ripple may have raised the peak too, so the errors count twice.
            is_below = valid & (true + 2 * np.quantile(abs(change), COVERAGE, axis=0) < _HALF)
            if not is_below.any(axis=1).all():
                cause = "the level does not surely fall to half power within the valid region"
                found[name] = (
                    withheld(found[name], cause) if spread_deg > _SURE * width_deg else found[name]
                )
            elif (first := is_below.argmax(axis=1)).max() > 1:
                beyond_deg = width_deg * _LADDER[first].sum()
                found[name] = width_interval(width_deg, spread_deg, max(spread_deg, beyond_deg))
        return {key: found}

    return read


def _pointing(beam: MainBeam, where: Directions) -> Gauge:
    """The peak moves by the error's slope over the beam's curvature, or jumps to another ripple."""
    peak, radii_deg = beam.peak, np.diff(beam.arc_half_power_deg)[:, 0] / 2
    place = AngleInterval(theta_deg=peak.theta_deg, phi_deg=peak.phi_deg, expanded_deg=None)
    is_cone = 0 < beam.cone_deg < min(peak.theta_deg, 180 - peak.theta_deg)
    if is_cone or beam.sidelobes.has_equal_lobes:
        cause = "the pattern has no single peak"
        return lambda errors: {"pointing": withheld(place, cause)}
    radii_deg = np.minimum(np.nan_to_num(radii_deg, nan=60), 60)
    step_deg = min(radii_deg.min() / 4, 60 / beam.view.field.order)
    spokes = np.outer([0.15, 0.3, 0.5], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
    offsets = np.vstack(
        [step_deg * _STENCIL, np.column_stack([spokes.real, spokes.imag]) * radii_deg]
    )
    at = where.add(*beam.arcs.angles(*offsets.T))

    def read(errors: Combination) -> dict[str, Any]:
        fields = np.concatenate([errors.field[None, :, at], errors.draws(at)])
        level = np.log(intensity(fields).sum(axis=1) + 1e-300)
        here, east, west, north, south, one, other = level[0, : len(_STENCIL)]
        first, second = east + west - 2 * here, north + south - 2 * here
        twist = (one + other - 2 * here - first - second) / 2
        change = level[1:] - level[0]
        slope = np.array([change[:, 1] - change[:, 2], change[:, 3] - change[:, 4]]) / 2
        shift = np.linalg.pinv([[first, twist], [twist, second]]) @ slope
        moved_deg = np.minimum(step_deg * np.hypot(*shift), radii_deg.max())
        jumped_deg = np.hypot(*offsets.T)[level[1:].argmax(axis=1)]
        return {"pointing": place.replaced(expanded_deg=_most(np.maximum(moved_deg, jumped_deg)))}

    return read


def bands(beam: MainBeam, where: Directions) -> Gauge:
    """The interval of the total power at each angle of the two cuts."""
    steps = int(np.clip(2 * beam.view.field.order, *_CUT_STEPS))
    offset_deg = np.linspace(-180, 180, 2 * steps + 1)
    valid = np.array([beam.cuts.levels(beam.view, cut, offset_deg)[1] for cut in (0, 1)])
    which, index = np.nonzero(valid)
    at = where.add(*beam.cuts.angles(offset_deg[index] * (1 - which), offset_deg[index] * which))

    def read(errors: Combination) -> dict[str, Any]:
        found = np.full((3, *valid.shape), np.nan)
        found[:, valid] = errors.band_db(at)
        cuts = {}
        for cut, name in enumerate(beam.cuts.names):
            inside = np.flatnonzero(valid[cut])
            part = slice(inside[0], inside[-1] + 1) if inside.size else slice(0)
            columns = np.round([offset_deg[part], *found[:, cut, part]], 3).tolist()
            cuts[name] = {
                key: [None if math.isnan(value) else value for value in column]
                for key, column in zip(
                    ("offset_deg", "level_db", "lower_db", "upper_db"), columns, strict=True
                )
            }
        return {"cuts": cuts}

    return read
