"""Reading scan.h5 into a corrected scan, and writing a finished scan as one."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfrange.data.corrections import Drift, resample_rows
from nfrange.data.indicated import Indicated
from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice, stored_notices
from nfrange.data.scan import Scan
from nfrange.data.steps import IndexArray
from nfrange.errors import InputError, quoted
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.storage import hdf5
from nfrange.storage.scan_layout import (
    COMPRESSED,
    POSE_UNITS,
    SUSPECT,
    Header,
    axes_of,
    check_layout,
    creating,
    read_probe,
    room_of,
)
from nfrange.storage.spool import BLOCK_SAMPLES, Spool
from nfrange.storage.stages import CHECK, Stages, read_stages
from nfrange.units import format_position

_NOTABLE_COMPRESSION_DB = 0.2
_NOTABLE_STRAY_DB = -40.0


@dataclass(frozen=True, eq=False)
class Record:
    """All of a scan file but its samples."""

    attributes: Mapping[str, Any]
    frequency_hz: FloatArray
    axes: Mapping[str, FloatArray]
    states: tuple[str, ...]
    states_are_ports: bool
    """Whether they were read in one sweep, each through a cable of its own."""

    shape: tuple[int, ...]
    """Of the points that it has room for: [chi, first axis, second axis], or [point]."""

    stages: Stages | None
    """Of a minimal scan."""

    points: int
    """Those that are wanted so far."""

    points_done: int
    points_suspect: int
    points_compressed: int
    compression_db: float
    """At the peak, at the worst frequency; 0 if it was not measured."""

    position_doubt: float
    """On the fly, the rms error of the positions along a row, in that axis's unit; else 0."""

    first_point_s: float
    last_point_s: float
    is_watched: bool
    drift: Drift | None

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Those that were known before the first point."""
        about = self.attributes
        return stored_notices(
            json.loads(about["warnings"]), json.loads(about.get("notices", "null"))
        )

    def noise_and_drift(self, column: int) -> tuple[float | None, float | None]:
        """Gives one frequency's rms noise in a reading, and the drift that correction may leave."""
        if self.drift is None:
            return None, None
        left = self.drift.residue()
        return float(self.drift.noise[:, column].max()), None if left is None else float(
            left[column]
        )

    @property
    def is_complete(self) -> bool:
        is_final = self.stages is None or self.stages.is_final
        return self.points_done == self.points and not self.points_suspect and is_final

    @property
    def is_grid(self) -> bool:
        return self.stages.is_full if self.stages else len(self.shape) > 1

    @property
    def shortfall(self) -> str:
        """Says what an incomplete scan has."""
        good = self.points_done - self.points_suspect
        if good == self.points:
            return f"its first {good} points, which are still to be checked"
        return f"{good} of its {self.points} points"

    @property
    def range_time_s(self) -> float:
        return max(self.last_point_s, float(self.drift.time_s[-1]) if self.drift else 0.0)


def read_record(path: Path) -> Record:
    with hdf5.reading(path) as file:
        return _record(file)


def read_scan_h5(
    path: Path,
    *,
    state: str | None = None,
    frequencies: slice | IndexArray = slice(None),
    allow_incomplete: bool = False,
    raw: ComplexArray | None = None,
) -> Scan:
    """One beam state, corrected for drift, channel balance and the offsets of continuous motion.

    `raw` is those frequencies' rows from `copy_by_frequency`, to use in place of the file's.
    """
    with hdf5.reading(path) as file:
        record = _record(file)
        about = record.attributes
        own = _state_index(path, record.states, state)
        frequency_hz = record.frequency_hz[frequencies]
        check_grid(path, len(frequency_hz), *file["done"].shape)

        def by_point(name: str) -> Any:
            return file[name][()].reshape(record.shape)

        if raw is None:
            values = np.asarray(_columns(file["values"], (..., *own), frequencies), complex)
            values = values.reshape(*record.shape, -1)
        else:
            values = np.moveaxis(raw.reshape(-1, *record.shape), 0, -1).copy()
        good = (by_point("done") != 0) & (by_point("flags") & SUSPECT == 0)
        warnings = [*record.notices, *_warnings(path, record, allow_incomplete)]
        warnings += record.stages.notices() if record.stages else ()
        if drift := record.drift:
            of_band = Drift(
                drift.time_s,
                drift.part,
                drift.point,
                np.ascontiguousarray(drift.values[:, frequencies]),
                drift.noise[:, frequencies],
            )
            values /= of_band.gain_at(np.nan_to_num(by_point("time_s")))
        values[~good] = 0
        if len(record.shape) > 1 and len(values) > 1:
            values[1] /= np.nan_to_num(file["channel_balance"][()][frequencies], nan=1.0)
        if "fast_axis" in about:
            offsets = _columns(file["fast_axis_offset"], (..., *own), frequencies)
            values = _onto_grid(values, offsets, record.axes, about["fast_axis"])
        errors = {
            key: np.where(good, by_point(f"measured_{key}") - by_point(f"commanded_{key}"), 0.0)
            for key in record.axes
            if f"measured_{key}" in file
        }
        values = np.ascontiguousarray(np.moveaxis(values, -1, 0))
        common = {
            "aut_radius_m": about["antenna_radius_m"],
            "aut_size_m": about.get("antenna_size_m"),
            "aut_centre_m": about.get("antenna_centre_m"),
            "probe": read_probe(file),
            "name": about["name"],
            "simulated": bool(about["simulated"]),
            "warnings": warnings,
        }
        if record.is_grid:
            scan = _on_grid(file, record, frequency_hz, values, position_error=errors, **common)
        else:
            scan = _at_points(file, record, frequency_hz, values, good, errors, common)
        if record.stages:
            scan = replace(scan, antenna=replace(scan.antenna, box=record.stages.current.box))
        return replace(scan, indicated=_indicated(file, about, scan, good))


def _indicated(file: h5py.File, about: Mapping[str, Any], scan: Scan, good: BoolArray) -> Indicated:
    """A run's file shows it in its axes and its mapping, and one that was written in attributes."""
    mapping = json.loads(about.get("axis_mapping", "{}"))
    offsets_deg = {name: mapping[name]["offset"] for name in ("theta", "chi") if name in mapping}
    has_phi = not scan.is_grid and "commanded_phi_deg" in file
    return Indicated(
        about.get("half_turn_from_deg", scan.indicated.half_turn_from_deg),
        offsets_deg or json.loads(about.get("offsets_deg", "{}")),
        file["commanded_phi_deg"][()].ravel()[good.ravel()] if has_phi else None,
    )


def _on_grid(
    file: h5py.File, record: Record, frequency_hz: FloatArray, values: ComplexArray, **rest: Any
) -> Scan:
    about = record.attributes
    return Scan.from_arrays(
        about["geometry"],
        frequency_hz=frequency_hz,
        chi_deg=hdf5.read_array(file, "chi_deg", float),
        values=values,
        distance_m=about["distance_m"],
        cylinder_radius_m=about.get("antenna_cylinder_radius_m"),
        aperture_m=(about.get("antenna_width_m"), about.get("antenna_height_m")),
        **rest,
        **record.axes,  # type: ignore[arg-type]
    )


def _at_points(
    file: h5py.File,
    record: Record,
    frequency_hz: FloatArray,
    values: ComplexArray,
    good: BoolArray,
    errors: Mapping[str, FloatArray],
    common: Mapping[str, Any],
) -> Scan:
    """Gives the good points of a table, with the surface that they lie about, if there is one."""
    if not (kept := good.ravel()).any():
        raise InputError(f"{file.filename} has no point yet. Resume its run")
    role = record.stages.current.role if record.stages else hdf5.read_array(file, "role", np.uint8)
    poses = {name: hdf5.read_array(file, name, float)[kept] for name in POSE_UNITS}
    samples = values.reshape(len(values), -1)[:, kept]
    scan = Scan.from_poses(frequency_hz=frequency_hz, values=samples, **poses, **common)
    points = replace(scan.points, is_check=np.resize(role, len(kept))[kept] == CHECK)
    samples = scan.values
    if record.axes:
        empty = np.zeros((1, len(file["chi_deg"]), *map(len, record.axes.values())), complex)
        outline = _on_grid(file, record, frequency_hz[:1], empty, **common)
        scan = replace(outline, frequency_hz=scan.frequency_hz)
    errors = {key: error.ravel()[kept] for key, error in errors.items()}
    return replace(scan.at_points(points, samples), position_error=errors)


def copy_by_frequency(path: Path, state: str | None, frequencies: IndexArray, copy: Spool) -> None:
    """Fills [frequency, point] with one state's raw samples, in one pass over the file."""
    with hdf5.reading(path) as file:
        record = _record(file)
        own = _state_index(path, record.states, state)
        if file["done"].ndim == 1:
            size = max(1, BLOCK_SAMPLES // len(record.frequency_hz))
            for start in range(0, len(file["done"]), size):
                block = _columns(file["values"], (slice(start, start + size), *own), frequencies)
                copy[:, start : start + len(block)] = block.T
            return
        rotations, rows, columns = record.shape
        size = max(1, BLOCK_SAMPLES // (columns * len(record.frequency_hz)))
        for chi in range(rotations):
            for row in range(0, rows, size):
                where = chi, slice(row, row + size), slice(None), *own
                block = _columns(file["values"], where, frequencies).reshape(-1, len(frequencies))
                start = (chi * rows + row) * columns
                copy[:, start : start + len(block)] = block.T


def _columns(dataset: h5py.Dataset, where: tuple[Any, ...], chosen: slice | IndexArray) -> Any:
    """Entries of the last dimension. HDF5 is far quicker at a slice than at a list."""
    if isinstance(chosen, slice):
        return dataset[(*where, chosen)]
    spanned = dataset[(*where, slice(chosen.min(), chosen.max() + 1))]
    return spanned.take(chosen - chosen.min(), axis=-1)


def write_scan_h5(scan: Scan, path: Path) -> None:
    indicated: dict[str, Any] = {}
    if scan.indicated.half_turn_from_deg is not None:
        indicated["half_turn_from_deg"] = scan.indicated.half_turn_from_deg
    if scan.rules.has_poles and scan.indicated.offsets_deg:
        indicated["offsets_deg"] = json.dumps(scan.indicated.offsets_deg)
    header = Header(
        geometry=scan.geometry,
        frequency_hz=scan.frequency_hz,
        chi_deg=scan.chi_deg,
        axes=scan.axes,
        distance_m=scan.distance_m,
        antenna=scan.antenna,
        probe=scan.probe,
        name=scan.name,
        simulated=scan.simulated,
        warnings=scan.warnings,
        positions=[key for key in scan.axes if key in scan.position_error and scan.is_grid],
        points=scan.irregular,
        attributes=indicated,
    )
    nominal = dict(zip(scan.axes, np.meshgrid(*scan.axes.values(), indexing="ij"), strict=True))
    with creating(path, header) as file:
        file["values"][...] = np.moveaxis(scan.values, 0, -1)
        file["done"][...] = np.ones(file["done"].shape)
        for key in header.positions:
            error = scan.position_error[key]
            file[f"commanded_{key}"][...] = nominal[key] + np.zeros_like(error)
            file[f"measured_{key}"][...] = nominal[key] + error


def _record(file: h5py.File) -> Record:
    check_layout(file)
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in file.attrs.items()}
    attributes = {k: v.decode() if isinstance(v, bytes) else v for k, v in plain.items()}
    done = hdf5.read_array(file, "done", np.uint8) != 0
    flags = hdf5.read_array(file, "flags", np.uint8)[done]
    times = hdf5.read_array(file, "time_s", float)[done]
    stages = read_stages(file)
    return Record(
        attributes=attributes,
        frequency_hz=hdf5.read_array(file, "frequency_hz", float),
        axes={
            axis.key: hdf5.read_array(file, axis.key, float)
            for axis in axes_of(attributes["geometry"])
        },
        states=tuple(json.loads(attributes["states"])),
        states_are_ports=_states_are_ports(attributes),
        shape=room_of(file),
        stages=stages,
        points=stages.current.points if stages else done.size,
        points_done=int(done.sum()),
        points_suspect=int(np.count_nonzero(flags & SUSPECT)),
        points_compressed=int(np.count_nonzero(flags & COMPRESSED)),
        compression_db=float(
            np.nanmax(file.get("reference/compression_db", np.zeros(1))[()], initial=0.0)
        ),
        position_doubt=_position_doubt(file),
        first_point_s=float(np.nanmin(times, initial=np.inf)),
        last_point_s=float(np.nanmax(times, initial=0.0)),
        is_watched="reference" in file,
        drift=_drift(file["reference"]) if "reference" in file else None,
    )


def _states_are_ports(attributes: Mapping[str, Any]) -> bool:
    """Several parameters are either these, or the two ports of the probe."""
    parameters = json.loads(attributes.get("receiver_settings", "{}")).get("parameters", ())
    return len(parameters) > 1 and "dual_port" not in tomllib.loads(attributes.get("range", ""))


def _position_doubt(file: h5py.File) -> float:
    """Of the better probe rotation: the other is worse only if it had no signal to measure by."""
    if "fast_axis_doubt" not in file:
        return 0.0
    doubt = hdf5.read_array(file, "fast_axis_doubt", float)
    return float(np.sqrt(np.mean(doubt**2, axis=1)).min())


def _drift(group: h5py.Group) -> Drift | None:
    time_s = hdf5.read_array(group, "time_s", float)
    whole = np.isfinite(time_s)
    if not whole.any():
        return None
    kinds = {"part": np.int32, "point": np.int32, "values": complex, "noise": float}
    return Drift(time_s[whole], *(hdf5.read_array(group, *kind)[whole] for kind in kinds.items()))


def _state_index(path: Path, states: tuple[str, ...], state: str | None) -> tuple[int, ...]:
    if state in states:
        return (states.index(state),)
    if state is not None and not states:
        raise InputError(f"{path} has no beam states. Leave the state out")
    if len(states) > 1 or state is not None:
        raise InputError(f"{path} holds the beam states {', '.join(states)}. Choose one: --state")
    return (0,) if states else ()


def _warnings(path: Path, record: Record, allow_incomplete: bool) -> list[Notice]:
    warnings = []
    if not record.is_complete:
        good, rest = record.shortfall, "taken as zero" if record.is_grid else "left out"
        if not allow_incomplete:
            raise InputError(
                f"{path} has only {good}. Finish it with `nfrange resume {quoted(path.parent)}`, "
                f"or {'take the rest as zero' if record.is_grid else 'use it as it is'} with "
                "--allow-incomplete"
            )
        warnings.append(
            Notice(
                Code.INCOMPLETE_SCAN,
                f"the scan is incomplete: it has {good}, and the rest are {rest}",
            )
        )
    elif record.drift and not (
        record.drift.time_s[0] <= record.first_point_s
        and record.last_point_s <= record.drift.time_s[-1]
    ):
        warnings.append(
            Notice(
                Code.UNWATCHED_POINTS,
                "some points have no reading of the reference point before and after them, so "
                "drift or a lost signal there would not have shown; run.log says why",
            )
        )
    if record.drift and len(jumps := record.drift.jumps()):
        warnings.append(
            Notice(
                Code.LEVEL_JUMP,
                f"the level jumped {len(jumps)} times, by up to "
                f"{20 / np.log(10) * np.abs(jumps.real).max():.2f} dB and "
                f"{np.degrees(np.abs(jumps.imag).max()):.1f} deg. That is corrected as a change in "
                "the cables; if the antenna or the probe moved, the result is wrong",
            )
        )
    if record.position_doubt:
        line = record.axes[fast_axis := record.attributes["fast_axis"]]
        stray_db = 20 * np.log10(np.pi * record.position_doubt / (line[1] - line[0]))
        if stray_db > _NOTABLE_STRAY_DB:
            name, _, unit = fast_axis.rpartition("_")
            warnings.append(
                Notice(
                    Code.POSITION_DOUBT,
                    f"the positions along {name} are in doubt by "
                    f"{format_position(float(f'{record.position_doubt:.2g}'), unit)}, which could "
                    f"make false lobes of up to {min(stray_db, 0):.0f} dB. Lower the axis's speed, "
                    'or use motion = "stepped"',
                )
            )
    if record.compression_db > _NOTABLE_COMPRESSION_DB:
        warnings.append(
            Notice(
                Code.COMPRESSION,
                f"the peak read {record.compression_db:.2f} dB low against a lower power, so the "
                "receiver or an amplifier compresses. Lower the power",
            )
        )
    if record.points_compressed:
        warnings.append(
            Notice(
                Code.COMPRESSION,
                f"{record.points_compressed} points drove the receiver into compression, and read "
                "low",
            )
        )
    return warnings


def _onto_grid(
    values: ComplexArray, offsets: FloatArray, axes: Mapping[str, FloatArray], fast_axis: str
) -> ComplexArray:
    if not offsets.any():
        return values
    line, place = axes[fast_axis], 1 + list(axes).index(fast_axis)
    step = (line[-1] - line[0]) / (len(line) - 1)
    turn = 360 / step
    is_turn = fast_axis.endswith("_deg") and len(line) >= turn - 1e-3
    rows = np.moveaxis(values, place, -1)  # [chi, slow, frequency, fast]
    return np.moveaxis(
        resample_rows(rows, offsets / step, round(turn) if is_turn else None), -1, place
    )
