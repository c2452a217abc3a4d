"""Finding when each frequency is really sampled, by flying one row both ways.

A wrong delay moves the samples of forward and backward rows in opposite directions. So half the
shift between the two is the error, in distance.
"""

import logging
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from nfrange.acquisition.flight import Leg, TooFastError
from nfrange.acquisition.rows import FlyRows
from nfrange.data.corrections import resample_rows
from nfrange.errors import InstrumentError
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning import survey
from nfrange.planning.fly import LAG_PASSES, Fly
from nfrange.planning.itinerary import Index
from nfrange.planning.plan import Plan
from nfrange.planning.routes import Pose

LOG = logging.getLogger(__name__)

# As shares of a step: this doubt would show 50 dB below a wave at the sampling limit.
_SMALL_DOUBT = 1e-3
_TRIALS = np.linspace(-1, 1, 17)
_NUDGE = 1e-3
_MOST_HALVINGS = 3
_MOST_ROWS = 3


class Lag:
    """Until it has been measured, the rows are in doubt by the whole of the guess."""

    def __init__(self, plan: Plan, rows: FlyRows) -> None:
        self._plan, self._rows, self._flight = plan, rows, rows.flight
        fly = rows.flight.fly
        self._planned_speed = fly.speed
        # Rows that all go one way are all moved alike, which leaves no comb.
        rows.lag_doubt = fly.guess_doubt * plan.itinerary.two_way
        self._is_known = not plan.itinerary.two_way

    def measure(self, chis: tuple[int, ...], peak: Index | None, visit: Callable[[], bool]) -> None:
        """On the row through the peak. `visit` says whether the signal has been steady."""
        itinerary, step = self._plan.itinerary, self._flight.fly.line.step
        if peak:
            points = [(min(peak[0], max(chis)), peak[1], peak[2])] * _MOST_ROWS
        else:
            points = [survey.likely_peak(itinerary, chi) for chi in chis]
        for point in () if self._is_known else points:
            self._measure_on(itinerary.pose(point))
            self._is_known = self._rows.lag_doubt < _SMALL_DOUBT * step
            if self._is_known or (peak and visit()):
                break
        if (speed := self._flight.fly.speed) < 0.9 * self._planned_speed:
            show = self._flight.axis.show
            LOG.warning(
                "the receiver is slower than the range file says, so rows are flown at %s/s in "
                "place of the planned %s/s. Raise point_overhead or sweep_overhead to plan for it",
                *(show(float(f"{each:.3g}")) for each in (speed, self._planned_speed)),
            )

    def _measure_on(self, pose: Pose) -> None:
        flight, replan = self._flight, partial(self._plan.fly_with, self._rows.sweep)
        too_fast = math.inf
        for halvings in range(_MOST_HALVINGS + 1):
            if not isinstance(failure := self._fly_and_correct(pose), TooFastError):
                break
            if halvings == _MOST_HALVINGS:
                raise InstrumentError(str(failure))
            too_fast = flight.fly.speed
            flight.fly = replan(flight.fly.delay_s, too_fast / 2)
        # Halving may have gone too far, and the delays now tell what the receiver can do.
        proved, faster = flight.fly, replan(flight.fly.delay_s)
        if 1.1 * proved.speed < faster.speed < too_fast < math.inf:
            flight.fly = faster
            if self._fly_and_correct(pose):
                flight.fly = proved

    def _fly_and_correct(self, pose: Pose) -> TooFastError | None:
        rows, fly = self._rows, self._flight.fly
        blocks = []
        for forward in LAG_PASSES:
            rows.checkpoint()
            block = rows.station.attempt(partial(self._traverse, (pose, forward)))
            if isinstance(block, TooFastError):
                return block
            blocks.append(block)
        step = fly.line.step
        shift, doubt = find_shift(blocks, self._flight.offsets(True) / step, _period(fly))
        is_real = np.abs(shift) > 3 * doubt
        delay_s = fly.delay_s + np.where(is_real, shift, 0) * step / fly.speed
        left = np.where(is_real, doubt, np.minimum(np.hypot(doubt, shift), rows.lag_doubt / step))
        rows.lag_doubt = float(left.max()) * step
        self._flight.fly = self._plan.fly_with(rows.sweep, delay_s, fly.speed)
        LOG.info(
            "the frequencies' delays are %.3g to %.3g ms, in doubt by %.2g ms",
            *(1e3 * each for each in (delay_s.min(), delay_s.max(), rows.lag_doubt / fly.speed)),
        )
        return None

    def _traverse(self, leg: Leg) -> ComplexArray | TooFastError:
        """One miss may be chance, and two running are not."""
        traverse = partial(self._rows.traverse, leg, again=True)
        try:
            return traverse()
        except TooFastError as error:
            LOG.info("%s", error)
        try:
            return traverse()
        except TooFastError as error:
            return error


def _period(fly: Fly) -> int | None:
    line = fly.line
    is_turn = line.axis.unit == "deg" and line.count * line.step > 360 - 1e-6
    return round(360 / line.step) if is_turn else None


def find_shift(
    blocks: Sequence[ComplexArray], offsets: FloatArray, period: int | None
) -> tuple[FloatArray, FloatArray]:
    """By frequency, how much farther along than `offsets` the samples lie, and its doubt.

    `blocks` are a forward, a backward and another forward pass, [position, parameter, frequency].
    The two forward ones are averaged, which cancels steady drift. All is in steps. The doubt is
    infinite where the row has no shape that stands out of its noise.
    """
    first, back, last = (np.moveaxis(block, 0, -1) for block in blocks)
    forth, count = (first + last) / 2, first.shape[-1]
    # The ends of an open row cannot be interpolated exactly.
    taper = np.ones(count) if period else np.sin(np.pi * np.arange(count) / (count - 1)) ** 2

    def dot(one: ComplexArray, other: ComplexArray) -> ComplexArray:
        return np.asarray(np.sum(taper * one.conj() * other, axis=(0, 2)))

    def power(rows: ComplexArray) -> FloatArray:
        return dot(rows, rows).real + 1e-300

    def mismatch(shift: FloatArray | float) -> ComplexArray:
        along = offsets + shift
        return resample_rows(forth, along, period) - resample_rows(back, -along, period)

    shift = _TRIALS[np.argmin([power(mismatch(trial)) for trial in _TRIALS], axis=0)]
    for _ in range(4):
        error = mismatch(shift)
        slope = (mismatch(shift + _NUDGE) - error) / _NUDGE
        shift = shift - np.clip(dot(slope, error).real / power(slope), -0.1, 0.1)
    residue = power(mismatch(shift)) + 1e-12 * power(forth)
    # A change of level between the passes can pass for a shift, on a row like one plane wave.
    change = np.abs(dot(first, last - first)) ** 2 / power(first) / 4
    has_shape = residue < 0.025 * power(slope)
    with np.errstate(over="ignore"):
        doubt = np.sqrt((residue / taper.sum() + change) / power(slope))
    return np.where(has_shape, shift, 0.0), np.where(has_shape, doubt, np.inf)
