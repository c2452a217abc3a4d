"""One frequency's figures for a data sheet, with the keys and values of summary.json."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nfrange.analysis.cuts import (
    Cuts,
    Feature,
    Lobes,
    cone_width_deg,
    find_lobes,
    half_power_offsets,
)
from nfrange.analysis.peak import Peak
from nfrange.analysis.sidelobes import Sidelobes, find_sidelobes
from nfrange.analysis.view import View
from nfrange.data.polarisation import SENSES, Basis, as_slant, circular, ellipse
from nfrange.data.result import Lobe
from nfrange.geometry import Geometry
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray, decibels
from nfrange.transforms.far_field import intensity

POLARISATION_KEYS = (
    "axial_ratio_db",
    "tilt_deg",
    "slant_deg",
    "sense",
    "cross_polar_db",
    "cross_polar_basis",
)
"""The figures that need both of the probe's rotations."""

# Below this axial ratio a beam is taken to be meant as circularly polarised.
CIRCULAR_DB = 6.0
# A less likely basis is taken only if it lowers the cross-polar level by this much, above a floor.
_BETTER_DB, _PURE_DB = 1.0, -80.0
# No antenna that faces along z steers this near to its own plane.
_LEVEL_DEG = 15.0


@dataclass(frozen=True)
class Patch:
    """The field in some directions. For `Polarisation`, the first is the peak."""

    theta_deg: FloatArray
    phi_deg: FloatArray
    e_theta: ComplexArray
    e_phi: ComplexArray
    valid: BoolArray

    @classmethod
    def of(cls, view: View, theta_deg: FloatArray, phi_deg: FloatArray) -> "Patch":
        return cls(theta_deg, phi_deg, *view.at(theta_deg, phi_deg))

    def linear(self, basis: Basis) -> tuple[ComplexArray, ComplexArray]:
        return basis.linear(self.e_theta, self.e_phi, self.theta_deg, self.phi_deg)


_NOWHERE = Patch(
    np.empty(0), np.empty(0), np.empty(0, complex), np.empty(0, complex), np.empty(0, bool)
)


@dataclass(frozen=True)
class Polarisation:
    basis: Basis
    is_circular: bool

    def parts(self, patch: Patch) -> tuple[ComplexArray, ComplexArray]:
        """The component that is the stronger at the peak, and the other."""
        one, other = patch.linear(self.basis)
        if self.is_circular:
            one, other = circular(one, other)
        return (one, other) if abs(one.flat[0]) >= abs(other.flat[0]) else (other, one)

    def cross_polar_db(self, patch: Patch) -> float:
        co, cross = self.parts(patch)
        return decibels(intensity(cross)[patch.valid].max(initial=0) / intensity(co)[0, 0])


class MainBeam:
    """What the figures, and their uncertainties, are read from.

    With no `basis`, the cross-polar level is that of the nearest usual polarisation.
    """

    def __init__(
        self, view: View, peak: Peak, basis: Basis | None, geometry: Geometry, facing: str
    ) -> None:
        self.view, self.peak, self.cuts, self.arcs = view, peak, Cuts(peak), Cuts(peak, facing)
        self.half_power_deg, self.is_inside = half_power_offsets(view, self.cuts)
        self.arc_half_power_deg = (
            self.half_power_deg
            if self.cuts.is_like(self.arcs)
            else half_power_offsets(view, self.arcs)[0]
        )
        self.cone_deg = cone_width_deg(view, peak, self.half_power_deg)
        self.radii_deg = np.minimum(
            np.nan_to_num(np.diff(self.half_power_deg)[:, 0] / 2, nan=45), 45
        )
        self.patch = self.patch_about(peak)
        self.ellipse = self.ellipse_in(self.cuts.basis())
        bases, is_circular = _bases(view, self.cuts, geometry), self.ellipse[0] < CIRCULAR_DB
        if is_circular and len(bases) > 1:  # The level is the same in all; only the phase differs.
            bases = [self.cuts.basis()]
        self.usual = _usual_polarisation(self.patch, bases, is_circular)
        self.polarisation = (
            self.usual if basis is None else Polarisation(basis, basis.name == "circular")
        )

    def patch_about(self, peak: Peak) -> Patch:
        """Out to twice the half-power angles."""
        return Patch.of(self.view, *_spokes(Cuts(peak), 2 * self.radii_deg, 17))

    def ellipse_in(self, basis: Basis) -> tuple[float, float, float]:
        """The axial ratio in dB, the tilt and the sense, at the peak."""
        ratio_db, tilt_deg, sense = ellipse(*(part[0, :1] for part in self.patch.linear(basis)))
        return float(ratio_db[0]), float(tilt_deg[0]) + 0.0, float(sense[0])

    @cached_property
    def behind(self) -> Patch:
        return self.behind_of(self.peak)

    def behind_of(self, peak: Peak) -> Patch:
        """The valid directions of which the strongest is the back."""
        # The opposite direction, and the far side of the peak's cone about z.
        theta = np.array([180 - peak.theta_deg, peak.theta_deg])
        phi = np.full(2, peak.phi_deg + 180)
        upright = Cuts(peak).sideways and (
            self.cone_deg > 0 or self.usual.basis.name == "theta-phi"
        )
        used = self.view.at(theta, phi)[2] & [True, upright]
        return Patch.of(self.view, theta[used], phi[used]) if used.any() else _NOWHERE

    @cached_property
    def cut_lobes(self) -> dict[str, Lobes]:
        return {
            name: find_lobes(self.view, self.cuts, i, self.half_power_deg[i], self.cone_deg)
            for i, name in enumerate(self.cuts.names)
        }

    @cached_property
    def sidelobes(self) -> Sidelobes:
        found = [(cut, own.highest_sidelobe) for cut, own in enumerate(self.cut_lobes.values())]
        offsets = np.array([lobe.offset_deg * np.eye(2)[cut] for cut, lobe in found if lobe])
        in_cuts = unit_vectors(*self.cuts.angles(*offsets.reshape(-1, 2).T))[0]
        return find_sidelobes(self.view, self.peak, self.cone_deg, in_cuts)


def beam_figures(beam: MainBeam) -> dict[str, Any]:
    """Gives the beam's keys of a Result."""
    ratio_db, tilt_deg, sense = beam.ellipse
    behind = intensity(beam.behind.e_theta) + intensity(beam.behind.e_phi)
    asked, patch = beam.polarisation, beam.patch
    return {
        "beamwidth_deg": _widths(beam.cuts, beam.half_power_deg),
        "arc_beamwidth_deg": _widths(beam.arcs, beam.arc_half_power_deg),
        **_lobe_figures(beam.cut_lobes),
        "peak_sidelobe": beam.sidelobes.highest,
        "front_to_back_db": 0.0 - decibels(behind.max() / beam.peak.level) if behind.size else None,
        "axial_ratio_db": ratio_db,
        "tilt_deg": tilt_deg,
        "slant_deg": as_slant(beam.ellipse_in(beam.arcs.basis())[1]),
        "sense": SENSES[int(sense)],
        "cross_polar_db": asked.cross_polar_db(patch) if patch.valid[0, 0] else None,
        "cross_polar_basis": "circular" if asked.is_circular else asked.basis.label,
        "phase_centre_m": _phase_centre_m(beam.view, beam.cuts, beam.usual, beam.radii_deg),
    }


def _widths(cuts: Cuts, half_power_deg: FloatArray) -> dict[str, float | None]:
    widths = np.diff(half_power_deg)[:, 0].tolist()
    return {name: None if math.isnan(w) else w for name, w in zip(cuts.names, widths, strict=True)}


def _lobe_figures(lobes: dict[str, Lobes]) -> dict[str, Any]:
    def shown(feature: Feature | None) -> Lobe | None:
        if feature is None:
            return None
        return Lobe(offset_deg=feature.offset_deg, level_db=decibels(feature.level))

    return {
        "highest_sidelobe": {name: shown(cut.highest_sidelobe) for name, cut in lobes.items()},
        "first_sidelobes": {
            name: [*map(shown, cut.first_sidelobes)] for name, cut in lobes.items()
        },
        "first_nulls": {name: [*map(shown, cut.first_nulls)] for name, cut in lobes.items()},
    }


def _spokes(cuts: Cuts, radii_deg: FloatArray, rings: int) -> tuple[FloatArray, FloatArray]:
    """θ and φ on [ring, spoke] of an ellipse about the peak, which is the first ring."""
    spokes = np.exp(2j * np.pi * np.arange(24) / 24) * np.linspace(0, 1, rings)[:, None]
    return cuts.angles(radii_deg[0] * spokes.real, radii_deg[1] * spokes.imag)


def _bases(view: View, cuts: Cuts, geometry: Geometry) -> list[Basis]:
    """Those that may suit an antenna on this geometry, the likeliest first."""
    ludwig, upright = Basis("ludwig3", backward=cuts.peak.theta_deg > 90), Basis("theta-phi")
    likeliest = (
        [upright, ludwig] if abs(cuts.peak.theta_deg - 90) < _LEVEL_DEG else [ludwig, upright]
    )
    return [
        basis for basis in likeliest if basis.name in geometry.usual_bases(view.axes is not None)
    ]


def _usual_polarisation(patch: Patch, bases: list[Basis], is_circular: bool) -> Polarisation:
    """In the first basis that fits the beam about as well as any, at a multiple of 45°."""
    fits = []
    for basis in bases:
        co, cross = patch.linear(basis)
        tilt_deg = float(ellipse(co[0, :1], cross[0, :1])[1][0])
        steps = (round(tilt_deg / 45) + 1) % 4 - 1
        fits.append(Polarisation(replace(basis, tilt_deg=45 * steps), is_circular))
    levels_db = np.maximum([fit.cross_polar_db(patch) for fit in fits], _PURE_DB)
    return fits[int(np.argmax(levels_db <= levels_db.min() + _BETTER_DB))]


def _phase_centre_m(
    view: View, cuts: Cuts, polarisation: Polarisation, radii_deg: FloatArray
) -> list[float] | None:
    """The point about which the co-polar phase is flattest, by least squares weighted by power.

    Slopes of phase need no unwrapping, so they give a first answer; its residue is then small.
    """
    theta, phi = _spokes(cuts, radii_deg, 7)
    nudge = 0.5 / view.field.order
    theta = theta + nudge * np.array([0, 1, 0])[:, None, None]
    phi = phi + nudge * np.array([0, 0, 1])[:, None, None]
    patch = Patch.of(view, theta, phi)
    co, valid = polarisation.parts(patch)[0], patch.valid
    used = valid[0] & valid[1] & valid[2]
    if used[1:].mean() < 0.5:
        return None
    waves = view.wavenumber * unit_vectors(theta, phi)[0][:, used]
    # A ring stands for an area in proportion to its radius.
    weight = (np.abs(co[0]) * np.sqrt(np.arange(len(used)))[:, None])[used]
    co = co[:, used]
    centre = np.linalg.lstsq(
        ((waves[1:] - waves[0]) * weight[:, None]).reshape(-1, 3),
        (np.angle(co[1:] * co[0].conj()) * weight).ravel(),
    )[0]
    residue = co[0] * np.exp(-1j * waves[0] @ centre)
    centre += np.linalg.lstsq(
        np.column_stack([waves[0], np.ones(len(weight))]) * weight[:, None],
        np.angle(residue * residue.sum().conj()) * weight,
    )[0][:3]
    return [float(coordinate) for coordinate in centre]
