"""A table of a scanner's position errors, such as a laser tracker's survey gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfrange.errors import InputError
from nfrange.formats.text import side_table
from nfrange.geometry import Geometry, ScanAxis
from nfrange.physics import FloatArray

CARTESIAN = ("dx_m", "dy_m", "dz_m")


@dataclass(frozen=True, eq=False)
class PositionTable:
    path: Path
    axes: Mapping[ScanAxis, FloatArray]
    errors: Mapping[str, FloatArray]
    """[first axis, second axis] by column: the probe's true position less the indicated one."""

    def at(self, first: FloatArray, second: FloatArray) -> dict[str, FloatArray]:
        """Gives each column at these points, by splines. It is never extrapolated."""
        from scipy.interpolate import RectBivariateSpline

        errors, lines, places = np.array(list(self.errors.values())), [], []
        for number, (axis, known) in enumerate(self.axes.items(), start=1):
            wanted, step = (first, second)[number - 1], float(np.diff(known).max())
            if axis.kind == "turn" and known[-1] - known[0] + 1.01 * step >= 360:
                once = np.flatnonzero(known < known[0] + 360 - 1e-6)
                wanted = known[0] + (wanted - known[0]) % 360
                known = np.concatenate([known[once] + turn for turn in (-360, 0, 360)])
                errors = errors.take(np.tile(once, 3), number)
            slack = 1e-3 * min(step, float(np.ptp(wanted)))
            if wanted.min() < known[0] - slack or wanted.max() > known[-1] + slack:
                raise InputError(
                    f"{self.path} covers {axis.name} from {known[0]:g} to {known[-1]:g} "
                    f"{axis.unit}, and the scan {wanted.min():g} to {wanted.max():g} {axis.unit}. "
                    "Give errors for the whole scan"
                )
            lines.append(known)
            places.append(wanted)
        kx, ky = (min(3, len(line) - 1) for line in lines)
        return {
            key: RectBivariateSpline(lines[0], lines[1], error, kx=kx, ky=ky).ev(
                places[0], places[1]
            )
            for key, error in zip(self.errors, errors, strict=True)
        }


def is_for(path: Path, geometry: Geometry) -> bool:
    """Tells whether the table's positions are along this geometry's axes."""
    keys = [axis.key for axis in geometry.axes]
    return bool(keys) and {*keys} <= {
        one.name for one in side_table.find_columns(path, ",".join(keys))[1]
    }


def read_position_table(path: Path, geometry: Geometry) -> PositionTable:
    if not geometry.axes:
        raise InputError(
            "position_errors is for a plane, a cylinder or a sphere. In a pose table, give the "
            "true poses"
        )
    keys = [axis.key for axis in geometry.axes]
    turns = [f"d{axis.key}" for axis in geometry.axes if axis.unit == "deg"]
    optional = [*turns, *["dr_m"] * bool(turns), *CARTESIAN]
    header = ",".join([*keys, *optional])
    with side_table.reading(path, "a table of position errors", header):
        columns = side_table.read_columns(path, header, optional=optional)
        if len(columns) < 3 or max(np.abs(column).max() for column in columns.values()) >= 1e6:
            raise InputError("Give at least one column of errors, and lengths that a scanner has")
    (first, i), (second, j) = (
        np.unique(np.round(columns.pop(key), 7), return_inverse=True) for key in keys
    )
    cell = i * len(second) + j
    if min(len(first), len(second)) < 2 or not (
        len(cell) == len(np.unique(cell)) == len(first) * len(second)
    ):
        raise InputError(
            f"{path} has {len(i)} lines for {len(first)} {geometry.axes[0].name} and {len(second)} "
            f"{geometry.axes[1].name} positions. Give each point of a rectangular grid once, at "
            "least 2 by 2"
        )
    errors = {key: one[np.argsort(cell)].reshape(len(first), -1) for key, one in columns.items()}
    return PositionTable(path, dict(zip(geometry.axes, (first, second), strict=True)), errors)
