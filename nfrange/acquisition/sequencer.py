"""The one sequencer: every row of every geometry, until no point is missing or in doubt."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nfrange.acquisition import precheck
from nfrange.acquisition.lag import Lag
from nfrange.acquisition.meter import Meter, SelectState
from nfrange.acquisition.rows import FlyRows, Rows, SteppedRows
from nfrange.acquisition.station import Station
from nfrange.acquisition.timed import TimedFlight
from nfrange.acquisition.triggered import TriggeredFlight
from nfrange.acquisition.watch import Watch
from nfrange.errors import InstrumentError, MotionError
from nfrange.instruments import Sweep
from nfrange.physics import FloatArray
from nfrange.planning.itinerary import Row
from nfrange.planning.plan import Plan
from nfrange.storage.recorder import Recorder
from nfrange.storage.scan_h5 import read_record
from nfrange.storage.stages import Stages

LOG = logging.getLogger(__name__)

# An operator's pause ends in a safe stop, which can be resumed, after a week.
_LONGEST_PAUSE_S = 7 * 86400.0

Check = Callable[[FloatArray], tuple[float, float]]
"""Tests a minimal scan's stage, given the noise by frequency. Gives error and limit, in dB."""


@dataclass(frozen=True)
class Hooks:
    alert: Callable[[str], None] = LOG.warning
    select_state: SelectState | None = None
    idle: Callable[[], None] = lambda: None
    """Called again and again during an operator's pause; it waits a moment of real time."""


class Sequencer:
    def __init__(
        self,
        plan: Plan,
        station: Station,
        sweep: Sweep,
        recorder: Recorder,
        epoch_s: float,
        hooks: Hooks,
        check: Check,
    ) -> None:
        """`sweep` is as read back, and `epoch_s` is the clock's reading at the run's time 0."""
        self._plan = plan
        self._station = station
        self._recorder = recorder
        self._hooks = hooks
        self._check = check
        self._epoch_s = epoch_s
        meter = Meter(station, plan.setup.job.switched, hooks.select_state)
        common = station, plan.itinerary, meter, recorder, sweep, self.time_s, self._checkpoint
        self._rows: Rows
        self._lag: Lag | None = None
        if plan.fly:
            kind = TimedFlight if plan.setup.job.scan.motion == "timed" else TriggeredFlight
            flight = kind(station, sweep, plan.fly_with(sweep), self.time_s)
            self._rows = FlyRows(*common, flight)
            self._lag = Lag(plan, self._rows)
        else:
            self._rows = SteppedRows(*common)
        self._watch = Watch(plan, self._rows, hooks.alert)
        if recorder.points_done or self._watch.has_readings:  # a resume
            meter.note_gap()

    def time_s(self) -> float:
        return self._station.clock.now() - self._epoch_s

    def run(self) -> None:
        if not self._plan.stages:
            self._scan(self._plan.passes())
            return
        stages = self._stages()
        while True:
            self._scan_stage(stages)
            if stages.is_final:
                return
            number = stages.number
            self._recorder.write_check(number, *self._check(self._watch.noise()))
            if (stages := self._stages()).number == number:
                return
            LOG.warning(
                "%s; the scan is filled in to %d points",
                *(stages.failure(number), stages.current.points),
            )

    def _stages(self) -> Stages:
        """Those of the file, which hold even if the job or the rule has changed since."""
        stages = read_record(self._recorder.path).stages
        assert stages
        return stages

    def _scan_stage(self, stages: Stages) -> None:
        self._recorder.want(stages.current.role)
        had = stages.planned[stages.number - 1].role != 0 if stages.number else None
        passes = self._plan.passes(list(self._plan.itinerary.rows(stages.current.role != 0, had)))
        # A probe that is turned by hand goes on at the rotation where it is.
        self._scan(passes[::-1] if stages.number else passes)

    def _scan(self, passes: list[list[Row]]) -> None:
        # Tying one pass to the one before can put the end of that in doubt.
        while rows := next((rows for rows in passes if any(map(self._is_needed, rows))), None):
            self._begin(rows, len(passes) > 1)
            while any(map(self._is_needed, rows)):
                if self._measure(rows):
                    self._watch.visit()
                self._recorder.commit()

    def after_fault(self, error: BaseException | None) -> None:
        """An axis may have failed during the last reading, before anything reported it."""
        if isinstance(error, MotionError) and self._recorder.latest is not None:
            doubtful = np.zeros(self._plan.shape, bool)
            doubtful[self._recorder.latest] = True
            self._recorder.distrust(doubtful)

    def _begin(self, rows: list[Row], alone: bool) -> None:
        chis = tuple(sorted({chi for row in rows for chi in row.chis}))
        unbalanced = np.isnan(self._recorder.load("channel_balance")).any()
        peak = None
        if self._plan.setup.job.watch.enabled:
            # The second rotation may be the weak one only if the first was not.
            weak_allowed = alone and (chis == (0,) or self._watch.has_readings)
            peak = self._watch.begin(chis, weak_allowed)
        if unbalanced:
            peak = peak or precheck.find_peak(self._rows, chis, self._plan.reach_m).point
            balance = precheck.measure_balance(self._rows, peak)
            self._recorder.write_entry("channel_balance", 0, balance)
        if self._lag and (peak or not self._plan.setup.job.watch.enabled):
            self._lag.measure(chis, peak, self._watch.visit)

    def _measure(self, rows: list[Row]) -> bool:
        """One go through the rows that are needed. False if it was cut short to go back."""
        last_at: dict[tuple[int, ...], Row] = {}
        for number, row in enumerate(rows):
            chis = tuple(sorted(row.chis))
            previous, last_at[chis] = last_at.get(chis), row
            if self._is_needed(row):
                following = next(filter(self._is_needed, rows[number + 1 :]), None)
                self._rows.measure(row, following)
                if not self._watch.after_row(row, previous, is_last=following is None):
                    return False
        return True

    def _is_needed(self, row: Row) -> bool:
        return bool(self._recorder.needed(self._plan.itinerary.region(row)).any())

    def _checkpoint(self) -> None:
        control, clock = self._station.control, self._station.clock
        control.check()
        if not control.paused:
            return
        self._recorder.commit()
        LOG.info("paused; `nfrange continue` goes on")
        deadline_s = clock.now() + _LONGEST_PAUSE_S
        while control.paused:
            if clock.now() > deadline_s:
                raise InstrumentError("the scan was left paused for a week")
            self._hooks.idle()
            clock.sleep(0.05)
        LOG.info("going on")
        self._watch.bridge_pause()
