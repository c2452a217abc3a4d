"""Puts samples, however they were taken, on a scan's one regular grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.steps import IndexArray, Steps, Where, fit_steps
from nfrange.errors import InputError
from nfrange.geometry import Geometry
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.units import format_position

# Two readings of one pose (φ = 0 and 360°, say) differ by noise and drift. Relative to the peak:
_REPEAT_WARNING_DB = -40
_REPEAT_LIMIT_DB = -15
_WHY = "The likely cause is drift, a loose cable or, at a pole, misalignment."
_STRAY_WARNING = 0.01
CHI_SLACK_DEG = 0.5


class GridHolesError(InputError):
    """The samples lie on a regular grid, but do not fill it."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Which sample fills each cell of the grid [chi, first axis, second axis]."""

    chi_deg: FloatArray
    first: FloatArray
    second: FloatArray

    source: IndexArray
    """By cell; −1 at a pole that was measured at another φ only."""

    folded: BoolArray
    """By cell: its sample was taken at (−θ, φ + 180°), with the probe upside down."""

    repeats: tuple[IndexArray, IndexArray, BoolArray]
    """Samples whose cell has another: the sample, that other, and whether their signs differ."""

    warnings: tuple[Notice, ...]

    def pick(self, samples: FloatArray, *, odd: bool) -> FloatArray:
        """A quantity by cell from one by sample. An `odd` one changes sign with θ."""
        picked = np.where(self.source < 0, 0.0, samples[self.source])
        return np.where(self.folded & odd, -picked, picked)

    def place(self, values: ComplexArray) -> ComplexArray:
        """[frequency, chi, first, second] from [frequency, sample]; a view if nothing moves."""
        in_order = np.array_equal(self.source.ravel(), np.arange(values.shape[1]))
        if in_order and not self.folded.any():
            return values.reshape(-1, *self.source.shape)
        placed = np.take(values, self.source, axis=1)
        np.negative(placed, out=placed, where=self.folded)
        for row in np.flatnonzero((self.source < 0).any(axis=(0, 2))):
            self._turn_pole(placed[:, :, row], int(row))
        return placed

    def _turn_pole(self, pole: ComplexArray, row: int) -> None:
        """At a pole a step in φ only rolls the probe, whose output is a sinusoid of the roll."""
        missing = self.source[:, row] < 0
        known = int(np.argmin(missing.any(axis=0)))
        roll = np.radians(self.second - self.second[known]) * (1 if self.first[row] < 90 else -1)
        along, across = pole[:, 0, known, None], pole[:, 1, known, None]
        cos, sin = np.cos(roll), np.sin(roll)
        turned = np.stack([along * cos + across * sin, across * cos - along * sin], axis=1)
        np.copyto(pole, turned, where=missing)

    def check_repeats(self, values: ComplexArray, where: Where) -> tuple[Notice, ...]:
        return check_repeats(values, self.repeats, where)


def check_repeats(
    values: ComplexArray, repeats: tuple[IndexArray, IndexArray, BoolArray], where: Where
) -> tuple[Notice, ...]:
    """Refuse readings of one pose that contradict each other; warn if they merely differ."""
    spare, kept, opposite = repeats
    if not spare.size:
        return ()
    worst, pair = 0.0, 0
    for row in values:
        difference = np.abs(row[spare] - np.where(opposite, -row[kept], row[kept]))
        relative = difference.max() / (np.abs(row).max() or 1.0)
        if relative > worst:
            worst, pair = relative, int(np.argmax(difference))
    level_db = 20 * math.log10(max(worst, 1e-20))
    finding = (
        f"{where(int(kept[pair]))} and {where(int(spare[pair]))} are the same pose of the "
        f"probe but differ by {level_db:.0f} dB relative to the peak"
    )
    if level_db > _REPEAT_LIMIT_DB:
        sign = " (a negative theta must have the opposite sign)" if opposite[pair] else ""
        raise InputError(f"{finding}{sign}. Remove the conflicting duplicate that is wrong")
    return (
        (Notice(Code.REPEATS_DIFFER, f"{finding}; the first is used. {_WHY}", level_db=level_db),)
        if level_db > _REPEAT_WARNING_DB
        else ()
    )


def quarter_turns(chi_deg: FloatArray, where: Where) -> IndexArray:
    """0 where χ = 0° and 1 where χ = 90°."""
    turns = (chi_deg > 45).astype(np.intp)
    wrong = ~(np.abs(chi_deg - 90 * turns) <= CHI_SLACK_DEG)
    if wrong.any():
        sample = int(np.argmax(wrong))
        raise InputError(
            f"{where(sample)}: chi = {chi_deg[sample]:g} deg. The probe's rotation must be 0 or "
            "90 deg; for 180, 270 or -90 deg, change the sample's sign and write 0 or 90"
        )
    return turns


def lay_out_axes(
    geometry: Geometry, chi_deg: FloatArray, first: FloatArray, second: FloatArray
) -> Layout:
    """The grid for samples taken at every [chi, first, second] of three lists."""
    steps = [
        fit_steps(positions, axis, f"{axis.key}[{{}}]".format)
        for positions, axis in zip((first, second), geometry.axes, strict=True)
    ]
    turns = quarter_turns(chi_deg, "chi_deg[{}]".format)
    if layout := _as_they_lie(turns, *steps):
        return layout
    chi, *indices = np.indices((len(chi_deg), len(first), len(second))).reshape(3, -1)
    spread = (replace(one, index=one.index[i]) for one, i in zip(steps, indices, strict=True))
    return lay_out(turns[chi], *spread)


def _as_they_lie(turns: IndexArray, first: Steps, second: Steps) -> Layout | None:
    """If three lists are the grid's own axes, which spares placing each sample."""
    columns = second.count
    if second.axis.name == "phi":
        second, columns, _ = _one_turn(second)
    if first.axis.name == "theta" and _fold(first, columns)[0] is not first:
        return None
    shape = len(turns), first.count, columns
    indices = turns - turns[0], first.index, second.index
    if not all(np.array_equal(i, np.arange(n)) for i, n in zip(indices, shape, strict=True)):
        return None
    none = np.empty(0, np.intp)
    return Layout(
        chi_deg=np.array([0.0, 90.0])[turns],
        first=first.position(first.index),
        second=second.position(second.index),
        source=np.arange(math.prod(shape)).reshape(shape),
        folded=np.zeros(shape, bool),
        repeats=(none, none, np.empty(0, bool)),
        warnings=_stray_warnings(first, second),
    )


def _stray_warnings(first: Steps, second: Steps) -> tuple[Notice, ...]:
    return tuple(
        Notice(
            Code.OFF_GRID,
            f"{steps.axis.name} positions lie up to "
            f"{format_position(steps.stray, steps.axis.unit)} off the regular grid, and are taken "
            "to be on it",
        )
        for steps in (first, second)
        if steps.stray > _STRAY_WARNING * steps.step
    )


def first_gap(cell: IndexArray) -> int:
    """The least cell that no sample fills."""
    filled = np.unique(cell)
    return int(np.searchsorted(filled - np.arange(len(filled)), 1))


def lay_out(turns: IndexArray, first: Steps, second: Steps) -> Layout:
    """The grid for samples given by their probe rotation and their steps along both axes."""
    warnings = _stray_warnings(first, second)
    samples = len(turns)
    sample, folded = np.arange(samples), np.zeros(samples, bool)
    columns = second.count
    aliased = folded
    if second.axis.name == "phi":
        second, columns, aliased = _one_turn(second)
    if first.axis.name == "theta":
        first, folded = _fold(first, columns)
        # A pole is its own mirror image, so each sample there stands for the opposite φ too.
        mirrored = np.flatnonzero(_at_pole(first.position(first.index)) & (columns % 2 == 0))
        sample = np.concatenate([sample, mirrored])
        folded = np.concatenate([folded, ~folded[mirrored]])
    column = (second.index[sample] + folded * (columns // 2)) % columns
    present = np.flatnonzero(np.bincount(turns))
    shape = (len(present), first.count, columns)
    cell = ((turns[sample] - present[0]) * shape[1] + first.index[sample]) * columns + column
    if math.prod(shape) > 2 * len(cell) + 4 * columns:
        missing = math.prod(shape) - len(np.unique(cell))
        raise _holes(first_gap(cell), missing, shape, present, first, second)

    # Of several samples for a cell, the one that needs no wrapping or folding is kept.
    rank = aliased[sample] + 2 * folded + 4 * (np.arange(len(sample)) >= samples)
    chosen = np.full(math.prod(shape), len(sample))
    for level in np.flatnonzero(np.bincount(rank))[::-1]:
        entries = np.flatnonzero(rank == level)[::-1]
        chosen[cell[entries]] = entries
    source = np.append(sample, -1)[chosen].reshape(shape)
    empty = source < 0
    if first.axis.name == "theta" and len(present) == 2:
        has_both = (~empty.any(axis=0)).any(axis=1)
        empty[:, _at_pole(first.position(np.arange(shape[1]))) & has_both] = False
    if empty.any():
        raise _holes(int(np.argmax(empty)), int(empty.sum()), shape, present, first, second)

    spare = np.flatnonzero(chosen[cell[:samples]] != sample[:samples])
    kept = chosen[cell[spare]]
    return Layout(
        chi_deg=np.array([0.0, 90.0])[present],
        first=first.position(np.arange(shape[1])),
        second=second.position(np.arange(columns)),
        source=source,
        folded=np.append(folded, False)[chosen].reshape(shape),
        repeats=(spare, sample[kept], folded[spare] != folded[kept]),
        warnings=warnings,
    )


def _at_pole(theta_deg: FloatArray) -> BoolArray:
    return np.asarray(np.abs(np.abs(theta_deg - 90) - 90) < 1e-9)


def _one_turn(phi: Steps) -> tuple[Steps, int, BoolArray]:
    """φ wrapped into one turn, the steps in that turn, and which samples lay outside it."""
    columns = round(360 / phi.step)
    if columns < 2 or abs(columns * phi.step - 360) > 1e-9:
        raise InputError(
            f"phi has a step of {phi.step:.6g} deg, which does not divide a turn. "
            "Check its unit, or scan with a step of 360 deg over a whole number"
        )
    shift = math.floor(phi.start / phi.step + 1e-9)
    start = phi.start - shift * phi.step
    index = phi.index + shift
    wrapped = replace(phi, start=start if start > 1e-9 else 0.0, index=index % columns)
    return wrapped, columns, (index < 0) | (index >= columns)


def _fold(theta: Steps, columns: int) -> tuple[Steps, BoolArray]:
    """θ brought into [0, 180°], and which samples came from the other side of a pole."""
    lines = theta.position(np.arange(theta.count))
    if lines[0] > -1e-9 and lines[-1] < 180 + 1e-9:
        return theta, np.zeros(len(theta.index), bool)
    signed = np.where(np.abs(lines) < 180 + 1e-9, lines, (lines + 180) % 360 - 180)
    start = float(np.abs(signed).min())
    index = (np.abs(signed) - start) / theta.step
    if columns % 2 or np.abs(index - np.rint(index)).max() > 1e-6:
        raise InputError(
            f"theta runs from {lines[0]:g} to {lines[-1]:g} deg, but its two sides do not fold "
            "onto one grid. Theta must be symmetric about 0, and phi's step must divide 180 deg"
        )
    folded = replace(theta, start=start, index=np.rint(index).astype(np.intp)[theta.index])
    return folded, (signed < -1e-9)[theta.index]


def _holes(
    cell: int, count: int, shape: tuple[int, ...], turns: IndexArray, first: Steps, second: Steps
) -> InputError:
    chi, row, column = (int(index) for index in np.unravel_index(cell, shape))
    turn = " Phi must cover a whole turn (or half, if theta is signed), in the unit given."
    return GridHolesError(
        f"the grid has holes: {count:,} of its {math.prod(shape):,} points are missing, the first "
        f"at {first.show(first.position(row))}, {second.show(second.position(column))}, "
        f"chi = {90 * turns[chi]} deg.{turn if second.axis.name == 'phi' else ''} "
        "If the file was cut off, copy it again; otherwise measure the missing points"
    )
