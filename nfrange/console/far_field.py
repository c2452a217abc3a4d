"""What the Results page shows of a finished run: the report's own cuts and levels, as numbers."""

import math
from typing import Any

import numpy as np

from nfrange.console.home import Home
from nfrange.console.near_field import listed
from nfrange.data.pattern import Table
from nfrange.errors import InputError
from nfrange.report.beam import level_db
from nfrange.report.source import Sheet, Source, open_source
from nfrange.storage.folder import Folder, read_json

DOWNLOADS = ("report.html", "pattern.h5", "scan.h5", "summary.json", "run.log")
_MOST_CELLS = 181


def overview(home: Home, run: str) -> dict[str, Any]:
    source = _source(home, run)
    about = ("geometry", "probe", "valid_region", "warnings")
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
    sheet = source.sheet(frequency_hz, state if state in source.states else source.states[0])
    beam, aperture = sheet.beam, sheet.pattern.tables.get("aperture")
    sphere = _sphere(sheet)
    budgets = (source.summary.get("budget") or {}).get("results", [])
    same = [b for b in budgets if b.get("state") == sheet.state]
    return {
        "label": sheet.label,
        "result": sheet.result,
        "polarisation": beam.polarisation,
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
        "map": _cosines(sheet) or sphere,
        "aperture": _aperture(aperture) if aperture else None,
        "budget": min(same, key=lambda b: abs(b["frequency_hz"] - frequency_hz), default=None),
    }


def _source(home: Home, run: str) -> Source:
    folder = Folder(home.run(run))
    if not (summary := read_json(home.path(str(folder.summary)))):
        raise InputError(f"{run} has no results yet. Resume it on the Scan page")
    return open_source(home.path(str(folder.pattern)), summary=summary)


def _axis(key: str, values: Any) -> dict[str, Any]:
    return {"key": key, "values": listed(values, 6)}


def _sphere(sheet: Sheet) -> dict[str, Any]:
    pattern = sheet.pattern
    rows, columns = (slice(0, None, math.ceil(n / _MOST_CELLS)) for n in pattern.valid.shape[1:])
    theta, phi = pattern.theta_deg[rows], pattern.phi_deg[columns]
    fields = np.array([pattern.e_theta[0, rows, columns], pattern.e_phi[0, rows, columns]])
    levels = sheet.beam.levels(fields, *np.meshgrid(theta, phi, indexing="ij"))
    return {
        "axes": [_axis("theta_deg", theta), _axis("phi_deg", phi)],
        "level_db": listed(np.where(pattern.valid[0, rows, columns], levels, np.nan), 1),
    }


def _cosines(sheet: Sheet) -> dict[str, Any] | None:
    """The half-space in front of a plane, by direction cosines."""
    smooth = sheet.beam.smooth
    if smooth is None or sheet.source.summary.get("geometry") != "planar":
        return None
    if sheet.pattern.theta_deg.max() > 90:
        return None
    line = np.linspace(-1, 1, _MOST_CELLS)
    u, v = np.meshgrid(line, line, indexing="ij")
    front = np.hypot(u, v) <= 1
    theta, phi = np.degrees([np.arcsin(np.hypot(u, v)[front]), np.arctan2(v, u)[front]])
    fields, valid = smooth.at(theta, phi)
    levels = np.full((2, *u.shape), np.nan)
    levels[:, front] = np.where(valid, sheet.beam.levels(fields, theta, phi), np.nan)
    return {"axes": [_axis("u", line), _axis("v", line)], "level_db": listed(levels, 1)}


def _aperture(table: Table) -> dict[str, Any]:
    """The stronger of the two components that lie in the image's plane."""
    lines = {name: np.unique(table[f"{name}_m"]) for name in "xyz"}
    across = [name for name in "xyz" if len(lines[name]) > 1]
    component = max(across, key=lambda name: float(np.abs(table[f"e_{name}"]).max()))
    field = table[f"e_{component}"].reshape([len(lines[name]) for name in across])
    return {
        "component": component,
        "axes": [_axis(f"{name}_m", lines[name]) for name in across],
        "level_db": listed(level_db(field, float(np.abs(field).max())), 1),
        "phase_deg": listed(np.angle(field, deg=True), 0),
    }
