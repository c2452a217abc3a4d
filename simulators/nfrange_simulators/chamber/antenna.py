"""The antenna under test, as the job describes it."""

import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Protocol

import numpy as np

from nfrange.config.job import JobTables
from nfrange.config.simulation import BuiltinAntenna
from nfrange.errors import InputError
from nfrange.formats.suffixes import TABLE_SUFFIXES, holds_pattern
from nfrange.geometry import AntennaSize
from nfrange.physics import FloatArray, wavenumber
from nfrange.units import format_frequency, format_position
from nfrange_simulators.chamber.antennas import (
    DEFAULT_TAPER_DB,
    DEFAULTS,
    Elements,
    builtin_antenna,
)
from nfrange_simulators.chamber.design import DesignAntenna
from nfrange_simulators.chamber.design_files import read_design
from nfrange_simulators.chamber.dipole_table import read_dipole_table
from nfrange_simulators.chamber.dipoles import Beam, DipoleField, Dipoles, Radiator, unit_vectors

# Each takes about 400 bytes in a field's tables.
_DIPOLES_KEPT = 500_000


class Antenna(Protocol):
    """Lossless and matched, so that |F|² is its gain and its directivity."""

    radius_m: float
    warnings: tuple[str, ...]

    def radiator(self, frequency_hz: float, beam: Beam) -> Radiator: ...


class DipoleAntenna:
    """Steered by true time delay, so that the beam stays put across the band."""

    def __init__(self, elements: Elements, name: str) -> None:
        self._elements, self._name = elements, name
        self.radius_m = float(np.linalg.norm(elements.positions_m, axis=1).max())
        self.warnings = elements.warnings
        self._scales: dict[tuple[float, Beam], float] = {}
        self._field = lru_cache(_DIPOLES_KEPT // len(elements.feed_m))(self._build)

    def radiator(self, frequency_hz: float, beam: Beam) -> Radiator:
        return self._field(frequency_hz, beam)

    def _build(self, frequency_hz: float, beam: Beam) -> DipoleField:
        elements, k = self._elements, wavenumber(frequency_hz)
        delay_m = elements.feed_m
        if beam is not None:
            delay_m = delay_m + elements.positions_m @ unit_vectors(*beam)[0]
        moments = elements.moments * np.exp(-1j * k * delay_m)[:, None]
        if (frequency_hz, beam) not in self._scales:
            gain = DipoleField(Dipoles(elements.positions_m, moments), k).mean_gain()
            if not gain > 1e-12 * np.sum(np.abs(moments) ** 2):
                raise InputError(
                    f"{self._name}: the dipoles cancel, and radiate nothing at "
                    f"{format_frequency(frequency_hz)}. Check their positions and signs"
                )
            self._scales[frequency_hz, beam] = 1 / math.sqrt(gain)
        moments *= self._scales[frequency_hz, beam]
        return DipoleField(Dipoles(elements.positions_m, moments), k)


def antenna_of(job: JobTables) -> Antenna:
    simulation = job.simulation
    source = simulation.antenna or DEFAULTS[job.scan.geometry]
    if simulation.taper_db is not None and source not in ("array", "aperture", "column"):
        raise InputError(
            f"simulation.taper: the antenna {source} has its own illumination. "
            'Remove the key, or set antenna to "array", "aperture" or "column"'
        )
    if isinstance(source, Path) and (simulation.aperture_m or simulation.centre_m):
        raise InputError(
            f"simulation: {source} has its own size and place. Remove aperture and centre"
        )
    if isinstance(source, Path) and (
        source.suffix.lower() not in TABLE_SUFFIXES or holds_pattern(source)
    ):
        if simulation.steer or simulation.dead_elements:
            raise InputError(
                f"simulation: {source} is a pattern, and has no elements to steer or switch off. "
                "Remove steer and dead_elements, or use a dipole table"
            )
        return DesignAntenna(read_design(source, job.scan.frequency_hz), job)
    if isinstance(source, Path):
        elements = read_dipole_table(source)
        warnings = _check_fit(source, elements.positions_m, job)
    else:
        taper_db = DEFAULT_TAPER_DB if simulation.taper_db is None else simulation.taper_db
        size = _true_size(source, job)
        elements = builtin_antenna(source, size, job.scan.frequency_hz[-1], taper_db)
        centre_m = simulation.centre_m or job.antenna.centre_m or (0.0, 0.0, 0.0)
        elements = replace(elements, positions_m=elements.positions_m + centre_m)
        warnings = elements.warnings
        if any(centre_m) or simulation.aperture_m:
            warnings += _check_fit(Path(f"the simulated {source}"), elements.positions_m, job)
    alive = np.ones(len(elements.feed_m), bool)
    for position_m in simulation.dead_elements:
        distance_m = np.linalg.norm(elements.positions_m - position_m, axis=1)
        alive[np.all(elements.positions_m == elements.positions_m[distance_m.argmin()], 1)] = False
    if not alive.any():
        raise InputError("simulation.dead_elements: no element is left to radiate. Name fewer")
    return DipoleAntenna(
        Elements(
            elements.positions_m[alive], elements.moments[alive], elements.feed_m[alive], warnings
        ),
        str(source),
    )


def _true_size(name: BuiltinAntenna, job: JobTables) -> AntennaSize:
    """Gives the simulation's own aperture; or else the job's; or else the face of its box."""
    if aperture_m := job.simulation.aperture_m:
        radius_m = math.hypot(*aperture_m)
        return AntennaSize(radius_m=radius_m, width_m=aperture_m[0], height_m=aperture_m[1])
    if job.antenna.aperture_m or not job.antenna.size_m:
        return job.antenna.size
    face_m = job.antenna.size_m[1:] if name == "column" else job.antenna.size_m[:2]
    width_m, height_m = (max(side_m, 1e-6) for side_m in face_m)
    return replace(job.antenna.size, width_m=width_m, height_m=height_m)


def _check_fit(path: Path, positions_m: FloatArray, job: JobTables) -> tuple[str, ...]:
    """Refuses dipoles that the probe would hit, and warns of those outside the job's size."""
    x, y, z = positions_m.T
    axial_m = float(np.hypot(x, y).max())
    radius_m = float(np.hypot(np.hypot(x, y), z).max())
    reach_m = {"planar": float(z.max()), "cylindrical": axial_m, "spherical": radius_m}
    if (reach := reach_m[job.scan.geometry]) >= job.scan.distance_m or radius_m > 1e4:
        raise InputError(
            f"{path}: its dipoles reach {format_position(max(reach, radius_m), 'm')} from the "
            f"origin, and the probe is at {format_position(job.scan.distance_m, 'm')}. "
            "Check that the positions are in metres, or increase scan.distance"
        )
    size = job.antenna.size
    for key, needed_m, given_m in (
        ("radius", radius_m, size.radius_m),
        ("cylinder_radius", axial_m, size.axial_radius_m),
    ):
        if needed_m > given_m * 1.001:
            return (
                f"The dipoles of {path.name} need an antenna.{key} of "
                f"{format_position(needed_m, 'm')}, but the job gives "
                f"{format_position(given_m, 'm')}. The scan may be too coarse or too small.",
            )
    return ()


def peak_gain(radiator: Radiator, radius_rad: float) -> float:
    """The greatest |F|²: the best few directions of a grid finer than any lobe, then zoomed in."""
    step = math.pi / (1.5 * radius_rad + 12)
    theta = np.linspace(0, 180, math.ceil(math.pi / step) + 1)[:, None]
    phi = np.linspace(0, 360, math.ceil(2 * math.pi / step), endpoint=False)
    directions = unit_vectors(theta, phi)[0].reshape(-1, 3)

    def gain(vectors: FloatArray) -> FloatArray:
        return np.asarray(np.sum(np.abs(radiator.far_field(vectors)) ** 2, axis=1))

    coarse = gain(directions)
    starts: list[FloatArray] = []
    while len(starts) < 12 and coarse.max() > 0:
        starts.append(directions[coarse.argmax()])
        coarse[directions @ starts[-1] > math.cos(1.5 * step)] = 0
    best = np.array(starts)
    cube = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    for zoom in range(1, 16):
        near = best[:, None] + cube * step * 0.6**zoom
        near /= np.linalg.norm(near, axis=2, keepdims=True)
        gains = gain(near.reshape(-1, 3)).reshape(len(best), -1)
        best = near[np.arange(len(best)), gains.argmax(axis=1)]
    return float(gains.max())
