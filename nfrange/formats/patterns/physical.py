"""Whether components on a θ/φ grid can be a field: one vector in each direction, with no jump.

Throughout, `fields` is [θ or φ component, theta, phi] in unit vectors that run on through the
poles. A wrong basis or sign shows there, and where a direction is listed twice.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.steps import IndexArray
from nfrange.formats.patterns.directions import rotated
from nfrange.physics import BoolArray, ComplexArray, FloatArray

_NOTABLE = 10 ** (-30 / 20)
"""Of the peak. A measured pattern's own noise and drift stay below this."""

_RINGS = 6
"""How many steps to each side of a pole show how smooth the field is there."""


def _find(wanted_deg: FloatArray, among_deg: FloatArray) -> IndexArray:
    """Where each angle first stands in a list, whole turns aside; or −1."""
    keys = [(np.round(angles % 360, 5) % 360).tolist() for angles in (wanted_deg, among_deg)]
    places = {key: index for index, key in reversed(list(enumerate(keys[1])))}
    return np.array([places.get(key, -1) for key in keys[0]], np.intp)


def _size(fields: ComplexArray) -> FloatArray:
    return np.asarray(np.hypot(np.abs(fields[0]), np.abs(fields[1])))


def _roughness(line: ComplexArray) -> FloatArray:
    """The third differences of [component, step, phi], as their r.m.s. over φ."""
    return np.asarray(np.sqrt((_size(np.diff(line, 3, axis=1)) ** 2).mean(axis=1)))


@dataclass(frozen=True, eq=False)
class _Meridians:
    """The samples on great circles through one pole, in even steps."""

    pole_deg: float
    offset_deg: FloatArray
    rows: IndexArray
    columns: IndexArray
    """[step, circle]."""

    signs: FloatArray

    def of(self, fields: ComplexArray) -> ComplexArray:
        return fields[:, self.rows[:, None], self.columns] * self.signs[:, None]

    @property
    def across(self) -> BoolArray:
        """Which third differences reach the pole."""
        return np.asarray(self.offset_deg[:-3] * self.offset_deg[3:] <= 0)

    def jump(self, fields: ComplexArray) -> float:
        """Its size, or 0. A narrow beam is rough too, but no other sign makes it smooth."""
        line, across, offset = self.of(fields), self.across, self.offset_deg[:, None]
        roughness = _roughness(line)
        at_pole = roughness[across].max()
        if across.all() or at_pole <= 5 * roughness[~across].max():
            return 0.0
        mended = [line * np.where(side, -1, 1) for side in (offset < 0, offset <= 0, offset == 0)]
        for pole in np.flatnonzero(self.offset_deg[2:-2] == 0) + 2:
            near, far = (line[:, pole - n] + line[:, pole + n] for n in (1, 2))
            if _size(line[:, pole]).max() <= _size(near).max():
                mended.append(np.where(offset == 0, ((4 * near - far) / 6)[:, None], line))
        is_mended = at_pole > 4 * min(_roughness(other)[across].max() for other in mended)
        return float(at_pole) / 2 if is_mended else 0.0


class _Sphere:
    """Which samples of a grid share a direction, or lie in line through a pole."""

    def __init__(self, theta_deg: FloatArray, phi_deg: FloatArray) -> None:
        self.theta, self.phi = theta_deg, phi_deg
        self.at_pole = np.abs(np.sin(np.radians(theta_deg))) < 1e-8
        self.opposite = _find(phi_deg + 180, phi_deg)
        self.twins = (
            (_find(theta_deg, theta_deg), _find(phi_deg, phi_deg), 1),
            (_find(-theta_deg, theta_deg), self.opposite, -1),
        )
        self.meridians = [m for pole in (0.0, 180.0) for m in self._through(pole)]

    def _through(self, pole_deg: float) -> Iterator[_Meridians]:
        own = np.round((self.theta - pole_deg + 180) % 360 - 180, 6)
        circles = np.arange(len(self.phi))
        steps = {offset: (row, 1.0) for row, offset in enumerate(own.tolist()) if abs(offset) <= 90}
        is_one_sided = not min(steps, default=0) < 0 < max(steps, default=0)
        if is_one_sided and (self.opposite >= 0).any():
            circles = circles[self.opposite >= 0]
            steps = {-offset: (row, -1.0) for offset, (row, _) in steps.items()} | steps
        offsets = np.sort(sorted(steps, key=abs)[: 2 * _RINGS + 1])
        gaps = np.diff(offsets)
        if len(offsets) >= 4 and np.ptp(gaps) < 1e-2 * gaps[0] and offsets[0] <= 0 <= offsets[-1]:
            rows, signs = map(np.array, zip(*(steps[at] for at in offsets.tolist()), strict=True))
            columns = np.where(signs[:, None] > 0, circles, self.opposite[circles])
            yield _Meridians(pole_deg, offsets, rows, columns, signs)

    def poles(self, fields: ComplexArray, valid: BoolArray) -> Iterator[tuple[float, float]]:
        """For each pole, how far its vectors lie from their mean; and its θ."""
        rows = np.flatnonzero(self.at_pole)
        for side in (1, -1):
            own = rows[np.cos(np.radians(self.theta[rows])) * side > 0]
            vectors = rotated(fields[:, own], -side * np.radians(self.phi))[:, valid[own]]
            if vectors.size:
                spread = _size(vectors - vectors.mean(axis=1, keepdims=True)).max()
                yield float(spread), float(self.theta[own[0]])

    def repeats(
        self, fields: ComplexArray, valid: BoolArray
    ) -> Iterator[tuple[float, float, float]]:
        """The greatest difference between two listings of a direction; and its θ and φ."""
        every_row, every_column = np.arange(len(self.theta)), np.arange(len(self.phi))
        for rows, columns, sign in self.twins:
            has_row, has_column = (rows >= 0) & ~self.at_pole, columns >= 0
            for i, j in (
                (every_row[has_row & (rows != every_row)], every_column[has_column]),
                (every_row[has_row], every_column[has_column & (columns != every_column)]),
            ):
                if i.size and j.size:
                    one, other = np.ix_(i, j), np.ix_(rows[i], columns[j])
                    gap = _size(fields[:, one[0], one[1]] - sign * fields[:, other[0], other[1]])
                    gap *= valid[one] & valid[other]
                    row, column = np.unravel_index(np.argmax(gap), gap.shape)
                    yield float(gap.max()), float(self.theta[i[row]]), float(self.phi[j[column]])

    def faults(self, fields: ComplexArray, valid: BoolArray) -> Iterator[tuple[str, float, str]]:
        """Each with its kind, its size, and its words."""
        for size, theta in self.poles(fields, valid):
            yield "pole", size, f"has more than one value at the pole theta = {theta:g} deg"
        for size, theta, phi in self.repeats(fields, valid):
            where = f"theta = {theta:g}, phi = {phi:g} deg"
            yield "repeat", size, f"differs between two listings of the direction {where}"
        for one in self.meridians:
            if valid[one.rows[:, None], one.columns].all():
                yield "jump", one.jump(fields), f"jumps at the pole theta = {one.pole_deg:g} deg"

    def misfit(self, fields: ComplexArray) -> float:
        valid = np.ones(fields.shape[1:], bool)
        sizes = [found[0] for found in (*self.poles(fields, valid), *self.repeats(fields, valid))]
        sizes += [_roughness(one.of(fields))[one.across].max() / 2 for one in self.meridians]
        return float(sum(sizes))


def unphysical(
    name: str,
    theta_deg: FloatArray,
    phi_deg: FloatArray,
    by_frequency: Iterator[tuple[ComplexArray, BoolArray]],
) -> tuple[Notice, ...]:
    """A warning for the worst fault of each kind, among each frequency's fields and validity."""
    sphere = _Sphere(theta_deg, phi_deg)
    worst: dict[str, tuple[float, str]] = {}
    for fields, valid in by_frequency:
        peak = float(_size(fields).max()) or 1.0
        for kind, size, words in sphere.faults(fields, valid):
            if size / peak > worst.get(kind, (_NOTABLE, ""))[0]:
                worst[kind] = size / peak, words
    return tuple(
        Notice(
            Code.UNPHYSICAL_PATTERN,
            f"The field in {name} {words}, by {20 * math.log10(size):.0f} dB relative to its peak. "
            "No antenna's does. The likely cause is another polarisation basis than the file "
            "states, another sign of a component or at a negative theta, or drift in a measurement",
            level_db=20 * math.log10(size),
        )
        for size, words in worst.values()
    )


def plausible(
    theta_deg: FloatArray, phi_deg: FloatArray, readings: Sequence[ComplexArray]
) -> list[int]:
    """Of several ways to read one file, those that are not clearly less physical than another."""
    sphere = _Sphere(theta_deg, phi_deg)
    misfits = [sphere.misfit(fields) for fields in readings]
    allowed = 3 * min(misfits) + 1e-3 * _size(readings[0]).max()
    return [index for index, misfit in enumerate(misfits) if not misfit > allowed]
