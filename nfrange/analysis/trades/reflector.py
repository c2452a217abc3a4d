"""How well an aperture uses its area, and how much of its power is in its beam."""

import math

import numpy as np
from scipy.special import roots_legendre

from nfrange.analysis.cuts import Cuts, half_power_offsets
from nfrange.analysis.peak import Peak
from nfrange.analysis.trades.readout import Found, Rays, Readout, Sizes, frame_about
from nfrange.analysis.view import View
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.far_field import intensity

# The cone's whole angle is this many half-power beamwidths, unless it is given.
_BEAMWIDTHS = 2.5
_MOST_RINGS, _MOST_RINGS_IN_TRIALS = 700, 20


def reflector_figures(
    view: View, peak: Peak, area_m2: float | None, cone_deg: float | None, absolute: bool
) -> Found:
    """`cone_deg` is the half-angle about the peak that counts as the beam."""
    frame, found = frame_about(unit_vectors(peak.theta_deg, peak.phi_deg)[0]), Found()
    if area_m2:
        top, ideal = Rays.of(frame, 0, 0), area_m2 * view.wavenumber**2 / math.pi

        def of_gain(fields: ComplexArray, _: FloatArray) -> FloatArray:
            return np.asarray(intensity(fields).sum(axis=1, keepdims=True) / ideal)

        def of_directivity(fields: ComplexArray, power: FloatArray) -> FloatArray:
            return of_gain(fields, power) * 4 * math.pi / power[:, None, None]

        wanted: dict[str, Sizes] = {"aperture_efficiency": of_gain} if absolute else {}
        for key, sizes in (wanted | {"illumination_efficiency": of_directivity}).items():
            found.readouts.append(Readout.on(key, view, top, sizes, on_beam=True))

    if cone_deg is None:
        widest_deg = float(np.diff(half_power_offsets(view, Cuts(peak, "+z"))[0]).max())
        if math.isnan(widest_deg):
            found.undetermined["beam_efficiency"] = "the beam has no width: give beam_cone"
            return found
        cone_deg = min(_BEAMWIDTHS * widest_deg / 2, 180)
    found.facts["beam_cone_deg"] = cone_deg
    rings = math.ceil(0.7 * view.field.order * math.radians(cone_deg)) + 10
    if rings > _MOST_RINGS:
        found.undetermined["beam_efficiency"] = "beam_cone holds too many lobes: narrow it"
        return found
    rays, share = _in_cone(frame, cone_deg, rings)
    rim = Rays.of(frame, cone_deg, np.arange(360))
    fields, valid = (rays + rim).look(view)
    if not valid.all():
        found.undetermined["beam_efficiency"] = "the beam's cone reaches outside the valid region"
        return found
    value = share(fields[None, :, : len(rays.polar_deg)], np.array([view.power()])).item()
    fewer = _in_cone(frame, cone_deg, min(rings, _MOST_RINGS_IN_TRIALS))
    found.readouts.append(Readout("beam_efficiency", value, *fewer, on_beam=True))
    return found


def _in_cone(frame: FloatArray, cone_deg: float, rings: int) -> tuple[Rays, Sizes]:
    """Gauss's rule across the cone, and the trapezium rule round it."""
    nodes, weights = roots_legendre(rings)
    polar_deg, spokes = cone_deg * (nodes + 1) / 2, 3 * rings
    solid = weights * np.sin(np.radians(polar_deg)) * math.radians(cone_deg) * math.pi / spokes

    def share(fields: ComplexArray, power: FloatArray) -> FloatArray:
        inside = intensity(fields).sum(axis=1) @ solid.repeat(spokes)
        return np.asarray(inside / power)[:, None, None]

    return Rays.of(frame, polar_deg[:, None], np.arange(spokes) * 360 / spokes), share
