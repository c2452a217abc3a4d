"""The stages of a minimal scan in scan.h5: which points each wants, and how its check came out.

Every stage is in the file before the first point, and the last is the full grid. The scan is in
the first stage whose check has not failed. So one small write moves it on, and a resume follows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import h5py
import numpy as np
from numpy.typing import NDArray

from nfrange.data.notice import Code, Notice
from nfrange.geometry import Box
from nfrange.physics import FloatArray
from nfrange.storage import hdf5
from nfrange.units import format_position

# The values of `role`.
SPARE, FIT, CHECK = 0, 1, 2

Roles = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Stage:
    box: Box | None
    """What the fit takes to hold the antenna. Without one it may fill its sphere."""

    role: Roles
    """[first axis, second axis], for both rotations of the probe."""

    @property
    def points(self) -> int:
        return 2 * int(np.count_nonzero(self.role))


@dataclass(frozen=True, eq=False)
class Stages:
    planned: tuple[Stage, ...]

    error_db: FloatArray
    """By stage, at the check points, in the worst case that was tried; NaN until then."""

    limit_db: FloatArray

    @property
    def number(self) -> int:
        return int(np.count_nonzero(self.error_db[:-1] > self.limit_db[:-1]))

    @property
    def current(self) -> Stage:
        return self.planned[self.number]

    @property
    def is_full(self) -> bool:
        return self.number == len(self.planned) - 1

    @property
    def is_final(self) -> bool:
        """Whether no more points will be added to those of the current stage."""
        return self.is_full or not math.isnan(self.error_db[self.number])

    def failure(self, number: int) -> str:
        if math.isinf(error_db := self.error_db[number]):
            return "the samples could not be fitted within the box"
        return (
            f"the fit missed the check points by {error_db:.0f} dB, against a limit of "
            f"{self.limit_db[number]:.0f} dB"
        )

    def notices(self) -> list[Notice]:
        if not self.number:
            return []
        grew = f"grew from {self.planned[0].points} points to {self.current.points}"
        if self.is_full:
            text = (
                f"{grew}, the full grid, and is transformed as any grid is. The antenna is bigger "
                "than declared, the room echoes, or the range's own errors are that large. Check "
                "antenna.size, centre and radius; the pattern is right only if the radius is"
            )
        else:
            text = (
                f"{grew}. They fit {describe(self.current.box)}, which is used in place of the "
                "job's box. Check antenna.size and centre"
            )
        return [Notice(Code.FILLED_IN, f"{self.failure(0)}, so the minimal scan {text}")]


def describe(box: Box | None) -> str:
    if box is None:
        return "the sphere of antenna.radius"
    size, centre = (
        [format_position(float(f"{length:.3g}"), "m") for length in lengths]
        for lengths in (box.size_m, box.centre_m)
    )
    shape = f"a box of {' by '.join(size)}"
    if box.is_round:
        shape = f"a cylinder {size[0]} across and {size[2]} high"
    return shape + (f" about ({', '.join(centre)})" if any(box.centre_m) else "")


def stage_shapes(file: h5py.File, grid: Sequence[int]) -> dict[str, tuple[int, ...]]:
    count = len(file["stages/stage"])
    shapes = {"role": (count, *grid), "size_m": (count, 3), "centre_m": (count, 3)}
    shapes |= dict.fromkeys(("is_round", "error_db", "limit_db"), (count,))
    return {f"stages/{name}": shape for name, shape in shapes.items()}


def write_stages(file: h5py.File, stages: Sequence[Stage], axes: Sequence[h5py.Dataset]) -> None:
    group = file.create_group("stages")
    scale = hdf5.write_scale(group, "stage", np.arange(len(stages), dtype=np.int32), "1")
    boxes = [stage.box or Box((math.nan,) * 3) for stage in stages]
    unknown = [math.nan] * len(stages)
    for name, scales, dtype, units, entries in (
        ("role", axes, np.uint8, "1", [stage.role for stage in stages]),
        ("size_m", [file["xyz"]], float, "m", [box.size_m for box in boxes]),
        ("centre_m", [file["xyz"]], float, "m", [box.centre_m for box in boxes]),
        ("is_round", [], np.uint8, "1", [box.is_round for box in boxes]),
        ("error_db", [], float, "dB", unknown),
        ("limit_db", [], float, "dB", unknown),
    ):
        hdf5.create_labelled(group, name, [scale, *scales], dtype, units)[...] = entries


def read_stages(file: h5py.File) -> Stages | None:
    if "stages" not in file:
        return None
    group = file["stages"]
    size, centre, is_round, error_db, limit_db = (
        hdf5.read_array(group, name, float)
        for name in ("size_m", "centre_m", "is_round", "error_db", "limit_db")
    )
    planned = tuple(
        Stage(
            None
            if np.isnan(size[n]).any()
            else Box(tuple(size[n].tolist()), tuple(centre[n].tolist()), bool(is_round[n])),
            role,
        )
        for n, role in enumerate(hdf5.read_array(group, "role", np.uint8))
    )
    if not planned[-1].role.all():
        raise ValueError("its last stage is not the full grid")
    return Stages(planned, error_db, limit_db)
