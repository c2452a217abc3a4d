"""Readings from the receiver, checked before anyone may store them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from nfrange.acquisition.station import Station
from nfrange.config.job import Beams
from nfrange.errors import TransientError
from nfrange.instruments.freshness import LagGuard
from nfrange.physics import ComplexArray, FloatArray

# +80 dB: no amplifier between the ports explains it, and error codes such as 2³¹ − 1 lie above.
_ABSURD = 1e4
_REPEATS_TO_BELIEVE = 3

SelectState = Callable[[Mapping[str, Any]], None]


class Meter:
    def __init__(self, station: Station, beams: Beams | None, select: SelectState | None) -> None:
        self.noisy = False
        """Whether repeated readings are known to differ, as they do on any real receiver."""

        self._station = station
        self._beams = beams
        self._select = select
        self._selected: int | None = None
        self._last_sweep = b""
        self._last: dict[tuple[int, ...], ComplexArray] = {}  # of single sweeps, and of rows
        self._lag = LagGuard()

    @property
    def states(self) -> Sequence[int]:
        return range(len(self._beams.states) if self._beams else 1)

    def select(self, state: int) -> None:
        if self._beams and self._select and state != self._selected:
            self._selected = None
            self._select(self._beams.states[state])
            self._station.clock.sleep(self._beams.settling_time_s)
            self._selected = state

    def read(self, state: int = 0, again: bool = False) -> ComplexArray:
        """[parameter, frequency]. `again` says that nothing has changed since the last reading."""
        self.select(state)
        return self.checked(self._station.receiver.measure, again)

    def checked(self, take: Callable[[], ComplexArray], again: bool = False) -> ComplexArray:
        """The sweep or the row that `take` gives, unless it is absurd or repeats itself.

        With no noise, as in an ideal simulation, a symmetric antenna does repeat its readings.
        """
        try:
            return self.fresh(take, again)
        except TransientError:
            self.note_gap()
            raise

    def fresh(self, take: Callable[[], ComplexArray], again: bool) -> ComplexArray:
        """As `checked`, for a sweep in motion: after a failure, no second one could confirm it."""
        last = dict(self._last)
        first = self._new(take, again)
        return self._lag.fresh(first, last.get(first.shape, first), lambda: self._new(take, True))

    def note_gap(self) -> None:
        """A reading went unseen, and with it perhaps the repeat of a receiver that fell behind."""
        self._lag.note_repeat()

    def _new(self, take: Callable[[], ComplexArray], again: bool) -> ComplexArray:
        for repeats in range(_REPEATS_TO_BELIEVE):
            values = take()
            if not np.abs(values).max() < _ABSURD:
                worst = values.flat[np.argmax(~(np.abs(values) < _ABSURD))]
                raise TransientError(f"receiver: gave the absurd value {worst:.4g}")
            if not self._repeats(values):
                if repeats:
                    self._lag.note_repeat()
                break
            if again and not self.noisy:
                break
            if self.noisy:
                self._lag.note_repeat()
                raise TransientError("receiver: gave the same data twice, so it is stale")
        return values

    def note_noise(self, values: ComplexArray, noise: FloatArray) -> None:
        """Well above the rounding of 32-bit numbers, noise never lets a reading repeat."""
        self.noisy = bool(np.any(noise > 1e-5 * np.abs(values)))

    def _repeats(self, values: ComplexArray) -> bool:
        """Whether it is the last data again or, given noise, any sweep is the one before it."""
        before, self._last[values.shape] = self._last.get(values.shape), values
        sweeps = [sweep.tobytes() for sweep in values.reshape(-1, *values.shape[-2:])]
        sweep_before, self._last_sweep = self._last_sweep, sweeps[-1]
        if before is not None and np.array_equal(before, values):
            return not self.noisy or bool(values.any())
        blank = bytes(len(sweeps[0]))
        return self.noisy and any(a == b != blank for a, b in pairwise([sweep_before, *sweeps]))
