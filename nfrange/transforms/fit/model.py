"""The unknowns that stand for an antenna, and the quickest way from them to its samples."""

import hashlib
import math
import threading
from collections import OrderedDict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.geometry import Box
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import ComplexArray, FloatArray, wavelength_m, wavenumber
from nfrange.probes import Probe
from nfrange.probes.checks import gauss_legendre
from nfrange.transforms.fit.convolution import Convolution
from nfrange.transforms.fit.modes import ModeCoupling, Sphere
from nfrange.transforms.fit.probe_field import ProbeField
from nfrange.transforms.fit.solve import Coupling, Direct, Iterative, Matrix
from nfrange.transforms.fit.sources import SPACING, Radiation, Sources
from nfrange.transforms.fit.synthesis import ModePattern
from nfrange.transforms.spherical.response import ProbeOperator
from nfrange.units import format_frequency, format_position

# A direct solution costs the cube of the samples or of the unknowns, whichever are fewer.
_MOST_DIRECT, _MOST_DIRECT_ENTRIES = 3200, 40_000_000
MOST_ENTRIES = 300_000_000
MOST_ORDER = 500
_KEPT_BYTES = 250e6
_FEWEST_SAMPLES, _MOST_SOURCES = 12, 1_000_000
# In wavelengths, between the probe and the sources.
_LEAST_GAP, _GAP_FOR_MODES = 0.2, 1.5
# In wavelengths, beyond each face.
_HALO = 1.5
_GIVE_A_BOX = "Give the box that holds it, with --aut-size or the job's antenna.size"

Basis = Sources | Sphere


@dataclass(frozen=True)
class Region:
    """Where the sources may be: in a box, with perhaps a fixture's, or else within a radius."""

    radius_m: float
    box: Box | None = None
    fixture: Box | None = None

    needs_currents: bool = False

    halo: Box | None = None
    halo_weight: float = 0.0
    """A larger box, for what radiates beyond the declared one, and the strength of its sources."""

    @classmethod
    def of(
        cls, scan: Scan, points: Points, fixture: Box | None = None, currents: bool = False
    ) -> "Region":
        antenna, wavelength = scan.antenna, wavelength_m(float(scan.frequency_hz[0]))
        box = antenna.box or scan.rules.enclosure(scan.surface, points.position_m, wavelength)
        return cls(antenna.radius_m, box, fixture, currents or fixture is not None)

    def clearance_m(self, points: Points) -> FloatArray:
        if self.box is None:
            return np.asarray(np.linalg.norm(points.position_m, axis=1) - self.radius_m)
        boxes = filter(None, (self.box, self.fixture, self.halo))
        return np.asarray(np.min([box.clearance_m(points.position_m) for box in boxes], axis=0))

    def is_fixture_near(self, wavelength_m: float) -> bool:
        if not (self.box and self.fixture):
            return False
        apart_m = np.abs(np.subtract(self.box.centre_m, self.fixture.centre_m))
        gap_m = np.maximum(apart_m - np.add(self.box.size_m, self.fixture.size_m) / 2, 0)
        return bool(np.linalg.norm(gap_m) < wavelength_m)

    def widened(self, points: Points, wavelength_m: float) -> "Region | None":
        """Lengthens each side of the box by a wavelength, or by a quarter of the longest."""
        longest_m = max(self.box.size_m) if self.box else 0.0
        box = self._moved(max(wavelength_m, longest_m / 4) / 2, points, wavelength_m)
        return replace(self, box=box, needs_currents=True) if box else None

    def with_halo(self, weight: float, points: Points, wavelength_m: float) -> "Region | None":
        halo = self._moved(_HALO * wavelength_m, points, wavelength_m)
        return replace(self, needs_currents=True, halo=halo, halo_weight=weight) if halo else None

    def _moved(self, by_m: float, points: Points, wavelength_m: float) -> Box | None:
        """Moves each face outwards, unless that takes half of the room up to the probe."""
        if self.box is None or self.box.is_round:
            return None
        least_m = max(self.box.clearance_m(points.position_m).min() / 2, wavelength_m / 2)
        ends = self.box.corners_m[[0, -1]]
        for end, axis in np.ndindex(2, 3):
            trial = ends.copy()
            trial[end, axis] += (2 * end - 1) * by_m
            if Box.between(*trial).clearance_m(points.position_m).min() > least_m:
                ends = trial
        moved = Box.between(*ends)
        return None if np.allclose(moved.size_m, self.box.size_m) else moved


class Model:
    """An antenna's unknowns at one frequency, coupled to one probe at some poses."""

    def __init__(
        self,
        region: Region,
        points: Points,
        probe: Probe,
        frequency_hz: float,
        basis: Basis | None = None,
    ) -> None:
        self.region, self.points, self.frequency_hz = region, points, frequency_hz
        self.k = wavenumber(frequency_hz)
        gap_m = region.clearance_m(points)
        self._check(gap_m)
        self.basis = basis or self._basis()
        self._gap_m = float(gap_m.min())
        inner_m = 0.0 if region.box else region.radius_m
        self.probe = probe.at_distance(frequency_hz, inner_m + self._gap_m, inner_m)

    def _check(self, gap_m: FloatArray) -> None:
        region, where = self.region, format_frequency(self.frequency_hz)
        if gap_m[nearest := int(np.argmin(gap_m))] < _LEAST_GAP * wavelength_m(self.frequency_hz):
            place = ", ".join(
                format_position(round(x, 4), "m") for x in self.points.position_m[nearest].tolist()
            )
            what = "box" if region.box else f"radius of {format_position(region.radius_m, 'm')}"
            raise InputError(
                f"The probe at ({place}) is within the antenna's {what}, or too near it to be "
                f"modelled at {where}. Check the positions, the antenna's size and their units"
                + f". {_GIVE_A_BOX}"
                * (not region.box)
            )
        area = 0.0
        for box in filter(None, (region.box, region.fixture)):
            sides = np.array(box.size_m) * self.k / SPACING + 1
            area += 2 * sides @ np.roll(sides, 1)
        corner_m = np.linalg.norm(region.box.corners_m, axis=1).max() if region.box else 0
        if area > _MOST_SOURCES or self.k * (corner_m / 2 or region.radius_m) > MOST_ORDER:
            raise InputError(
                f"The antenna is too large, or too far from the origin, to be fitted at {where}. "
                "Check its size, its centre and their units, or scan it on a full grid"
            )

    def _basis(self) -> Basis:
        """Modes converge far sooner than sources, so they serve where samples abound all round."""
        region, points = self.region, self.points
        if region.box is None:
            return Sphere(self.k * region.radius_m)
        sources = Sources.on(self.k, region.box, region.fixture, region.halo, region.halo_weight)
        if region.needs_currents or _is_small(len(points), sources.count):
            return sources
        sphere, place = _round(sources), self.k * points.position_m - sources.centre
        abound = _is_clear(sphere, place) and len(points) > 1.3 * sphere.count
        return sphere if abound and _surround(place, sphere.order) else sources

    def coupling_at(self, points: Points) -> Coupling:
        """Gives the map from the unknowns to what the probe reads at any poses."""
        basis, shape = self.basis, (len(points), self.basis.count)
        if isinstance(basis, Sphere):
            return ModeCoupling(basis, self._operator, self.k, points)
        if math.prod(shape) > _MOST_DIRECT_ENTRIES / 4:
            is_lattice = self.region.box is not None and not (
                self.region.box.is_round or basis.part.any()
            )
            along = Convolution.suiting(basis, is_lattice, self.k, points)
            if along and along.entries < min(math.prod(shape) / 2, MOST_ENTRIES):
                return along.filled(self._field)
            place = self.k * points.position_m - basis.centre
            if math.prod(shape) > _MOST_DIRECT_ENTRIES and _is_clear(_round(basis), place):
                return _ThroughModes(basis, self._operator, self.k, points)
        if math.prod(shape) > MOST_ENTRIES:
            raise InputError(
                f"{shape[0]:,} samples at free poses this near to an antenna of {shape[1]:,} "
                "unknowns are too many to fit. Give a tighter box, keep the probe outside the "
                "sphere round that box, or keep its attitude the same along a plane"
            )
        return Matrix(basis.rows(self._field, self.k, points), shape)

    @cached_property
    def _field(self) -> ProbeField:
        return ProbeField.of(self.probe, self.frequency_hz)

    @cached_property
    def _operator(self) -> ProbeOperator:
        return ProbeOperator.of(self.probe, self.frequency_hz)

    @property
    def is_small(self) -> bool:
        return _is_small(len(self.points), self.basis.count)

    @property
    def size_bytes(self) -> float:
        """About what a direct solution holds. Any other is not kept beside another model."""
        shape = len(self.points), self.basis.count
        return 8 * math.prod(shape) + 24 * min(shape) ** 2 + 1e6 if self.is_small else math.inf

    @cached_property
    def coupling(self) -> Coupling:
        if self.is_small and isinstance(self.basis, Sources):
            rows = self.basis.rows(self._field, self.k, self.points)
            return Matrix(rows, (len(self.points), self.basis.count))
        return self.coupling_at(self.points)

    @cached_property
    def solver(self) -> Direct | Iterative:
        if len(self.points) < _FEWEST_SAMPLES:
            raise InputError(
                f"{len(self.points)} samples cannot determine a far field. Give the whole scan"
            )
        coupling = self.coupling
        if self.is_small and isinstance(coupling, ModeCoupling):
            coupling = Matrix(coupling.rows(), (len(self.points), self.basis.count))
        if self.is_small and isinstance(coupling, Matrix):
            return Direct(coupling, self.basis.spread)
        return self.iterative(_areas(self.points))

    def iterative(self, areas: FloatArray) -> Iterative:
        """Weighted by the area that each sample stands for, its power is about the antenna's."""
        scale = np.ones(self.basis.count)
        if isinstance(self.basis, Sphere) and isinstance(self.coupling, ModeCoupling):
            strength = self.coupling.strength / self.coupling.strength[0]
            scale = self.basis.each(np.maximum(self.basis.taper, 0.5) / np.maximum(strength, 0.03))
        weights = np.sqrt(np.maximum(areas / areas.mean(), 1e-3))
        return Iterative(self.coupling, weights[:, None], scale[:, None])


def _is_small(samples: int, unknowns: int) -> bool:
    return min(samples, unknowns) <= _MOST_DIRECT and samples * unknowns <= _MOST_DIRECT_ENTRIES


def _round(sources: Sources) -> Sphere:
    return Sphere(sources.radius, tuple(sources.centre))


def _is_clear(sphere: Sphere, place: FloatArray) -> bool:
    """Tells whether the sphere's modes give the field at these places about its centre."""
    least = max(sphere.radius + _GAP_FOR_MODES * 2 * math.pi, 1.1 * sphere.order)
    return sphere.radius < MOST_ORDER and bool(np.linalg.norm(place, axis=1).min() > least)


def _surround(place: FloatArray, order: int) -> bool:
    """Tells whether no direction is farther from the places than a step of the sampling rule."""
    every = unit_vectors(np.linspace(0, 180, order)[:, None], np.linspace(0, 360, 2 * order))[0]
    gaps = KDTree(place / np.linalg.norm(place, axis=1, keepdims=True)).query(every)[0]
    return bool(np.max(gaps) < math.pi / order)


def _areas(points: Points) -> FloatArray:
    """From the distance to each sample's 24th neighbour."""
    distances = KDTree(points.position_m).query(points.position_m, [min(24, len(points))])[0]
    areas = np.asarray(distances)[:, 0] ** 2 + 1e-18
    return np.asarray(np.minimum(areas, 30 * np.median(areas)))


class _ThroughModes:
    """From sources to their far field, its modes about their centre, and so to the samples."""

    def __init__(self, sources: Sources, probe: ProbeOperator, k: float, points: Points) -> None:
        self._sources, self._sphere = sources, _round(sources)
        order = self._sphere.order
        cosines, weights = gauss_legendre(order + 2)
        grid = np.degrees(np.arccos(cosines)), np.arange(2 * order + 2) * 180 / (order + 1)
        self._weights = weights[:, None] / len(grid[1])
        self._radiation = Radiation(sources.at - sources.centre, *grid, 1e-5)
        self._pattern = ModePattern(order, *grid)
        self._modes = ModeCoupling(self._sphere, probe, k, points)

    def forward(self, unknowns: NDArray[Any]) -> ComplexArray:
        fields = self._radiation.forward(self._sources.moments(unknowns)) * self._weights
        modes = [self._pattern.adjoint(field)[self._sphere.exists] for field in fields]
        return self._modes.forward(np.array(modes).T)

    def adjoint(self, samples: ComplexArray) -> ComplexArray:
        modes = self._modes.adjoint(samples).T
        fields = np.array([self._pattern.forward(self._sphere.unpacked(one)) for one in modes])
        return self._sources.gathered(self._radiation.adjoint(fields * self._weights))


class _Recent(threading.local):
    """The last models. Beam states and a budget's trials share one, and its factorisation."""

    def __init__(self) -> None:
        self.models: OrderedDict[tuple[object, ...], Model] = OrderedDict()


_recent = _Recent()


def model_for(region: Region, points: Points, probe: Probe, frequency_hz: float) -> Model:
    # The probe is known by its field, since each worker gets a copy of its own.
    field = probe.field(frequency_hz, np.arange(5.0, 180, 17)[:, None], np.arange(3.0, 360, 41))
    arrays = points.position_m, points.look, points.pol, *field
    digest = hashlib.blake2b(b"".join(one.tobytes() for one in arrays)).digest()
    key, models = (region, frequency_hz, digest), _recent.models
    if key not in models:
        while sum(one.size_bytes for one in models.values()) > _KEPT_BYTES:
            models.popitem(last=False)
        models[key] = Model(region, points, probe, frequency_hz)
    models.move_to_end(key)
    return models[key]
