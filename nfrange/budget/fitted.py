"""The budget's view of samples that are no grid: their fit stands in for a grid's neighbours."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from nfrange.analysis.near_field import NearField
from nfrange.analysis.view import View
from nfrange.budget.declared import Baseline
from nfrange.budget.measured import Evidence, Finding
from nfrange.budget.terms import Error, Origin
from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.data.selection import coordinates, displaced
from nfrange.data.steps import IndexArray
from nfrange.geometry.base import Poses
from nfrange.physics import ComplexArray, FloatArray, amplitude_db, wavenumber
from nfrange.probes import Probe
from nfrange.transforms.fit import FittedFarField, fitted_model

# In radians of phase. Less would show the round-off of single precision.
_STEP = 0.02
# A smaller excess over the receiver's noise is within the estimate's own scatter.
_EXCESS = 1.25


class FittedSamples(NearField):
    """One frequency's samples at any poses. Fields are [1, 1, point]."""

    def __init__(self, scan: Scan, probe: Probe, field: FittedFarField) -> None:
        self.scan, self.values, self.geometry = scan, scan.samples[:, None], scan.rules
        self.frequency_hz = float(scan.frequency_hz[0])
        self.k = wavenumber(self.frequency_hz)
        self._model = fitted_model(scan, probe, field.region)[0]
        self._unknowns = field.solution.unknowns

    def _read_at(self, points: Points) -> ComplexArray:
        return self._model.coupling_at(points).forward(self._unknowns).T[None]

    @cached_property
    def _fitted(self) -> ComplexArray:
        return self._read_at(self.scan.points)

    def with_readings(self, values: ComplexArray) -> Scan:
        return replace(self.scan, values=values.reshape(1, -1))

    @cached_property
    def poses(self) -> Poses:
        return self.geometry.poses_at(*(one[None] for one in coordinates(self.scan)))

    def from_rotations(self, pair: ComplexArray) -> ComplexArray:
        along = (np.sum(self.scan.points.pol * one, -1) for one in (self.poses.u, self.poses.v))
        return np.asarray(sum(share * one for share, one in zip(along, pair, strict=True)))[None]

    def rows(self, axis: int) -> tuple[int, IndexArray]:
        across = np.round(coordinates(self.scan)[1 - axis], 6)
        lines, which = np.unique(across, return_inverse=True)
        return len(lines), which

    @cached_property
    def turned(self) -> ComplexArray:
        return self._read_at(self.scan.points.rolled())

    @cached_property
    def slopes(self) -> list[ComplexArray]:
        step_m = _STEP / self.k
        step_deg = math.degrees(step_m / self.scan.distance_m)
        steps = np.diag([step_m if axis.unit == "m" else step_deg for axis in self.geometry.axes])
        return [
            (self._read_at(displaced(self.scan, *step, 0)) - self._fitted) / step.max()
            for step in steps
        ]

    def _along(self, direction: FloatArray) -> ComplexArray:
        points, step_m = self.scan.points, _STEP / self.k
        moved = replace(points, position_m=points.position_m + step_m * direction[0])
        return (self._read_at(moved) - self._fitted) / step_m

    @cached_property
    def gradient(self) -> tuple[ComplexArray, ComplexArray]:
        return self._along(self.poses.u), self._along(self.poses.v)

    @cached_property
    def _outward(self) -> ComplexArray:
        return self._along(self.poses.normal)

    def moved(
        self, u_m: FloatArray | float, v_m: FloatArray | float, normal_m: FloatArray | float
    ) -> ComplexArray:
        # What a wave along the normal would do is taken exactly, and the rest to first order.
        rest = self._outward + 1j * self.k * self._fitted
        shifted = self.values + normal_m * rest
        if np.any(u_m) or np.any(v_m):
            shifted = shifted + u_m * self.gradient[0] + v_m * self.gradient[1]
        return np.asarray(shifted * np.exp(-1j * self.k * normal_m))

    def farther(self, distance_m: float) -> Scan:
        return self.with_readings(self.moved(0, 0, distance_m))

    def off_axis(self, miss_m: FloatArray | float) -> ComplexArray:
        theta = np.radians(coordinates(self.scan)[0])
        return self.moved(miss_m * np.cos(theta), 0, miss_m * np.sin(theta))


def fit_findings(
    baseline: Baseline, field: FittedFarField, view: View, evidence: Evidence
) -> Iterator[Finding]:
    """Gives what stands for aliasing and truncation, and the misfit beyond the receiver's noise.

    `view` is the one whose figures are assessed.
    """
    samples, misfit = baseline.samples, field.solution.misfit
    missed = [replace(view, field=one) for one in field.undetermined()]
    note = "what the poses leave undetermined, by fitting random antennas of the same size"
    # The fit may put too much power where the samples do not reach, as well as too little.
    invented = Error("truncation", "estimate", powers=(field.unsupported_share() / 2,))
    errors = [Error("truncation", "estimate", views=missed), invented]
    yield "truncation", Origin("simulated", note), errors
    if field.check is None:
        yield "aliasing", Origin("simulated", "counted with truncation"), []
    else:
        level_db = -amplitude_db(field.check, samples.peak)
        origin = Origin("measured", f"the fit misses its check points by {level_db:.0f} dB down")
        # An error of the samples has the same share of the power in the far field.
        excess = math.sqrt(max(field.check**2 - (evidence.noise or 0) ** 2, 0)) / field.signal
        yield (
            "aliasing",
            origin,
            [Error("aliasing", "estimate", stray=excess * _spread(baseline, field))],
        )
    if misfit > _EXCESS * (evidence.noise or 0):
        note = f"the fit leaves a floor {-amplitude_db(misfit, samples.peak):.0f} dB down"
        yield "dynamic_range", Origin("measured", note, from_scan=True), [baseline.noise(misfit)]
    # Noise averages out over many samples. What an echo or a wrong pose leaves need not.
    if (unknown := misfit**2 - (_EXCESS * (evidence.noise or 0)) ** 2) > 0:
        error = Error(
            "room", "estimate", stray=math.sqrt(unknown) / field.signal * _spread(baseline, field)
        )
        yield "room", Origin("measured", "what the fit does not explain", from_scan=True), [error]


def _spread(baseline: Baseline, field: FittedFarField) -> float:
    """The rms of the far field over the supported directions, relative to its peak."""
    solid_angle = 4 * math.pi * max(field.support.share, 0.01)
    return math.sqrt(min(field.power() / solid_angle / baseline.peak_level, 1))
