"""The antenna, the probe and the room between them."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from nfrange.config.job import JobTables
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES
from nfrange.physics import ComplexArray, FloatArray, wavelength_m, wavenumber
from nfrange.probes import as_probe
from nfrange.units import format_frequency
from nfrange_simulators.chamber.antenna import antenna_of, peak_gain
from nfrange_simulators.chamber.dipoles import Beam, Dipoles, Receiving, unit_vectors
from nfrange_simulators.chamber.electronics import seeded_phasor
from nfrange_simulators.chamber.poses import Mechanics
from nfrange_simulators.chamber.probes import IDEAL, ideal_probe, probe_dipoles, with_errors

_POOR_FIT_DB = -50.0
# In wavelengths, between the antenna and the foremost of a fitted probe's dipoles.
_LEAST_CLEARANCE = 0.4


class Chamber:
    """S21 between the ports of the two antennas, with the job's errors of field and position."""

    def __init__(self, job: JobTables, probe: str | Pattern) -> None:
        _check_geometry(job)
        self._job, self._simulation = job, job.simulation
        self._band_hz = sorted({job.scan.frequency_hz[0], job.scan.frequency_hz[-1]})
        self._antenna = antenna_of(job)
        self._probe = as_probe(probe)
        self._ideal = not isinstance(probe, Pattern) and self._probe.name in IDEAL
        self._probe.check_covers(job.scan.frequency_hz)
        self._probes: dict[float, list[Receiving]] = {}
        self._mechanics = Mechanics(job)
        self._beam: Beam = None
        self.select_state({})
        # So that an antenna or a probe that cannot be simulated is refused before the scan.
        for frequency_hz in self._band_hz:
            self._antenna.radiator(frequency_hz, self._beam)
        self.warnings = self._antenna.warnings + (() if self._ideal else self._doubts_about_probe())

    def select_state(self, state: Mapping[str, object]) -> None:
        """Steer to a state's `theta_deg` and `phi_deg`; without them, as `[simulation]` says."""
        steer = self._simulation.steer
        beam = (steer.theta_deg, steer.phi_deg) if steer else None
        if "theta_deg" in state or "phi_deg" in state:
            broadside = (90.0 if self._job.scan.geometry == "cylindrical" else 0.0), 0.0
            theta_deg, phi_deg = beam or broadside
            beam = _angle(state, "theta_deg", theta_deg), _angle(state, "phi_deg", phi_deg)
        self._beam = beam

    def true_far_field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        """E_θ and E_φ in the antenna's own frame, with |F|² the gain. The angles broadcast."""
        r_hat, theta_hat, phi_hat = unit_vectors(theta_deg, phi_deg)
        radiator = self._antenna.radiator(float(frequency_hz), self._beam)
        field = radiator.far_field(r_hat.reshape(-1, 3)).reshape(r_hat.shape)
        return np.sum(field * theta_hat, axis=-1), np.sum(field * phi_hat, axis=-1)

    def true_directivity_dbi(self, frequency_hz: float) -> float:
        """At the peak, with the power of the whole sphere."""
        radiator = self._antenna.radiator(float(frequency_hz), self._beam)
        radius_rad = wavenumber(frequency_hz) * self._antenna.radius_m
        return 10 * math.log10(peak_gain(radiator, radius_rad))

    def s21(
        self, frequency_hz: FloatArray, first: FloatArray, second: FloatArray, chi_deg: FloatArray
    ) -> ComplexArray:
        """One value for each element of four equal 1-D arrays; the scan axes are in m or deg."""
        if self._simulation.terminated:
            return np.zeros(len(frequency_hz), complex)
        s21 = self._one_pass(frequency_hz, first, second, chi_deg, self._beam)
        if self._simulation.multiple_reflections_db:
            s21 *= 1 + self._round_trip * s21**2
        return s21

    def _one_pass(
        self,
        frequency_hz: FloatArray,
        first: FloatArray,
        second: FloatArray,
        chi_deg: FloatArray,
        beam: Beam,
    ) -> ComplexArray:
        poses = self._mechanics.poses(first, second, chi_deg)
        s21 = np.zeros(len(frequency_hz), complex)
        distinct = set(frequency_hz.tolist())
        for frequency in distinct:
            which = np.flatnonzero(frequency_hz == frequency) if len(distinct) > 1 else slice(None)
            antenna = self._antenna.radiator(frequency, beam)
            for probe, (origins, axes) in zip(self._receiving(frequency), poses, strict=True):
                s21[which] += probe.couple(antenna, origins[which], axes[which])
        return s21

    def _receiving(self, frequency_hz: float) -> list[Receiving]:
        """The probe, and then its image in each wall."""
        # A receiver sweeps its preset band, or rounds a frequency, whatever the probe covers.
        frequency_hz = min(max(frequency_hz, self._band_hz[0]), self._band_hz[-1])
        if frequency_hz not in self._probes:
            probe = with_errors(
                self._probe_dipoles(frequency_hz), self._simulation.probe_error, frequency_hz
            )
            probes = [probe]
            for echo in self._simulation.echo:
                # In a conductor, the image of an electric dipole is its mirror image reversed.
                image = 10 ** (echo.level_db / 20) * np.array([-1, -1, -1, 1, 1, 1])
                probes.append(Dipoles(probe.positions_m, probe.moments * image))
            self._probes[frequency_hz] = [Receiving(dipoles) for dipoles in probes]
        return self._probes[frequency_hz]

    def _probe_dipoles(self, frequency_hz: float) -> Dipoles:
        if self._ideal:
            return ideal_probe(self._probe.name)
        return probe_dipoles(self._probe, frequency_hz)[0]

    def _doubts_about_probe(self) -> tuple[str, ...]:
        job, name = self._job, self._probe.name
        size = job.antenna.size
        reach_m = {"planar": job.antenna.front_m, "cylindrical": size.axial_radius_m}
        gap_m = job.scan.distance_m - reach_m.get(job.scan.geometry, size.radius_m)
        for frequency_hz in self._band_hz:
            dipoles, error = probe_dipoles(self._probe, frequency_hz)
            at = format_frequency(frequency_hz)
            if error > 10 ** (_POOR_FIT_DB / 20):
                return (
                    f"The simulated probe matches the pattern of {name} only to "
                    f"{20 * math.log10(error):.0f} dB at {at}. A dry run's error includes that.",
                )
            clearance_m = gap_m - dipoles.positions_m[:, 2].max()
            if clearance_m < _LEAST_CLEARANCE * wavelength_m(frequency_hz):
                return (
                    f"At {at} the probe is too near the antenna for the dipoles that stand for "
                    f"{name} to be exact. A dry run's error includes that.",
                )
        return ()

    @cached_property
    def _round_trip(self) -> complex:
        """Γ in S21·(1 + Γ·S21²), a wave that crosses the gap three times.

        It gives the named peak-to-peak ripple at the strongest coupling, at the middle frequency.
        """
        job, ratio = self._job, 10 ** (self._simulation.multiple_reflections_db / 20)
        across = np.linspace(-1, 1, 25) * self._antenna.radius_m
        turn = np.arange(36) * 10.0
        first = np.linspace(0, 180, 25) if job.scan.geometry == "spherical" else across
        second = across if job.scan.geometry == "planar" else turn
        grid = np.meshgrid([job.scan.frequency_hz[len(job.scan.frequency_hz) // 2]], first, second)
        frequency_hz, first, second = (axis.ravel() for axis in grid)
        steer = self._simulation.steer
        beam = (steer.theta_deg, steer.phi_deg) if steer else None
        strongest = max(
            np.abs(self._one_pass(frequency_hz, first, second, 0 * first + chi, beam)).max()
            for chi in (0, 90)
        )
        phasor = seeded_phasor(self._simulation.seed, "multiple reflections", 0.0)
        return complex(phasor * (ratio - 1) / (ratio + 1) / strongest**2)


def _angle(state: Mapping[str, object], key: str, default: float) -> float:
    angle = state.get(key, default)
    if isinstance(angle, bool) or not isinstance(angle, int | float) or not math.isfinite(angle):
        raise InputError(
            f"The beam state's {key} is {angle!r}, which cannot steer the simulated antenna. "
            "Write a number of degrees, such as 20"
        )
    return float(angle)


def _check_geometry(job: JobTables) -> None:
    error = job.simulation.position_error
    if job.scan.geometry != "spherical" and (error.axis_intersection_m or error.theta_zero_deg):
        raise InputError(
            "simulation.position_error: axis_intersection and theta_zero are errors of a spherical "
            f"range, and this one is {job.scan.geometry}. Remove them"
        )
    if abs(error.distance_m) >= job.scan.distance_m / 2:
        raise InputError(
            "simulation.position_error.distance is half of scan.distance or more. "
            'Give the error of the distance, such as "0.5 mm"'
        )
    names = [axis.name for axis in GEOMETRIES[job.scan.geometry].axes]
    if error.ripple and error.ripple.axis not in names:
        raise InputError(
            f"simulation.position_error.ripple.axis: this scan has no {error.ripple.axis}. "
            f"Give {' or '.join(names)}"
        )
    for echo in job.simulation.echo:
        if echo.distance_m <= job.antenna.size.axial_radius_m:
            raise InputError(
                "simulation.echo.distance puts the wall inside the antenna. "
                "Give more than the antenna's radius"
            )
        if echo.wall == "behind-probe" and echo.distance_m <= job.scan.distance_m:
            raise InputError(
                "simulation.echo.distance puts the wall in front of the probe. "
                "Give more than scan.distance"
            )
