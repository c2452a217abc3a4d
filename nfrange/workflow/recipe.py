"""Processing of a few frequencies of a scan: one piece of an executor's work."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfrange.analysis import tables
from nfrange.analysis.aperture import aperture_table
from nfrange.analysis.figures import POLARISATION_KEYS, beam_figures
from nfrange.analysis.frame import View, turned_axes
from nfrange.analysis.gain import Calibration, gain_figures
from nfrange.analysis.peak import find_peak
from nfrange.analysis.polarisation import Basis, BasisName
from nfrange.analysis.truncation import truncation_warnings
from nfrange.config.processing import Processing
from nfrange.data.memory import fresh_zeros
from nfrange.data.pattern import Pattern, Table
from nfrange.data.scan import Scan
from nfrange.physics import FloatArray
from nfrange.probes import Probe
from nfrange.transforms.far_field import Components
from nfrange.transforms.spherical import ModeFilter
from nfrange.workflow import cleanup, far_fields

# More than this is beyond the errors of a sound gain measurement.
_MOST_EFFICIENCY = 1.12


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that processing needs besides the samples."""

    processing: Processing
    probe: Probe
    theta_deg: FloatArray
    phi_deg: FloatArray
    calibrations: Mapping[float, Calibration]
    """By frequency; empty if the pattern is relative."""

    sieve: ModeFilter | None
    position_error_m: FloatArray | None
    badly_gated_hz: frozenset[float]


@dataclass(frozen=True, eq=False)
class Task:
    recipe: Recipe
    chunk: Scan
    into: Components | None = None
    """Arrays [frequency, theta, phi] for the result, which save copying it."""


@dataclass(frozen=True, eq=False)
class _Outcome:
    """One frequency, processed."""

    field: Components
    figures: dict[str, Any]
    tables: dict[str, Table]
    warnings: list[str]


def process(task: Task) -> tuple[Pattern, cleanup.Remarks]:
    """The pattern has the scan's own warnings alone."""
    recipe, chunk = task.recipe, task.chunk
    # A gated scan was inspected before it was gated.
    remarks = {} if recipe.processing.gate_s else inspect(chunk)
    chunk, more = cleanup.clean_plane(chunk, recipe.position_error_m, recipe.sieve)
    remarks |= more
    e_theta, e_phi, valid = task.into or empty_fields(len(chunk.frequency_hz), recipe)
    results, parts = [], []
    for index, outcome in enumerate(_outcomes(chunk, recipe)):
        frequency_hz = outcome.figures["frequency_hz"]
        e_theta[index], e_phi[index], valid[index] = outcome.field
        results.append(outcome.figures)
        own = {
            name: {"frequency_hz": np.full(len(next(iter(table.values()))), frequency_hz), **table}
            for name, table in outcome.tables.items()
        }
        if frequency_hz in recipe.badly_gated_hz:
            for flags in (valid[index], *(t["valid"] for t in own.values() if "valid" in t)):
                flags[...] = False
            outcome.warnings.append(
                "Near the ends of the band the gate cannot both keep the level and reject echoes, "
                "so the pattern is marked invalid there. Sweep beyond the band that you need."
            )
        parts.append(own)
        for warning in outcome.warnings:
            remarks.setdefault(warning, []).append(frequency_hz)
    pattern = Pattern(
        frequency_hz=chunk.frequency_hz.copy(),
        theta_deg=recipe.theta_deg,
        phi_deg=recipe.phi_deg,
        e_theta=e_theta,
        e_phi=e_phi,
        valid=valid,
        absolute=bool(recipe.calibrations),
        results=tuple(results),
        tables=joined_tables(parts),
        provenance={
            "geometry": chunk.geometry,
            "distance_m": chunk.distance_m,
            "probe": recipe.probe.name,
            "valid_region": far_fields.valid_region(chunk),
            "options": recipe.processing.as_record(),
        },
        name=chunk.name,
        simulated=chunk.simulated,
        warnings=chunk.warnings,
    )
    return pattern, remarks


def inspect(chunk: Scan) -> cleanup.Remarks:
    far_fields.check_signal(chunk)
    return cleanup.glitch_remarks(chunk)


def empty_fields(frequencies: int, recipe: Recipe) -> Components:
    shape = frequencies, len(recipe.theta_deg), len(recipe.phi_deg)
    e_theta, e_phi = fresh_zeros((2, *shape), np.complex128)
    return e_theta, e_phi, np.empty(shape, np.bool_)


def joined_tables(parts: Sequence[Mapping[str, Table]]) -> dict[str, Table]:
    return {
        name: {column: np.concatenate([part[name][column] for part in parts]) for column in table}
        for name, table in parts[0].items()
    }


def _outcomes(chunk: Scan, recipe: Recipe) -> Iterator[_Outcome]:
    options = recipe.processing
    for index, plain in enumerate(
        far_fields.views(chunk, recipe.probe, options.algorithm, recipe.sieve)
    ):
        frequency_hz = float(chunk.frequency_hz[index])
        calibration = recipe.calibrations.get(frequency_hz)
        view = replace(
            plain,
            scale=calibration.scale if calibration else 1,
            origin_m=np.array(options.origin_m) if options.origin_m else None,
            axes=turned_axes(*options.rotation_deg) if options.rotation_deg else None,
        )
        field = view.on_grid(recipe.theta_deg, recipe.phi_deg)
        peak = find_peak(view, (recipe.theta_deg, recipe.phi_deg, field))
        gains = gain_figures(peak.level, view.power(), calibration)
        figures = {
            "frequency_hz": frequency_hz,
            **gains,
            "peak_theta_deg": peak.theta_deg,
            "peak_phi_deg": 0.0 if peak.phi_deg > 359.995 else peak.phi_deg,
        }
        inside = True
        if options.figures == "all":
            beam, inside = beam_figures(view, peak, _basis(options), chunk.geometry)
            figures |= beam
            if len(chunk.chi_deg) == 1:
                figures |= dict.fromkeys(POLARISATION_KEYS)

        warnings = list(getattr(view.field, "warnings", ()))
        warnings += truncation_warnings(view, peak, chunk, index)
        if not (inside and peak.is_valid):
            warnings.append(
                "The peak or a half-power point lies outside the valid region, so the beam's "
                "figures are not reliable."
            )
        if (gains["radiation_efficiency"] or gains["total_efficiency"] or 0) > _MOST_EFFICIENCY:
            warnings.append(
                "The gain exceeds the directivity, which no passive antenna can do. Check the "
                "through reading or the standard, and the probe's gain."
            )
        yield _Outcome(field, figures, _tables(view, field, recipe, chunk), warnings)


def _basis(options: Processing) -> Basis | None:
    """The basis that was asked for, if any."""
    if options.basis is None and options.tilt_deg is None:
        return None
    return _basis_or(options, "ludwig3")


def _basis_or(options: Processing, default: BasisName) -> Basis:
    return Basis(options.basis or default, options.tilt_deg or 0.0)


def _tables(view: View, field: Components, recipe: Recipe, scan: Scan) -> dict[str, Table]:
    options = recipe.processing
    made = tables.mode_tables(view) if options.modes else {}
    basis = _basis_or(options, "ludwig3")
    if _basis(options):
        made["polarisation"] = tables.polarisation_table(
            field, recipe.theta_deg, recipe.phi_deg, basis
        )
    if options.azimuth and options.elevation:
        made["azimuth_elevation"] = tables.azimuth_elevation_table(
            view, options.azimuth.values, options.elevation.values, basis
        )
    if options.u and options.v:
        made["uv"] = tables.uv_table(view, options.u.values, options.v.values, basis)
    if options.back_projection_m is not False:
        sideways = scan.geometry == "cylindrical" and options.rotation_deg is None
        made["aperture"] = aperture_table(
            view,
            options.facing or ("+x" if sideways else "+z"),
            0.0 if options.back_projection_m is True else options.back_projection_m,
            _reach_m(scan, options),
        )
    return made


def _reach_m(scan: Scan, options: Processing) -> FloatArray:
    """How far the antenna may reach from the origin along x, y and z, and a quarter more."""
    reach_m = np.full(3, scan.antenna.radius_m)
    if scan.geometry == "cylindrical":
        reach_m[2] = (scan.antenna.height_m or np.ptp(scan.axes["z_m"])) / 2
    if options.rotation_deg:
        reach_m[:] = reach_m.max()
    return np.asarray(1.25 * reach_m)
