"""A pass with no trigger: the receiver sweeps without pause, and time stamps place the sweeps.

A line through the stamped readings of the position says where each sweep was taken. The values at
the grid's positions are then fitted to the sweeps around them.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from nfrange.acquisition.flight import Flight, Leg, Pass, TooFastError
from nfrange.acquisition.meter import Meter
from nfrange.acquisition.station import Station
from nfrange.errors import InstrumentError
from nfrange.instruments import Sweep
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.planning.fly import Fly, Traverse
from nfrange.planning.routes import Pose
from nfrange.planning.timed import TimedFly

# Grbl's manual asks for no more than five reports a second.
_LOOK_INTERVAL_S = 0.2
_FEWEST_LOOKS = 4
_JITTER_S = 0.002
# These two are in steps.
_WIDEST_GAP, _MOST_UNSTEADINESS = 0.35, 0.05
_DEGREE, _FEWEST_SWEEPS, _MOST_SWEEPS = 5, 7, 48


class TimedFlight(Flight):
    def __init__(
        self, station: Station, sweep: Sweep, fly: Fly, time_s: Callable[[], float]
    ) -> None:
        super().__init__(station, sweep, fly, time_s)
        self._meter = Meter(station, None, None)
        self._usual_s = 0.0
        """How long a sweep took on the first row, which the lag is then measured with."""

    def offsets(self, forward: bool) -> FloatArray:
        return np.zeros(len(self.sweep.frequency_hz))

    def take_off(self, course: Traverse, measured: Pose, onward: Leg | None = None) -> ComplexArray:
        start, line, name = self.station.rig.pose, self.fly.line, self.name
        step = math.copysign(line.step, course.stop - course.start)
        looks, stamps, shares, values = self._record(course)
        rate, at_zero, unsteadiness = self._fit(
            looks[:, :2], (looks[:, 2] - course.first_pulse) / step
        )

        took_s = stamps[:, 1] - stamps[:, 0]
        prompt = _prompt(took_s)
        usual_s = self._usual_s = self._usual_s or float(took_s[prompt].mean())
        # A driver that doubts a sweep takes another, so it is the end of the call that counts.
        times_s = stamps[:, 1:] - (1 - shares) * usual_s
        places = at_zero + rate * times_s + self.fly.speed * self.fly.delay_s / line.step
        used = prompt & self._is_steady(places.mean(axis=1))
        _check_cover(places[used], line.count)

        # Nothing says whether a call's extra time came before its sweep or after it.
        lateness = rate * math.sqrt(np.mean((took_s[used] - usual_s) ** 2)) / 2
        epoch_s = self._time_s() - self.station.clock.now()
        self.last_pass = Pass(
            commanded=start | {name: course.first_pulse},
            measured=measured | {name: course.first_pulse},
            step=step,
            from_s=epoch_s - at_zero / rate,
            to_s=epoch_s + (line.count - 1 - at_zero) / rate,
            doubt=math.hypot(unsteadiness, lateness) * line.step,
        )
        return onto_grid(places[used], values[used], line.count)

    def _record(self, course: Traverse) -> tuple[FloatArray, FloatArray, FloatArray, ComplexArray]:
        """Each look's start, end and position; each sweep's start and end, shares and values."""
        rig, clock, receiver = self.station.rig, self.station.clock, self.station.receiver
        count = len(self.sweep.frequency_hz)
        evenly = (np.arange(count) + 0.5) / count
        looks, stamps, shares, values = [], [], [], []
        rig.start(rig.pose | {self.name: course.stop}, self.fly.speed)
        look_s = -math.inf
        while True:
            clock.sleep(0)
            began_s = clock.now()
            values.append(self._meter.fresh(receiver.measure, again=True))
            stamps.append((began_s, began_s := clock.now()))
            shares.append(evenly if (own := receiver.sampled_at()) is None else own)
            if began_s >= look_s:
                at = rig.read_axis(self.name)
                looks.append((began_s, clock.now(), at))
                look_s = began_s + _LOOK_INTERVAL_S
                is_past = (at - course.last_sample) * (course.stop - course.start) >= 0
                if is_past or not rig.is_moving():
                    break
        rig.arrive(head_start_s=math.inf)
        return np.array(looks), np.array(stamps), np.array(shares), np.array(values)

    def _is_steady(self, places: FloatArray) -> BoolArray:
        lead = cast(TimedFly, self.fly).lead
        return (places > -lead) & (places < self.fly.line.count - 1 + lead)

    def _fit(self, stamps: FloatArray, places: FloatArray) -> tuple[float, float, float]:
        """In steps from the row's first position: the speed, the place at time 0, the rms miss."""
        used = _prompt(stamps[:, 1] - stamps[:, 0]) & self._is_steady(places)
        if len(np.unique(places[used])) < _FEWEST_LOOKS:
            raise TooFastError(
                f"{self.station.rig.label(self.name)} gave too few positions along the row. If it "
                'does so in every row, it cannot be read while it moves: use motion = "stepped"'
            )
        times_s, places = stamps[used].mean(axis=1), places[used]
        rate, middle = np.polyfit(times_s - times_s.mean(), places, 1)
        miss = float(np.std(places - rate * (times_s - times_s.mean()), ddof=2))
        if miss > _MOST_UNSTEADINESS:
            raise InstrumentError(
                f"{self.station.rig.label(self.name)} strays from a steady speed by "
                f"{self.axis.show(miss * self.fly.line.step)}, too far for timed rows. Check its "
                'acceleration in the range file, lower its speed, or use motion = "stepped"'
            )
        return float(rate), float(middle - rate * times_s.mean()), miss


def _prompt(took_s: FloatArray) -> BoolArray:
    """The exchanges that were not held up, as by a busy computer, and so have a good stamp."""
    return np.asarray(took_s <= 1.5 * np.median(took_s) + _JITTER_S)


def _check_cover(places: FloatArray, count: int) -> None:
    if (
        len(places) < _FEWEST_SWEEPS
        or places[0].max() > 0
        or places[-1].min() < count - 1
        or np.diff(places.mean(axis=1)).max() > _WIDEST_GAP
    ):
        raise TooFastError(
            "receiver: its sweeps left a gap in the row. If they do so in every row, turn off any "
            "averaging that was set on its screen, close other programs, or raise sweep_overhead "
            "in the range file, which slows the axis"
        )


def onto_grid(places: FloatArray, values: ComplexArray, count: int) -> ComplexArray:
    """[position, parameter, frequency] at 0, 1, 2..., from polynomials over about a step each.

    `places` is [sweep, frequency] and ascending, and `values` [sweep, parameter, frequency].
    """
    size = min(max(round(len(places) / count), _FEWEST_SWEEPS), _MOST_SWEEPS)
    nearest = np.searchsorted(places.mean(axis=1), np.arange(count))
    rows = []
    for position, first in enumerate(np.clip(nearest - size // 2, 0, len(places) - size)):
        window = slice(first, first + size)
        beside = (places[window] - position).T
        powers = (beside / np.abs(beside).max())[..., None] ** np.arange(_DEGREE + 1)
        rows.append(np.einsum("fs,spf->pf", np.linalg.pinv(powers)[:, 0], values[window]))
    return np.array(rows)
