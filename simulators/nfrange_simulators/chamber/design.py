"""A user's own design, known by its far field, as the antenna under test."""

import math
from functools import lru_cache

import numpy as np

from nfrange.config.job import JobTables
from nfrange.errors import InputError
from nfrange.geometry import mode_order
from nfrange.physics import ComplexArray, FloatArray, wavelength_m, wavenumber
from nfrange.units import format_frequency, format_position
from nfrange_simulators.chamber.design_files import Design
from nfrange_simulators.chamber.dipoles import Beam, DipoleField, Dipoles, Radiator
from nfrange_simulators.chamber.fitting import Layout, spiral
from nfrange_simulators.chamber.modes import ModeField

_MOST_UNKNOWNS = 3000
_COEFFICIENTS_KEPT = 30_000_000
_WARNED_OF_DB = -45.0
_REFUSED_DB = -15.0
_PITCH_RAD = 0.9 * math.pi
_RIDGE = 1e-4
_HUYGENS_SOURCES = np.array([[1.0, 0, 0, 0, 1, 0], [0, 1, 0, -1, 0, 0]])


class _StandIn:
    """The design's own far field, with the near field of the dipoles that stand for it."""

    def __init__(self, modes: ModeField, dipoles: DipoleField) -> None:
        self._modes, self._dipoles = modes, dipoles

    def near_field(self, points_m: FloatArray) -> ComplexArray:
        return self._dipoles.near_field(points_m)

    def far_field(self, directions: FloatArray) -> ComplexArray:
        return self._modes.far_field(directions)


class DesignAntenna:
    """Its near field is a sum of spherical waves, which converges only outside its sphere.

    Where a plane or a cylinder cuts that sphere, dipoles that fit the pattern stand for it.
    """

    def __init__(self, design: Design, job: JobTables) -> None:
        self._design, self._job = design, job
        self.radius_m = job.antenna.size.radius_m
        self.warnings = design.warnings
        if job.beams:
            self.warnings += (f"{design.name} cannot be steered: every beam state is the same.",)
        self._warned: set[str] = set()
        order = mode_order(self.radius_m, job.scan.frequency_hz[-1])
        if order > design.max_order:
            raise InputError(
                f"{design.name}: antenna.radius needs modes up to order {order}, and such a file "
                f"is simulated up to {design.max_order}. Use a dipole table or a built-in antenna"
            )
        self._field = lru_cache(_COEFFICIENTS_KEPT // (12 * order**2))(self._build)

    def radiator(self, frequency_hz: float, beam: Beam) -> Radiator:
        if frequency_hz not in (known := self._design.far_fields):
            frequency_hz = min(known, key=lambda candidate: abs(candidate - frequency_hz))
        return self._field(frequency_hz)

    def _build(self, frequency_hz: float) -> Radiator:
        scan, k = self._job.scan, wavenumber(frequency_hz)
        # A Cartesian component reaches one order higher than the vector modes do.
        order = mode_order(self.radius_m, frequency_hz) + 1
        clear_m = self.radius_m + wavelength_m(frequency_hz) / 2
        outside = scan.geometry == "spherical" or scan.distance_m > clear_m
        far_field = self._design.far_fields[frequency_hz]
        modes = ModeField(far_field, k, order, self.radius_m, scan.distance_m if outside else None)
        self._judge(
            modes.power_left_out,
            frequency_hz,
            f"lies in modes beyond an antenna.radius of {format_position(self.radius_m, 'm')}",
            "Give the radius about the pattern's origin, and a finely sampled pattern",
        )
        if outside:
            return modes
        layout = self._layout(k, order)
        dipoles, error = layout.fit(modes.far_field(layout.directions))
        self._judge(
            error**2,
            frequency_hz,
            "is missed by the dipoles that stand for it this close to the probe",
            f"Check the antenna's size and front, or make scan.distance {clear_m * 1e3 + 1:.0f} mm",
        )
        return _StandIn(modes, DipoleField(Dipoles(dipoles.positions_m / k, dipoles.moments), k))

    def _layout(self, k: float, order: int) -> Layout:
        """Dipoles of every kind on a cylinder about z; or, for a plane, Huygens sources on the
        antenna's sphere up to its front, through which every ray towards the plane has come.
        """
        size = self._job.antenna.size
        reach = k * size.radius_m + _PITCH_RAD
        if planar := self._job.scan.geometry == "planar":
            places = reach * spiral(math.ceil(4 * math.pi * (reach / _PITCH_RAD) ** 2))
            front, plane = k * self._job.antenna.front_m, k * self._job.scan.distance_m
            places = places[places[:, 2] < front + min(2 * _PITCH_RAD, (plane - front) / 2)]
        else:
            steps = np.arange(-(reach // _PITCH_RAD), reach // _PITCH_RAD + 1) * _PITCH_RAD
            radius = k * size.axial_radius_m
            count = math.ceil(1.5 * radius) + 3
            z, phi = (a.ravel() for a in np.meshgrid(steps, np.arange(count) * 2 * np.pi / count))
            places = np.column_stack([radius * np.cos(phi), radius * np.sin(phi), z])
        kinds = _HUYGENS_SOURCES if planar else np.eye(6)
        if len(places) * len(kinds) > _MOST_UNKNOWNS:
            raise InputError(
                f"{self._design.name}: an antenna this large can be simulated from its pattern "
                "only where the probe stays outside its sphere. Make scan.distance more than "
                f"{format_position(size.radius_m + math.pi / k, 'm')}, or use a dipole table"
            )
        return Layout(places, kinds, order + 4, front=planar, ridge=_RIDGE)

    def _judge(self, power: float, frequency_hz: float, cause: str, remedy: str) -> None:
        level_db = 10 * math.log10(power + 1e-30)
        message = (
            f"{self._design.name}: at {format_frequency(frequency_hz)}, {level_db:.0f} dB of the "
            f"pattern's power {cause}. {remedy}"
        )
        if level_db > _REFUSED_DB:
            raise InputError(message)
        if level_db > _WARNED_OF_DB and cause not in self._warned:
            self._warned.add(cause)
            self.warnings += (f"{message}.",)
