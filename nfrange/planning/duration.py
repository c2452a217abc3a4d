"""Walks through a scan on paper: that proves every move possible, and gives the time."""

from collections.abc import Iterable

from nfrange.planning import survey
from nfrange.planning.fly import LAG_PASSES, Fly, check_clear
from nfrange.planning.itinerary import Index, Itinerary, Row
from nfrange.planning.routes import Pose, Router, shifted, travel_time_s

# The commands and replies of one move or one reading, on a quick link.
_EXCHANGE_S = 0.002


class Walk:
    def __init__(
        self, router: Router, itinerary: Itinerary, fly: Fly | None, reading_s: float, states: int
    ) -> None:
        self._router = router
        self._itinerary = itinerary
        self._fly = fly
        self._reading_s = reading_s + _EXCHANGE_S
        self._states = states
        first = itinerary.pose(itinerary.stop(next(itinerary.rows()), 0))
        rest = {name: min(max(a.offset, a.min), a.max) for name, a in router.axes.items()}
        # From home, if the scan can be reached from there; the run starts from the real position.
        self._pose = rest | itinerary.fixed if not router.zones else first
        self._peak: Index | None = None
        self.time_s = 0.0

    def scan(
        self,
        rows: Iterable[Row],
        reach_m: float = 0,
        intervals_s: tuple[float, float] | None = None,
        finds_lag: bool = False,
    ) -> None:
        """Measure the rows; with intervals, after a survey and with returns to a steady peak."""
        rows = list(rows)
        if intervals_s:
            peak = self._survey(tuple(sorted({chi for row in rows for chi in row.chis})), reach_m)
            # After a turn by hand, the probe is turned back to the last peak and forth again.
            for index in (self._peak, peak) if self._peak else ():
                self._visit(index, survey.REFERENCE_READINGS)
            self._peak, due_s = peak, self.time_s + intervals_s[0]
        itinerary = self._itinerary
        if finds_lag and self._fly and itinerary.two_way:
            through = itinerary.pose(survey.likely_peak(itinerary, rows[0].chis[0]))
            self._fly_row(through, LAG_PASSES, self._fly)
        for row in rows:
            if self._fly:
                base = itinerary.pose(itinerary.stop(row, 0))
                self._fly_row(base, itinerary.directions(row), self._fly)
            else:
                self._stepped_row(row)
            if intervals_s and (self.time_s >= due_s or row is rows[-1]):
                self._visit(peak, survey.REFERENCE_READINGS)
                due_s = self.time_s + intervals_s[1]

    def _survey(self, chis: tuple[int, ...], reach_m: float) -> Index:
        itinerary = self._itinerary
        peak = survey.likely_peak(itinerary, chis[0])
        for index in survey.first_cut(itinerary, chis, reach_m):
            self._visit(index, 1)
        for index in survey.second_cut(itinerary, peak, reach_m):
            self._visit(index, 1)
        self._visit(peak, survey.NOISE_READINGS)
        return peak

    def _visit(self, index: Index, readings: int) -> None:
        pose = self._itinerary.pose(index)
        self._go(shifted(pose, self._router.whole_turns(self._pose, pose, pose)))
        self.time_s += readings * self._reading_s

    def _go(self, target: Pose) -> None:
        moved = set()
        for leg in self._router.route(self._pose, target):
            moved |= {name for name in leg if leg[name] != self._pose[name]}
            self.time_s += self._router.moving_time_s(self._pose, leg) + _EXCHANGE_S
            self._pose = leg
        self.time_s += max((self._router.axes[name].settling_time_s for name in moved), default=0)

    def _stepped_row(self, row: Row) -> None:
        itinerary = self._itinerary
        first, last = (itinerary.pose(itinerary.stop(row, number)) for number in (0, -1))
        shift = self._router.whole_turns(self._pose, first, last)
        stops = len(row.places) * len(row.chis)
        self.time_s += stops * self._states * self._reading_s
        # Where no zone is near, the moves of a whole row repeat after four.
        whole_row = last | {"chi": 90 - first["chi"]} if len(row.chis) > 1 else last
        is_clear = self._router.blocking(first, whole_row) is None
        is_clear &= len(row.places) == itinerary.fast_line.count
        for number in range(min(stops, 5) if is_clear else stops):
            before_s = self.time_s
            self._go(shifted(itinerary.pose(itinerary.stop(row, number)), shift))
            if is_clear and number:
                self.time_s += (self.time_s - before_s) * ((stops - 1 - number) // 4)
        self._pose = shifted(last, shift)

    def _fly_row(self, base: Pose, directions: Iterable[bool], fly: Fly) -> None:
        name = fly.line.axis.name
        settling_s = max(
            self._router.axes[n.axis.name].settling_time_s for n in self._itinerary.lines
        )
        for forward in directions:
            start, traverse = fly.place(self._router, self._pose, base, forward)
            end = start | {name: traverse.past_last_pulse}
            check_clear(self._router, start, end)
            if fly.turns_round(self._router, self._pose, start):
                # The slow axis has been stepping since the last sample of the row before.
                start[name] = self._pose[name]
                run_out = abs(traverse.stop - traverse.last_sample)
                run_out_s = (run_out + fly.ramp) / fly.speed
                self.time_s += max(0.0, self._router.moving_time_s(self._pose, start) - run_out_s)
                self.time_s += max(0.0, settling_s - fly.ramp_time_s)
            else:
                self._go(start)
            for distance in (abs(traverse.stop - start[name]), abs(end[name] - traverse.stop)):
                self.time_s += travel_time_s(distance, fly.speed, fly.acceleration)
            self.time_s += self._reading_s + 6 * _EXCHANGE_S
            self._pose = end
