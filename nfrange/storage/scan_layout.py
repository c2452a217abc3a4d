"""The layout of scan.h5. docs/scan-file.md describes it for users.

The whole file is allocated at once, contiguous and uncompressed. In trials that killed the writer
before each disk write this lost nothing, where growing or compressed datasets lost rows.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from nfrange import __version__
from nfrange.data.limits import MAX_FREQUENCIES, check_grid, check_limit
from nfrange.data.notice import warned
from nfrange.data.pattern import Pattern
from nfrange.data.points import Points
from nfrange.errors import InputError
from nfrange.geometry import FREE, GEOMETRIES, AntennaSize, ScanAxis, Surface
from nfrange.physics import ComplexArray, FloatArray
from nfrange.storage import hdf5
from nfrange.storage.stages import CHECK, FIT, SPARE, Stage, stage_shapes, write_stages

VERSION = 2
"""Of a table of points. A grid is still written as version 1, which every release reads."""

# The bits of `flags`.
SUSPECT = 1
COMPRESSED = 2

POSE_UNITS = {"position_m": "m", "look": "1", "pol": "1"}

_BY_POINT = ("values", "done", "flags", "time_s", "role")
_POSITIONS = ("commanded_", "measured_")
_NAN = complex(np.nan, np.nan)


@dataclass(frozen=True, eq=False, kw_only=True)
class Header:
    """All that is known of a scan before its first point."""

    geometry: str
    frequency_hz: FloatArray
    chi_deg: FloatArray
    axes: Mapping[str, FloatArray]
    distance_m: float
    antenna: AntennaSize
    probe: str | Pattern | None
    name: str
    simulated: bool
    warnings: Sequence[str]
    states: Sequence[str] = ()
    positions: Sequence[str] = ()
    """The keys of the axes whose commanded and measured positions are kept."""

    fast_axis: str | None = None
    """The key of the axis that moves during a sweep, if one does."""

    channel_balance: ComplexArray | None = None
    reference_capacity: int = 0
    attributes: Mapping[str, Any] = field(default_factory=dict)

    points: Points | None = None
    """The poses, if the file is a table of points and no grid."""

    stages: Sequence[Stage] = ()
    """Of a minimal scan. It is a table with room for the whole grid, in the grid's order."""

    @property
    def is_table(self) -> bool:
        return bool(self.points or self.stages)

    def size_bytes(self) -> int:
        grid = len(self.chi_deg) * math.prod(len(axis) for axis in self.axes.values())
        points = len(self.points) if self.points else grid
        samples = len(self.frequency_hz) * max(len(self.states), 1)
        rows = points // len(self.axes[self.fast_axis]) if self.fast_axis else 0
        probe = self.probe.e_theta.size * 33 if isinstance(self.probe, Pattern) else 0
        return (
            points * (16 * samples + 16 * len(self.positions) + (87 if self.is_table else 10))
            + 8 * rows * (samples + 1)
            + self.reference_capacity * (24 * len(self.frequency_hz) + 24)
            + sum(stage.role.size for stage in self.stages)
            + probe
            + 22_000
        )


@dataclass(frozen=True)
class Slot:
    """Where a dataset's bytes lie in the file."""

    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]


@contextmanager
def creating(path: Path, header: Header) -> Iterator[h5py.File]:
    """A scan with no point done, which appears at `path` when the block ends."""
    with hdf5.writing(path) as file:
        _allocate(file, header)
        yield file


def _allocate(file: h5py.File, header: Header) -> None:
    hdf5.stamp(file, "scan", VERSION if header.is_table else 1)
    lengths = vars(header.antenna) | {"box": None}
    sizes = {f"antenna_{key}": size for key, size in lengths.items() if size}
    if box := header.antenna.box:
        sizes |= {"antenna_size_m": box.size_m, "antenna_centre_m": box.centre_m}
    _describe(
        file,
        nfrange_version=__version__,
        time_convention="exp(+jwt)",
        geometry=header.geometry,
        distance_m=header.distance_m,
        name=header.name,
        states=json.dumps(list(header.states)),
        simulated=int(header.simulated),
        **{key: json.dumps(value) for key, value in warned(header.warnings).items()},
        **sizes,
        **header.attributes,
    )
    frequency = hdf5.write_scale(file, "frequency_hz", header.frequency_hz, "Hz")
    chi = hdf5.write_scale(file, "chi_deg", header.chi_deg, "deg")
    axes = {
        axis.key: hdf5.write_scale(file, axis.key, header.axes[axis.key], axis.unit)
        for axis in axes_of(header.geometry)
    }
    point, sample = [chi, *axes.values()], [frequency]
    if header.points:
        point = [_write_points(file, header.points, np.where(header.points.is_check, CHECK, FIT))]
    if header.stages:
        first, second = header.axes.values()
        surface = Surface(first, second, header.distance_m, header.antenna)
        grid = Points.on(GEOMETRIES[header.geometry].poses(surface), header.chi_deg[:, None, None])
        point = [_write_points(file, grid, np.resize(header.stages[0].role, len(grid)))]
        write_stages(file, header.stages, list(axes.values()))
    if header.states:
        names = np.array(header.states, h5py.string_dtype())
        sample.insert(0, hdf5.write_scale(file, "state", names, "1"))

    _reserve(file, "values", [*point, *sample], "1", _NAN)
    _reserve(file, "done", point, "1", np.uint8(0))
    _reserve(file, "flags", point, "1", np.uint8(0))
    file["flags"].attrs.update(flag_masks=[SUSPECT, COMPRESSED], flag_meanings="suspect compressed")
    _reserve(file, "time_s", point, "s", np.nan)
    for key in header.positions:
        for kind in ("commanded", "measured"):
            _reserve(file, f"{kind}_{key}", point, key.rpartition("_")[2], np.nan)
    _reserve(file, "channel_balance", [frequency], "1", 1 + 0j)
    if header.channel_balance is not None:
        file["channel_balance"][:] = header.channel_balance
    if header.fast_axis:
        (slow,) = (scale for key, scale in axes.items() if key != header.fast_axis)
        unit = axes[header.fast_axis].attrs["units"]
        _reserve(file, "fast_axis_offset", [chi, slow, *sample], unit, 0.0)
        _reserve(file, "fast_axis_doubt", [chi, slow], unit, 0.0)
        _describe(file, fast_axis=header.fast_axis)
    if header.reference_capacity:
        _reserve_reference(file.create_group("reference"), header.reference_capacity, frequency)
    if isinstance(header.probe, Pattern):
        _write_probe(file.create_group("probe"), header.probe)
    elif header.probe is not None:
        _describe(file, probe=header.probe)


def _write_points(file: h5py.File, points: Points, role: ArrayLike) -> h5py.Dataset:
    """Returns the scale of the table's one dimension."""
    point = hdf5.write_scale(file, "point", np.arange(len(points), dtype=np.int32), "1")
    xyz = hdf5.write_scale(file, "xyz", np.arange(3, dtype=np.int32), "1")
    for name, units in POSE_UNITS.items():
        hdf5.create_labelled(file, name, [point, xyz], float, units)[...] = getattr(points, name)
    _reserve(file, "role", [point], "1", np.uint8(SPARE))
    file["role"].attrs.update(flag_values=[SPARE, FIT, CHECK], flag_meanings="spare fit check")
    file["role"][...] = role
    return point


def axes_of(geometry: str) -> tuple[ScanAxis, ...]:
    return () if geometry == FREE.name else GEOMETRIES[geometry].axes


def check_layout(file: h5py.File) -> list[str]:
    """Every dataset against the axes and the limits, before any is read. Returns their names."""
    is_table = hdf5.check_version(file, "scan", VERSION) > 1
    keys = [axis.key for axis in axes_of(hdf5.read_text(file, "geometry"))]
    lengths = {name: len(file[name]) for name in ("frequency_hz", "chi_deg", *keys)}
    frequencies, rotations, *grid = lengths.values()
    check_limit(file.filename, frequencies, MAX_FREQUENCIES, "frequencies")
    check_grid(file.filename, 1, rotations, *grid)
    states = len(json.loads(hdf5.read_text(file, "states")))
    point, sample = (rotations, *grid), (states, frequencies) if states else (frequencies,)
    shapes: dict[str, tuple[int, ...]] = {name: (length,) for name, length in lengths.items()}
    if is_table:
        point = (math.prod(point) if "stages" in file else len(file["point"]),)
        shapes |= stage_shapes(file, grid) if "stages" in file else {}
        check_grid(file.filename, 1, *point)
        shapes |= {"role": point} | dict.fromkeys(POSE_UNITS, (*point, 3))
    shapes |= {"values": (*point, *sample), "channel_balance": (frequencies,)}
    shapes |= dict.fromkeys(("done", "flags", "time_s"), point)
    for key in (*keys, "chi_deg"):
        if f"measured_{key}" in file or f"commanded_{key}" in file:
            shapes |= {f"measured_{key}": point, f"commanded_{key}": point}
    if "fast_axis" in file.attrs:
        slow = grid[1 - keys.index(hdf5.read_text(file, "fast_axis"))]
        shapes["fast_axis_offset"] = (rotations, slow, *sample)
        if "fast_axis_doubt" in file:
            shapes["fast_axis_doubt"] = (rotations, slow)
    if "reference" in file:
        visits = len(file["reference/time_s"])
        shapes |= dict.fromkeys(("reference/time_s", "reference/part"), (visits,))
        shapes |= dict.fromkeys(("reference/values", "reference/noise"), (visits, frequencies))
        shapes["reference/point"] = (visits, 3)
        if "compression_db" in file["reference"]:
            shapes["reference/compression_db"] = (frequencies,)
    for name, shape in shapes.items():
        hdf5.checked(file, name, shape)
    return list(shapes)


def room_of(file: h5py.File) -> tuple[int, ...]:
    """Gives [chi, first axis, second axis] where the points are a grid's, and otherwise [point]."""
    if "stages" in file:
        return len(file["chi_deg"]), *file["stages/role"].shape[1:]
    return tuple(file["done"].shape)


def read_slots(path: Path) -> dict[str, Slot]:
    slots = {}
    with hdf5.reading(path) as file:
        for name in check_layout(file):
            dataset = file[name]
            if (offset := dataset.id.get_offset()) is None:
                raise InputError(
                    f"{path} was compressed or rewritten by another program, and no points can be "
                    "added to it. Put the run's own file back"
                )
            shape = dataset.shape
            if "stages" in file and (name in _BY_POINT or name.startswith(_POSITIONS)):
                shape = (*room_of(file), *shape[1:])
            slots[name] = Slot(offset, dataset.dtype, shape)
    return slots


def _describe(group: h5py.Group, **attributes: Any) -> None:
    for name, value in attributes.items():
        if isinstance(value, str):
            hdf5.write_text(group, name, value)
        else:
            group.attrs[name] = value


def _reserve(
    group: h5py.Group, name: str, scales: Sequence[h5py.Dataset], units: str, fill: Any
) -> None:
    """A dataset whose every byte is written now, so that the disk has given its space."""
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    dtype = np.asarray(fill).dtype
    dataset = hdf5.create_labelled(group, name, scales, dtype, units, dcpl=early, fill_time="never")
    # Written and not declared as a fill value, which xarray would read as "missing".
    for index in np.ndindex(dataset.shape[: 2 if dataset.size > 2**20 and dataset.ndim > 2 else 0]):
        dataset[index] = np.full(dataset.shape[len(index) :], fill)


def _reserve_reference(group: h5py.Group, capacity: int, frequency: h5py.Dataset) -> None:
    visit = hdf5.write_scale(group, "visit", np.arange(capacity, dtype=np.int32), "1")
    index = hdf5.write_scale(group, "index", np.arange(3, dtype=np.int32), "1")
    _reserve(group, "compression_db", [frequency], "dB", np.nan)
    _reserve(group, "time_s", [visit], "s", np.nan)
    _reserve(group, "part", [visit], "1", np.int32(0))
    _reserve(group, "point", [visit, index], "1", np.int32(0))
    _reserve(group, "values", [visit, frequency], "1", _NAN)
    _reserve(group, "noise", [visit, frequency], "1", np.nan)


_PROBE_AXES = {"frequency_hz": "Hz", "theta_deg": "deg", "phi_deg": "deg"}
_PROBE_FIELDS = {"e_theta": complex, "e_phi": complex, "valid": bool}


def _write_probe(group: h5py.Group, probe: Pattern) -> None:
    scales = [hdf5.write_scale(group, n, getattr(probe, n), u) for n, u in _PROBE_AXES.items()]
    for name, dtype in _PROBE_FIELDS.items():
        hdf5.create_labelled(group, name, scales, dtype, "1")[...] = getattr(probe, name)
    _describe(
        group,
        name=probe.name,
        absolute=int(probe.absolute),
        warnings=json.dumps(list(probe.warnings)),
    )


def read_probe(file: h5py.File) -> str | Pattern | None:
    if "probe" not in file:
        return None if "probe" not in file.attrs else hdf5.read_text(file, "probe")
    group = file["probe"]
    shape = tuple(len(group[name]) for name in _PROBE_AXES)
    for name, length in zip(_PROBE_AXES, shape, strict=True):
        hdf5.checked(group, name, (length,))
    for name in _PROBE_FIELDS:
        hdf5.checked(group, name, shape)
    kinds = dict.fromkeys(_PROBE_AXES, float) | _PROBE_FIELDS
    return Pattern(
        **{name: hdf5.read_array(group, name, dtype) for name, dtype in kinds.items()},
        name=hdf5.read_text(group, "name"),
        absolute=bool(group.attrs["absolute"]),
        warnings=tuple(json.loads(hdf5.read_text(group, "warnings"))),
    )
