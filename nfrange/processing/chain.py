"""One frequency's way from its samples to its far field, figures and tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nfrange.analysis import tables
from nfrange.analysis.aperture import Facing, aperture_table
from nfrange.analysis.cuts import EQUAL_DB
from nfrange.analysis.figures import POLARISATION_KEYS, MainBeam, beam_figures
from nfrange.analysis.gain import MOST_EFFICIENCY, Calibration, gain_figures
from nfrange.analysis.near_field import NearField
from nfrange.analysis.peak import Peak, find_peak
from nfrange.analysis.symptoms import Symptoms, examine
from nfrange.analysis.trades import NO_TRADES, Subject, TradeRequest
from nfrange.analysis.truncation import truncation_warnings
from nfrange.analysis.view import View, turned_axes
from nfrange.config.processing import Processing
from nfrange.data.memory import fresh_zeros
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern, Table
from nfrange.data.points import Points
from nfrange.data.polarisation import Basis
from nfrange.data.result import Case, Result
from nfrange.data.scan import Scan
from nfrange.data.selection import at_frequency
from nfrange.errors import InputError
from nfrange.geometry import Geometry, Surface
from nfrange.physics import BoolArray, FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.processing import cleanup
from nfrange.processing.poses import onto_nominal_grid
from nfrange.transforms.far_field import Components
from nfrange.transforms.fit.field import FittedFarField, Support
from nfrange.transforms.fit.sources import Sources
from nfrange.transforms.solvers import Settings, solver_for
from nfrange.transforms.spherical import ModeFilter
from nfrange.units import format_frequency

Grid = tuple[FloatArray, FloatArray]
"""θ and φ."""

_BEAM_OUTSIDE = Notice(
    Code.BEAM_OUTSIDE,
    "The peak or a half-power point lies outside the valid region, so the beam's figures are not "
    "reliable.",
)
_EQUAL_LOBES = Notice(
    Code.EQUAL_LOBES,
    f"Another lobe comes within {EQUAL_DB:g} dB of the peak, or is its twin across a null. It "
    "counts as a main lobe and not as a sidelobe. If the antenna should have one beam, it is "
    "a grating lobe or a back lobe.",
)
_TOO_EFFICIENT = Notice(
    Code.GAIN_EXCEEDS_DIRECTIVITY,
    "The gain exceeds the directivity, which no passive antenna can do. Check the through reading "
    "or the standard, and the probe's gain. If the antenna has an amplifier, set active = true.",
)
_GATE_EDGE = Notice(
    Code.GATE_EDGE,
    "Near the ends of the band the gate cannot both keep the level and reject echoes, so the "
    "pattern is marked invalid there. Sweep beyond the band that you need.",
)


@dataclass(frozen=True, eq=False)
class Chain:
    """All that processing needs besides the samples. It is sent to the workers.

    The samples that it takes have had the corrections that need the whole band: see `Processor`.
    """

    options: Processing
    probe: Probe
    calibrations: Mapping[float, Calibration]
    """By frequency; empty if the pattern is relative."""

    mode_filter: ModeFilter | None = None
    true_points: Points | None = None
    badly_gated_hz: frozenset[float] = frozenset()

    examined_hz: frozenset[float] = frozenset()
    """Where `pattern` looks for the symptoms of errors."""

    trades: TradeRequest = NO_TRADES
    state: str | None = None
    """The beam state whose samples `pattern` is given."""
    near: FittedFarField | None = None
    """In a budget: the fit of the samples of which each trial is a small change."""

    def positioned(self, scan: Scan) -> tuple[Scan, cleanup.Remarks]:
        """Gives the samples as their solver takes them: at their true poses for the fit, and else
        corrected to the nominal ones.
        """
        if self.options.correct_positions:
            scan = replace(scan, position_error={})
        if self.options.asks_for_a_fit or not scan.is_grid:
            errors = {key: error.ravel() for key, error in scan.position_error.items()}
            fitted = scan.at_points(self.true_points or scan.points, scan.samples)
            return replace(fitted, position_error=errors), {}
        return onto_nominal_grid(scan, self.probe, self.true_points, self.options.solver != "fft")

    def has_whole_probe(self, scan: Scan) -> bool:
        """Tells whether `positioned` took out what the transform leaves of the probe."""
        solver = solver_for(scan)
        return not solver.takes_any_probe and (
            self.true_points is not None
            or (self.options.solver != "fft" and solver.needs_whole_probe(scan, self.probe))
        )

    def view(self, scan: Scan, probe: Probe | None = None) -> View:
        """Gives the far field of positioned samples at one frequency, with any probe."""
        view = next(self._views(scan, probe or self.probe))
        is_invalid = float(scan.frequency_hz[0]) in self.badly_gated_hz
        return replace(view, is_valid=_nowhere) if is_invalid else view

    def pattern(
        self, scan: Scan, grid: Grid, into: Components | None = None
    ) -> tuple[Pattern, cleanup.Remarks]:
        """Processes a few frequencies. The pattern has the warnings about the samples alone.

        `into` is arrays [frequency, theta, phi] for the result, which saves copying it.
        """
        # A gated scan was inspected before it was gated.
        remarks = {} if self.options.gate_s else cleanup.inspect(scan)
        scan, more = self.positioned(scan)
        remarks |= more
        e_theta, e_phi, valid = into or empty_fields(len(scan.frequency_hz), grid)
        results, parts, warnings = [], [], list(scan.warnings)
        for index, view in enumerate(self._views(scan, self.probe)):
            frequency_hz = float(scan.frequency_hz[index])
            e_theta[index], e_phi[index], valid[index] = field = view.on_grid(*grid)
            result, notices = self._result(view, field, grid, scan, index)
            subject = self.subject(scan, frequency_hz, self.state)
            result, of_trades, further = self.trades.added(result, view, subject)
            notices += further
            own = {
                name: {
                    "frequency_hz": np.full(len(next(iter(table.values()))), frequency_hz),
                    **table,
                }
                for name, table in (self._tables(view, field, grid, scan) | of_trades).items()
            }
            if frequency_hz in self.badly_gated_hz:
                for flags in (valid[index], *(t["valid"] for t in own.values() if "valid" in t)):
                    flags[...] = False
                notices.append(_GATE_EDGE)
            if frequency_hz in self.examined_hz and scan.is_grid:
                warnings += self.symptoms(NearField(at_frequency(scan, index)), view).notices()
            results.append(result)
            parts.append(own)
            for notice in notices:
                remarks.setdefault(notice, []).append(frequency_hz)
        pattern = Pattern(
            frequency_hz=scan.frequency_hz.copy(),
            theta_deg=grid[0],
            phi_deg=grid[1],
            e_theta=e_theta,
            e_phi=e_phi,
            valid=valid,
            absolute=bool(self.calibrations),
            results=tuple(results),
            tables=joined_tables(parts),
            provenance={
                "geometry": scan.geometry,
                "distance_m": scan.distance_m,
                "probe": self.probe.name,
                "valid_region": scan.rules.valid_region(scan.surface).text,
                "options": self.options.as_record(),
            },
            name=scan.name,
            simulated=scan.simulated,
            warnings=tuple(warnings),
        )
        return pattern, remarks

    def _views(self, scan: Scan, probe: Probe) -> Iterator[View]:
        """Yields each frequency's far field, scaled and in the user's frame. None is kept."""
        options = self.options
        settings = Settings(
            self.mode_filter, options.algorithm, options.fixture, options.currents, self.near
        )
        fields = [*solver_for(scan).far_fields(scan, probe, settings)]
        for frequency_hz in scan.frequency_hz.tolist():
            calibration = self.calibrations.get(frequency_hz)
            view = View(
                field=(field := fields.pop(0)),
                wavenumber=wavenumber(frequency_hz),
                is_valid=partial(
                    _is_valid,
                    scan.rules,
                    scan.surface,
                    field.support if isinstance(field, FittedFarField) else None,
                ),
                scale=calibration.scale if calibration else 1,
                origin_m=np.array(options.origin_m) if options.origin_m else None,
                axes=turned_axes(*options.rotation_deg) if options.rotation_deg else None,
            )
            if not view.power() > 0:
                raise InputError(
                    f"No far field results at {format_frequency(frequency_hz)}: the probe is blind "
                    "wherever the scan has a signal. Check the probe's pattern, whose boresight "
                    "must be +z and which must not be nearly circularly polarised, and the scan's "
                    "units"
                )
            del field
            yield view

    def _result(
        self, view: View, field: Components, grid: Grid, scan: Scan, index: int
    ) -> tuple[Result, list[Notice]]:
        frequency_hz = float(scan.frequency_hz[index])
        peak, inside = find_peak(view, (*grid, field)), True
        result = Result(
            frequency_hz=frequency_hz,
            **gain_figures(peak.level, view.power(), self.calibrations.get(frequency_hz)),
            peak_theta_deg=peak.theta_deg,
            peak_phi_deg=0.0 if peak.phi_deg > 359.995 else peak.phi_deg,
        )
        if isinstance(view.field, FittedFarField):
            result = result.replaced(fit=view.field.record)
        notices = [
            *self.warnings(view, at_frequency(scan, index)),
            *truncation_warnings(view, peak, scan, index),
        ]
        if self.options.figures == "all":
            beam = self.main_beam(view, peak, scan)
            unknown = POLARISATION_KEYS if len(scan.chi_deg) == 1 else ()
            result = result.replaced(**beam_figures(beam) | dict.fromkeys(unknown))
            inside = beam.is_inside
            notices += [_EQUAL_LOBES] * beam.sidelobes.has_equal_lobes
        if not (inside and peak.is_valid):
            notices.append(_BEAM_OUTSIDE)
        efficiency = result.radiation_efficiency or result.total_efficiency or 0
        if efficiency > MOST_EFFICIENCY and not self.options.active:
            notices.append(_TOO_EFFICIENT)
        return result, notices

    def warnings(self, view: View, scan: Scan) -> list[Notice]:
        """Lists those of one frequency's transform that still hold for positioned samples."""
        return [
            notice
            for notice in view.field.warnings
            if notice.code != Code.PROBE_HIGHER_ORDER or not self.has_whole_probe(scan)
        ]

    def symptoms(self, samples: NearField, view: View) -> Symptoms:
        """Measures what positioned samples show of their errors."""
        found = examine(samples)
        inside = replace(found, outside=0.0, roughness=(0.0, 0.0))
        # A probe that is not symmetric imitates these, and has a notice of its own.
        if any(
            notice.code == Code.PROBE_HIGHER_ORDER for notice in self.warnings(view, samples.scan)
        ):
            return replace(inside, theta_zero_deg=0.0, axis_intersection_m=0.0, leakage=0j)
        return inside if self.mode_filter else found

    def main_beam(self, view: View, peak: Peak, scan: Scan) -> MainBeam:
        return MainBeam(view, peak, self._basis, scan.rules, self._facing(scan))

    def subject(self, scan: Scan, frequency_hz: float, state: str | None) -> Subject:
        calibration, has_cross = self.calibrations.get(frequency_hz), len(scan.chi_deg) != 1
        facing, is_flat = self._facing(scan), scan.rules.is_flat
        return Subject(Case(frequency_hz, state), facing, has_cross, is_flat, calibration)

    def _facing(self, scan: Scan) -> Facing:
        return self.options.facing or ("+z" if self.options.rotation_deg else scan.rules.facing)

    @property
    def _basis(self) -> Basis | None:
        """The one that was asked for, if any."""
        name, tilt_deg = self.options.basis, self.options.tilt_deg
        return (
            None if name is None and tilt_deg is None else Basis(name or "ludwig3", tilt_deg or 0.0)
        )

    def _tables(self, view: View, field: Components, grid: Grid, scan: Scan) -> dict[str, Table]:
        options, basis = self.options, self._basis or Basis("ludwig3")
        made = tables.mode_tables(view) if options.modes else {}
        if scan.antenna.box and isinstance(getattr(view.field, "basis", None), Sources):
            made["currents"] = tables.currents_table(view)
        if self._basis:
            made["polarisation"] = tables.polarisation_table(field, *grid, basis)
        if options.azimuth and options.elevation:
            made["azimuth_elevation"] = tables.azimuth_elevation_table(
                view, options.azimuth.values, options.elevation.values, basis
            )
        if options.u and options.v:
            made["uv"] = tables.uv_table(view, options.u.values, options.v.values, basis)
        if options.back_projection_m is not False:
            reach_m = 1.25 * scan.rules.antenna_reach_m(scan.surface)
            made["aperture"] = aperture_table(
                view,
                self._facing(scan),
                0.0 if options.back_projection_m is True else options.back_projection_m,
                np.full(3, reach_m.max()) if options.rotation_deg else reach_m,
            )
        return made


def _is_valid(
    rules: Geometry,
    surface: Surface,
    support: Support | None,
    theta_deg: FloatArray,
    phi_deg: FloatArray,
) -> BoolArray:
    valid = rules.is_valid(surface, theta_deg, phi_deg)
    return valid & support.holds(theta_deg, phi_deg) if support else valid


def _nowhere(theta_deg: FloatArray, phi_deg: FloatArray) -> BoolArray:
    return np.zeros(np.broadcast_shapes(np.shape(theta_deg), np.shape(phi_deg)), bool)


def empty_fields(frequencies: int, grid: Grid) -> Components:
    shape = frequencies, len(grid[0]), len(grid[1])
    e_theta, e_phi = fresh_zeros((2, *shape), np.complex128)
    return e_theta, e_phi, np.empty(shape, np.bool_)


def joined_tables(parts: Sequence[Mapping[str, Table]]) -> dict[str, Table]:
    return {
        name: {column: np.concatenate([part[name][column] for part in parts]) for column in table}
        for name, table in parts[0].items()
    }
