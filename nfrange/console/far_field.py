"""What the Results page shows of a finished run: the report's own cuts and levels, as numbers."""

import math
from typing import Any

import numpy as np

from nfrange.analysis.aperture import Hologram
from nfrange.console.home import Home
from nfrange.console.jobs import confined
from nfrange.console.near_field import listed
from nfrange.data.pattern import Table
from nfrange.errors import InputError
from nfrange.physics import amplitude_db
from nfrange.report.quantities import interval_rows
from nfrange.report.source import ReportCase, ReportData
from nfrange.runs.stored import open_results
from nfrange.storage.folder import Folder

DOWNLOADS = ("report.html", "pattern.h5", "scan.h5", "summary.json", "run.log")
_MOST_CELLS = 181


def overview(home: Home, run: str) -> dict[str, Any]:
    source = _source(home, run)
    about = ("geometry", "probe", "valid_region", "warnings", "notices")
    return {
        **{key: source.summary.get(key) for key in about},
        "name": source.name,
        "marks": source.marks,
        "frequency_hz": source.frequency_hz.tolist(),
        "states": [state for state in source.states if state],
        "files": [name for name in DOWNLOADS if (home.run(run) / name).is_file()],
    }


def far_field(home: Home, run: str, frequency_hz: float, state: str | None) -> dict[str, Any]:
    """At the nearest frequency. Levels are [co or cross, ...], in dB over the co-polar peak."""
    source = _source(home, run)
    shown = source.nearest(frequency_hz, state if state in source.states else source.states[0])
    beam, aperture = shown.beam, shown.pattern.tables.get("aperture")
    sphere = _sphere(shown)
    budget = source.summary.budget
    nearest = (budget.at(shown.case) or budget.nearest(shown.case)) if budget else None
    own = nearest if nearest and nearest.case == shown.case else None
    return {
        "label": shown.label,
        "result": shown.result,
        "polarisation": beam.polarisation,
        "intervals": interval_rows(own)[1:] if own else [],
        "cuts": [
            {
                "title": trace.title,
                "label": trace.label,
                "angle_deg": listed(trace.angle_deg, 3),
                "level_db": listed(beam.along(trace)),
                "valid": trace.valid.tolist(),
            }
            for trace in beam.traces
        ],
        "sphere": sphere,
        "map": _cosines(shown) or sphere,
        "aperture": _aperture(aperture) if aperture else None,
        "budget": nearest if nearest and nearest.state == shown.case.state else None,
    }


def _source(home: Home, run: str) -> ReportData:
    folder = Folder(home.run(run))
    folder.settle()
    for path in (folder.summary, folder.pattern, folder.scan):
        home.path(str(path))
    if not folder.summary.exists():
        raise InputError(f"{run} has no results yet. Resume it on the Scan page")
    try:
        confined(home, folder.job)
    except InputError:  # a run may come from anywhere, and name any file
        return open_results(folder, exact=False)
    return open_results(folder)


def _axis(key: str, values: Any) -> dict[str, Any]:
    return {"key": key, "values": listed(values, 6)}


def _sphere(shown: ReportCase) -> dict[str, Any]:
    pattern = shown.pattern
    rows, columns = (slice(0, None, math.ceil(n / _MOST_CELLS)) for n in pattern.valid.shape[1:])
    theta, phi = pattern.theta_deg[rows], pattern.phi_deg[columns]
    fields = np.array([pattern.e_theta[0, rows, columns], pattern.e_phi[0, rows, columns]])
    levels = shown.beam.levels(fields, *np.meshgrid(theta, phi, indexing="ij"))
    return {
        "axes": [_axis("theta_deg", theta), _axis("phi_deg", phi)],
        "level_db": listed(np.where(pattern.valid[0, rows, columns], levels, np.nan), 1),
    }


def _cosines(shown: ReportCase) -> dict[str, Any] | None:
    """The half-space in front of a plane, by direction cosines."""
    geometry = shown.source.geometry
    if not (shown.beam.field and geometry and geometry.is_flat):
        return None
    if shown.pattern.theta_deg.max() > 90:
        return None
    line = np.linspace(-1, 1, _MOST_CELLS)
    u, v = np.meshgrid(line, line, indexing="ij")
    front = np.hypot(u, v) <= 1
    theta, phi = np.degrees([np.arcsin(np.hypot(u, v)[front]), np.arctan2(v, u)[front]])
    fields, valid, held = shown.beam.for_map(theta, phi)
    levels = np.full((2, *u.shape), np.nan)
    levels[:, front] = np.where(valid & held, shown.beam.levels(fields, theta, phi), np.nan)
    return {"axes": [_axis("u", line), _axis("v", line)], "level_db": listed(levels, 1)}


def _aperture(table: Table) -> dict[str, Any]:
    image = Hologram.of(table)
    return {
        "component": image.component,
        "axes": [_axis(f"{name}_m", line) for name, line in image.places_m.items()],
        "level_db": listed(amplitude_db(image.field), 1),
        "phase_deg": listed(np.angle(image.field, deg=True), 0),
    }
