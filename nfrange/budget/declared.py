"""The errors that a range's `[tolerances]` allow, as trials on the measured scan.

Every tolerance is a limit. An error that varies over the scan has an rms of its limit over √3.
"""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nfrange.analysis.near_field import NearField
from nfrange.analysis.view import View
from nfrange.budget.surface import corrugation, echo, tilted, undulation
from nfrange.budget.terms import Error, Origin, Trial
from nfrange.config.budget import Tolerances
from nfrange.geometry import Geometry
from nfrange.geometry.directions import angles_deg, as_components, as_vectors, unit_vectors
from nfrange.physics import ComplexArray, FloatArray, amplitude
from nfrange.probes import Probe
from nfrange.transforms.solvers import solver_for

RMS = 1 / math.sqrt(3)

# An echo below this fraction of the peak is not worth its two transforms.
_FAINT = 1e-5

_KEYS = {
    "probe_pattern": ("probe_pattern",),
    "probe_polarisation": ("probe_cross_polarisation",),
    "probe_gain": ("probe_and_input",),
    "probe_alignment": ("probe_pointing",),
    "normalisation": ("normalisation",),
    "mismatch": ("port_match", "cable_match"),
    "antenna_alignment": ("antenna_alignment",),
    "position_along": ("xy", "theta_zero"),
    "position_normal": ("z_systematic", "z_random", "distance", "axis_intersection"),
    "reflections": ("reflection",),
    "linearity": ("nonlinearity",),
    "phase": ("phase", "cable_flex"),
    "room": ("wall_reflection", "wall_distance"),
    "leakage": ("leakage",),
}
_OF_THE_THETA_AXIS = ("theta_zero", "axis_intersection")


@dataclass(frozen=True, eq=False)
class Baseline:
    """The measurement whose errors are tried."""

    samples: NearField
    probe: Probe
    view: View
    """Its far field, unscaled and in the scan's frame."""

    peak_level: float
    """That far field's greatest |F|²."""

    count: int
    """Of trials for each random error."""

    seed: int
    sense: FloatArray | float = 1.0
    """By φ: −1 where a sphere was scanned at negative θ."""

    aim: tuple[FloatArray, FloatArray] | None = None
    """Unit vectors of the peak and of the highest sidelobe, in the scan's frame."""

    by_comparison: bool = False

    def reading(self, values: ComplexArray) -> Trial:
        return Trial(self.samples.with_readings(values), self.probe)

    def draws(self, term: str, make: Callable[[np.random.Generator], ComplexArray]) -> Error:
        """Each term has its own stream, so that declaring one changes no other."""
        random = np.random.default_rng([self.seed, zlib.crc32(term.encode())])
        return Error(term, "sample", (self.reading(make(random)) for _ in range(self.count)))

    def stray(self, term: str, signals: Iterable[ComplexArray | float]) -> Error:
        """One of these signals is added, at an unknown phase."""
        values = self.samples.values
        return Error(
            term, "phasor", (self.reading(values + j * one) for one in signals for j in (1, 1j))
        )

    def noise(self, rms: float) -> Error:
        values = self.samples.values

        def noisy(random: np.random.Generator) -> ComplexArray:
            real, imaginary = random.normal(0, rms / math.sqrt(2), (2, *values.shape))
            return np.asarray(values + real + 1j * imaginary)

        return self.draws("dynamic_range", noisy)

    def drift(self, largest: float) -> Error:
        """A slow relative error, of its own in each rotation: they may be read hours apart."""

        def drifted(random: np.random.Generator) -> ComplexArray:
            count = len(self.samples.values)
            parts = np.array([undulation(self.samples, random) for _ in range(2 * count)])
            return np.asarray(
                self.samples.values * np.exp(largest * RMS * (parts[:count] + 1j * parts[count:]))
            )

        return self.draws("random", drifted)

    def reflections(self, fraction: float) -> Error:
        """A wave that crosses the gap three times, and is this fraction of the peak there."""
        values = self.samples.values
        return self.stray("reflections", [fraction * values * (values / self.samples.peak) ** 2])


class AlteredProbe(Probe):
    """`fraction` is the change at 60° from boresight, and grows as 1 − cos θ. `axes` turns it."""

    def __init__(self, probe: Probe, fraction: float = 0.0, axes: FloatArray | None = None) -> None:
        self.name = probe.name
        self._probe, self._fraction, self._axes = probe, fraction, axes

    def order(self, frequency_hz: float) -> int:
        return self._probe.order(frequency_hz) + bool(self._fraction)

    def at_distance(self, frequency_hz: float, distance_m: float, radius_m: float) -> Probe:
        near = self._probe.at_distance(frequency_hz, distance_m, radius_m)
        return AlteredProbe(near, self._fraction, self._axes)

    def field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        if self._axes is None:
            e_theta, e_phi = self._probe.field(frequency_hz, theta_deg, phi_deg)
        else:
            own = angles_deg(unit_vectors(theta_deg, phi_deg)[0] @ self._axes.T)
            vectors = as_vectors(*self._probe.field(frequency_hz, *own), *own) @ self._axes
            e_theta, e_phi = as_components(vectors, theta_deg, phi_deg)
        factor = 1 + 2 * self._fraction * (1 - np.cos(np.radians(theta_deg)))
        return e_theta * factor, e_phi * factor


def rotation(axis: int, angle_deg: float) -> FloatArray:
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.roll([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], axis, axis=(0, 1))


def declared_origins(limits: Tolerances, geometry: Geometry) -> dict[str, Origin]:
    given, examples, origins = limits.given, limits.example_keys, {}
    for term, keys in _KEYS.items():
        own = [key for key in keys if geometry.has_poles or key not in _OF_THE_THETA_AXIS]
        have, lack = (
            ", ".join(k for k in own if (k in given) is wanted) for wanted in (True, False)
        )
        note = f"from {have}" + f"; leaves out {lack}" * bool(lack)
        if copied := ", ".join(key for key in own if key in examples):
            origins[term] = Origin("example", f"{note}; still the example's: {copied}")
        elif have:
            origins[term] = Origin("declared", note)
        else:
            origins[term] = Origin("not assessed", f"declare {lack} in the range's [tolerances]")
    if "probe_and_input" in given and "normalisation" not in given:
        origins["normalisation"] = Origin("declared", "counted with the probe's gain")
    return origins


def example_keys(limits: Tolerances, terms: Iterable[str]) -> list[str]:
    """Lists the keys of these terms that are still the example's."""
    used = {key for term in terms for key in _KEYS.get(term, ())}
    return [key for key in limits.example_keys if key in used]


def declared_errors(baseline: Baseline, limits: Tolerances) -> Iterator[Error]:
    for errors in (_gain, _probe, _position, _periodic, _receiver, _room):
        yield from errors(baseline, limits)


def _gain(baseline: Baseline, limits: Tolerances) -> Iterator[Error]:
    is_direct = not baseline.by_comparison
    if is_direct and limits.probe_and_input_db is not None:
        own_db = limits.probe_and_input_db - (limits.normalisation_db or 0)
        yield Error("probe_gain", "limit", factors=(amplitude(own_db) - 1,))
    if is_direct and limits.normalisation_db is not None:
        yield Error("normalisation", "limit", factors=(amplitude(limits.normalisation_db) - 1,))
    if limits.port_match_db is not None and limits.cable_match_db is not None:
        port, cable = amplitude(limits.port_match_db), amplitude(limits.cable_match_db)
        # The antenna's joint; and the probe's and the through's, or else the standard's.
        for product in [port * cable, port * cable] + [cable * cable] * is_direct:
            yield Error("mismatch", "phasor", factors=(product, 1j * product))


def _probe(baseline: Baseline, limits: Tolerances) -> Iterator[Error]:
    samples, probe = baseline.samples, baseline.probe
    if limits.probe_pattern_db:
        altered = AlteredProbe(probe, amplitude(limits.probe_pattern_db) - 1)
        yield Error("probe_pattern", "limit", [Trial(samples.scan, altered)])
    if (cross_db := limits.probe_cross_polarisation_db) is not None:
        yield baseline.stray("probe_polarisation", [amplitude(cross_db) * samples.turned])
    if angle_deg := limits.probe_pointing_deg:
        angle = math.radians(angle_deg)
        # A tilted probe is not μ = ±1.
        tilts = (
            baseline.reading(tilted(samples, probe, bool(axis), angle))
            if not solver_for(samples.scan).takes_any_probe
            else Trial(samples.scan, AlteredProbe(probe, axes=rotation(axis, angle_deg)))
            for axis in (0, 1)
        )
        rolled = math.cos(angle) * samples.values + math.sin(angle) * samples.turned
        yield Error("probe_alignment", "limit", tilts)
        yield Error("probe_alignment", "limit", [baseline.reading(rolled)])
    if turn_deg := limits.antenna_alignment_deg:
        turns = [Trial(samples.scan, probe, rotation(axis, turn_deg)) for axis in range(3)]
        yield Error("antenna_alignment", "limit", turns)


def _position(baseline: Baseline, limits: Tolerances) -> Iterator[Error]:
    samples = baseline.samples
    smooth = partial(undulation, samples)
    if along_m := RMS * (limits.xy_m or 0):
        yield baseline.draws(
            "position_along", lambda r: samples.moved(along_m * smooth(r), along_m * smooth(r), 0)
        )
    bow_m, jitter_m = RMS * (limits.z_systematic_m or 0), RMS * (limits.z_random_m or 0)
    if bow_m or jitter_m:
        shape = samples.values.shape
        yield baseline.draws(
            "position_normal",
            lambda r: samples.moved(0, 0, bow_m * smooth(r) + r.normal(0, jitter_m, shape)),
        )
    if limits.distance_m:
        farther = samples.farther(limits.distance_m)
        yield Error("position_normal", "limit", [Trial(farther, baseline.probe, levels_only=True)])
    if samples.geometry.has_poles and limits.theta_zero_deg:
        values = samples.values + limits.theta_zero_deg * baseline.sense * samples.slopes[0]
        yield Error("position_along", "limit", [baseline.reading(values)])
    if samples.geometry.has_poles and limits.axis_intersection_m:
        values = samples.off_axis(limits.axis_intersection_m * baseline.sense)
        yield Error("position_normal", "limit", [baseline.reading(values)])


def _periodic(baseline: Baseline, limits: Tolerances) -> Iterator[Error]:
    """A systematic error may as well be a sinusoid, whose one lobe may be the highest sidelobe."""
    if baseline.aim is None or not (limits.xy_m or limits.z_systematic_m):
        return
    samples = baseline.samples
    wave = corrugation(samples, *baseline.aim)
    phases = wave.real, wave.imag
    if along_m := limits.xy_m:
        # Along the tangent over which the field changes the faster.
        u, v = np.eye(2)[np.argmax([np.linalg.norm(slope) for slope in samples.gradient])] * along_m
        trials = (baseline.reading(samples.moved(u * one, v * one, 0)) for one in phases)
        yield Error("position_along", "phasor", trials)
    if normal_m := limits.z_systematic_m:
        trials = (baseline.reading(samples.moved(0, 0, normal_m * one)) for one in phases)
        yield Error("position_normal", "phasor", trials)


def _receiver(baseline: Baseline, limits: Tolerances) -> Iterator[Error]:
    samples, values = baseline.samples, baseline.samples.values
    nepers = np.log(np.maximum(np.abs(values) / samples.peak, 1e-10))
    if limits.nonlinearity:
        bent = values * np.exp(limits.nonlinearity * nepers)
        yield Error("linearity", "limit", [baseline.reading(bent)])
    if limits.phase_deg:
        bent = values * np.exp(1j * math.radians(limits.phase_deg) * nepers / math.log(10))
        yield Error("phase", "limit", [baseline.reading(bent)])
    if flex := RMS * math.radians(limits.cable_flex_deg or 0):
        yield baseline.draws("phase", lambda r: values * np.exp(1j * flex * undulation(samples, r)))
    if limits.leakage_db is not None:
        yield baseline.stray("leakage", [amplitude(limits.leakage_db)])


def _room(baseline: Baseline, limits: Tolerances) -> Iterator[Error]:
    if limits.reflection:
        yield baseline.reflections(limits.reflection)
    if limits.wall_reflection_db is not None and (wall_m := limits.wall_distance_m):
        samples, level = baseline.samples, amplitude(limits.wall_reflection_db)
        walls = [(0, 1), (0, -1), (1, 1), (1, -1), (2, -1)]
        for row, side in walls + [(2, 1)] * (wall_m > samples.scan.distance_m):
            signal = level * echo(samples, baseline.view, baseline.probe, row, side * wall_m)
            if np.abs(signal).max() > _FAINT * samples.peak:
                yield baseline.stray("room", [signal])
