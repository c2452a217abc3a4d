"""What the Scan page shows of a scan that may still be growing: raw samples, drift and the log."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from nfrange.analysis.sample_map import SampleMap
from nfrange.console.home import Home
from nfrange.data.notice import warned
from nfrange.physics import FloatArray, amplitude_db
from nfrange.storage import hdf5
from nfrange.storage.folder import Folder
from nfrange.storage.scan_h5 import Record, read_record, read_scan_h5

_MOST_CELLS = 256
_LOG_BYTES = 200_000
_LOG_LINE = re.compile(r"(?m)^\S+ (\d\d:\d\d:\d\d),\d+ (INFO|WARNING|ERROR) (.*)")


def listed(values: FloatArray, decimals: int = 2) -> Any:
    """Nested lists for JSON, with null where there is no number."""
    rounded = np.round(values, decimals).astype(object)
    rounded[~np.isfinite(values)] = None
    return rounded.tolist()


def near_field(home: Home, run: str, frequency: int, state: int) -> dict[str, Any]:
    folder = Folder(home.run(run))
    found: dict[str, Any] = {"log": _log(home, folder), "maps": None}
    if not folder.scan.exists():
        return found
    path = home.path(str(folder.scan))
    record = read_record(path)
    if len(record.shape) == 1:
        return found | _imported_points(path, record, frequency, state)
    frequency = min(frequency, len(record.frequency_hz) - 1)
    sample = (min(state, len(record.states) - 1), frequency) if record.states else (frequency,)
    thinned = [slice(0, None, math.ceil(len(v) / _MOST_CELLS)) for v in record.axes.values()]
    with hdf5.reading(path) as file:
        if record.stages:  # a table of points, in the grid's order
            done = file["done"][()].reshape(record.shape)[:, *thinned]
            values = file["values"][:, *sample].reshape(record.shape)[:, *thinned]
        else:
            done, values = file["done"][:, *thinned], file["values"][:, *thinned, *sample]
        values = np.where(done != 0, values, np.nan)
        chi_deg = file["chi_deg"][()].tolist()
    level_db = amplitude_db(values)
    drift = None
    if record.drift:
        with np.errstate(all="ignore"):
            gain = record.drift.log_gain()[:, frequency]
        drift = {
            "time_s": listed(record.drift.time_s),
            "amplitude_db": listed(gain.real * 20 / math.log(10), 4),
            "phase_deg": listed(np.degrees(gain.imag), 3),
        }
    return found | {
        "geometry": record.attributes["geometry"],
        "frequency_hz": record.frequency_hz.tolist(),
        "states": record.states,
        "axes": [
            {"key": key, "values": line[part].tolist()}
            for (key, line), part in zip(record.axes.items(), thinned, strict=True)
        ],
        "chi_deg": chi_deg,
        "peak_db": max(level_db[np.isfinite(level_db)].tolist(), default=None),
        "maps": {"level_db": listed(level_db, 1), "phase_deg": listed(np.angle(values, True), 0)},
        "drift": drift,
        **warned(record.notices),
    }


def _imported_points(path: Path, record: Record, frequency: int, state: int) -> dict[str, Any]:
    column = min(frequency, len(record.frequency_hz) - 1)
    scan = read_scan_h5(
        path,
        state=record.states[min(state, len(record.states) - 1)] if record.states else None,
        frequencies=slice(column, column + 1),
        allow_incomplete=True,
    )
    flat = SampleMap.of(scan)
    axes, values = flat.in_cells(_MOST_CELLS)
    level_db = amplitude_db(values)
    return {
        "geometry": scan.geometry,
        "frequency_hz": record.frequency_hz.tolist(),
        "states": record.states,
        "axes": [{"key": key, "values": line.tolist()} for key, line in axes.items()],
        "rotations": list(flat.groups),
        "peak_db": max(level_db[np.isfinite(level_db)].tolist(), default=None),
        "maps": {"level_db": listed(level_db, 1), "phase_deg": listed(np.angle(values, True), 0)},
        **warned(record.notices),
    }


def _log(home: Home, folder: Folder) -> list[tuple[str, str, str]]:
    if not folder.log.exists():
        return []
    with home.path(str(folder.log)).open("rb") as file:
        file.seek(max(0, folder.log.stat().st_size - _LOG_BYTES))
        return _LOG_LINE.findall(file.read().decode("utf-8", "replace"))[-200:]
