"""The order in which a grid's points are measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nfrange.physics import BoolArray
from nfrange.planning.routes import Pose
from nfrange.planning.sampling import Line

CHI_DEG = (0.0, 90.0)

Index = tuple[int, int, int]
"""A point: [chi, first axis, second axis]."""

ChiTurn = Literal["scan", "row", "point", "never"]


@dataclass(frozen=True)
class Row:
    """One traverse of the fast axis. With two `chis`, the probe turns at every position."""

    slow: int
    chis: tuple[int, ...]
    forward: bool

    places: Sequence[int]
    """The indices along the fast axis at which it stops, ascending."""


@dataclass(frozen=True)
class Itinerary:
    lines: tuple[Line, Line]
    fast: int
    """Which of the two lines a row follows."""

    chi_turn: ChiTurn
    """How often the probe turns: never, if it has two ports."""

    two_way: bool
    has_chi: bool = True
    traverses: int = 1
    """Of each row: on the fly, one for each beam state."""

    fixed: Pose = field(default_factory=dict)
    """Where the range's further axes stand throughout."""

    @property
    def fast_line(self) -> Line:
        return self.lines[self.fast]

    @property
    def slow_line(self) -> Line:
        return self.lines[1 - self.fast]

    @property
    def chis(self) -> tuple[int, ...]:
        """The rotations that the probe takes up."""
        return (0,) if self.chi_turn == "never" else (0, 1)

    def rows(self, wanted: BoolArray | None = None, had: BoolArray | None = None) -> Iterator[Row]:
        """Gives those of the whole grid, or of the points that are `wanted`, [first, second].

        A row with no more than we `had` before is likely to be passed over, so it takes no turn.
        """
        places: dict[int, Sequence[int]]
        if wanted is None:
            places = dict.fromkeys(range(self.slow_line.count), range(self.fast_line.count))
        else:
            by_row = enumerate(wanted if self.fast else wanted.T)
            places = {s: tuple(np.flatnonzero(row).tolist()) for s, row in by_row if row.any()}
        counts = {s: len(row) for s, row in places.items()}
        if wanted is not None and had is not None:
            counts = dict(enumerate((wanted & ~had).sum(axis=self.fast).tolist()))
        order = [(s, 0) for s in places]
        if self.chi_turn == "scan":
            order += [(s, 1) for s in reversed(places)]
        traverses = chi = 0
        for slow, of_scan in order:
            turns: list[tuple[int, ...]] = [(of_scan,)]
            if self.chi_turn == "row":
                turns, chi = [(chi,), (1 - chi,)], (chi + bool(counts[slow])) % 2
            elif self.chi_turn == "point":
                turns, chi = [(chi, 1 - chi)], (chi + counts[slow]) % 2
            for chis in turns:
                yield Row(slow, chis, self.is_forward(traverses), places[slow])
                traverses += self.traverses * bool(counts[slow])

    def is_forward(self, traverse: int) -> bool:
        return not (self.two_way and traverse % 2)

    def directions(self, row: Row) -> list[bool]:
        """Whether each traverse of the row goes forward."""
        return [self.is_forward(n + (not row.forward)) for n in range(self.traverses)]

    def stops(self, row: Row) -> Iterator[Index]:
        for number in range(len(row.places) * len(row.chis)):
            yield self.stop(row, number)

    def stop(self, row: Row, number: int) -> Index:
        """The row's point of this number; −1 is its last."""
        position, turn = divmod(number % (len(row.places) * len(row.chis)), len(row.chis))
        fast = row.places[position if row.forward else -1 - position]
        return self.index(row.chis[(position + turn) % len(row.chis)], fast, row.slow)

    def index(self, chi: int, fast: int, slow: int) -> Index:
        return (chi, slow, fast) if self.fast else (chi, fast, slow)

    def region(self, row: Row) -> tuple[int | slice, ...]:
        """Selects all that the row fills from an array of points."""
        chi = row.chis[0] if self.chi_turn in ("scan", "row") else slice(None)
        return (chi, row.slow, slice(None)) if self.fast else (chi, slice(None), row.slow)

    def pose(self, index: Index) -> Pose:
        first, second = self.lines
        pose = {first.axis.name: first.at(index[1]), second.axis.name: second.at(index[2])}
        if self.has_chi:
            pose["chi"] = CHI_DEG[index[0]]
        return pose | self.fixed
