"""Watching the signal during a scan: drift, jumps, and a signal that goes away."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nfrange.acquisition import precheck
from nfrange.acquisition.position import PositionLostError
from nfrange.acquisition.reference import Change, ReferenceLog, Visit, change_since
from nfrange.acquisition.rows import Rows
from nfrange.data.steps import IndexArray
from nfrange.errors import InstrumentError
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning import survey
from nfrange.planning.itinerary import Index, Row
from nfrange.planning.plan import Plan
from nfrange.storage.recorder import level_of

LOG = logging.getLogger(__name__)

# A change of this share of the drift limits between two visits is a jump, not drift.
_JUMP = 1 / 3
# Two parts whose levels differ by more drift limits than this are not tied together.
_TIE = 3
# The interval is set so that the reference point drifts about this much between two visits.
_STEP_DB, _STEP_DEG = 0.05, 1.0
_LOST_DB = 30.0
_LOOK_AGAIN_S = 30.0
# Entries of the log that regular visits leave free for resumes.
_RESERVE = 50
# Between neighbouring rows, this ratio of amplitudes is a null or a dropout: 30 dB.
_DROP = 31.6


def _nearest_places(row: Row, count: int) -> IndexArray:
    among = np.interp(np.arange(count), row.places, np.arange(len(row.places)))
    return np.take(row.places, np.rint(among).astype(np.intp))


class Watch:
    def __init__(self, plan: Plan, rows: Rows, alert: Callable[[str], None]) -> None:
        self._plan = plan
        self._settings = plan.setup.job.watch
        self._rows = rows
        self._alert = alert
        self._recorder = rows.recorder
        self._log = ReferenceLog(rows.recorder)
        self._shortest_s, self._longest_s = plan.reference_intervals_s or (math.inf, math.inf)
        self._interval_s = self._shortest_s
        self._doubted: dict[Row, FloatArray] = {}
        self._silent_rows: dict[tuple[int, ...], int] = {}
        """By probe rotation, how many rows running have been lost in noise."""

        self._baseline: Visit | None = None
        """What drift is counted from; None while there is no reference point."""

        self._unconfirmed = np.zeros(plan.shape, bool)
        self._setbacks = 0
        self._done_at_setback = 0
        self._weak_level = math.inf
        """Of a rotation that had no signal to watch: a row above this proves that it has."""

    @property
    def has_readings(self) -> bool:
        return bool(self._log.visits)

    @property
    def _has_room(self) -> bool:
        return len(self._log.visits) < self._log.capacity - _RESERVE

    @property
    def _is_due(self) -> bool:
        return (
            self._has_room and self._rows.time_s() - self._log.visits[-1].time_s >= self._interval_s
        )

    def noise(self) -> FloatArray:
        """Gives that of one reading, by frequency. With no reference point, it is measured now."""
        if self._log.visits:
            return np.asarray(np.max([visit.noise for visit in self._log.visits], axis=0))
        chi, first, second = self._recorder.latest or np.argwhere(self._recorder.done)[-1].tolist()
        readings = precheck.read_port(self._rows, (chi, first, second), survey.NOISE_READINGS)
        return precheck.mean_and_noise(readings)[1]

    def begin(self, chis: tuple[int, ...], may_be_weak: bool) -> Index | None:
        """Find the reference point for these probe rotations, or tie in to the one there is.

        `may_be_weak` is for one rotation alone, which may be the cross-polar one.
        """
        self._baseline = None
        self._interval_s = self._shortest_s
        ports = range(self._rows.ports)
        watched = {chi + port for chi in chis for port in ports}
        if earlier := [visit for visit in self._log.visits if visit.point[0] in watched]:
            self._rows.meter.note_noise(earlier[0].values, earlier[0].noise)
            if earlier[-1] is self._log.visits[-1]:
                self._tie(earlier[-1])
            else:
                self._turn_back(earlier[-1])
            return earlier[0].point
        peak = precheck.find_peak(self._rows, chis, self._plan.reach_m)
        self._rows.meter.note_noise(peak.values, peak.noise)
        frequency_hz = self._rows.sweep.frequency_hz
        if weakness := precheck.weakness(peak, frequency_hz, self._settings.min_snr_db):
            if not may_be_weak:
                raise InstrumentError(weakness)
            self._alert(f"at chi = {90 * chis[0]} deg, {weakness}; or it is the cross-polar one")
            self._weak_level = _DROP * level_of(np.maximum(np.abs(peak.values), peak.noise) + 0j)
            return None
        if not self._log.visits:
            low_db = precheck.measure_compression(self._rows, peak, self._plan.sweep)
            if low_db is not None:
                self._recorder.write_entry("reference/compression_db", 0, low_db)
        snr_db = peak.snr_db.min()
        LOG.info(
            "peak of %.1f dB at %s; %s",
            20 * math.log10(level_of(peak.values)),
            self._rows.station.rig.router.describe(self._plan.itinerary.pose(peak.point)),
            f"signal-to-noise {snr_db:.0f} dB" if math.isfinite(snr_db) else "no noise",
        )
        found = Visit(self._rows.time_s(), peak.point, 0, peak.values, peak.noise)
        self._baseline = self._bridge_turn(found) if self._log.visits else found
        self._log.add(self._baseline)
        return peak.point

    def after_row(self, row: Row, previous: Row | None, is_last: bool) -> bool:
        """Check what is due. False if points were flagged to be measured again."""
        region = self._plan.itinerary.region
        self._rows.station.position_is_vouched_for = False
        if self._baseline is None:
            if not np.nanmax(self._recorder.levels[region(row)]) > self._weak_level:
                return True
            self._recorder.distrust(np.indices(self._plan.shape)[0] == row.chis[0])
            self._setback("a signal that was missing has appeared")
            self.begin(row.chis, may_be_weak=True)
            self._weak_level = math.inf
            return False
        self._unconfirmed[region(row)] = True
        if previous and not self._nulls_are_real(row, previous):
            doubtful = np.zeros(self._plan.shape, bool)
            doubtful[region(row)] = doubtful[region(previous)] = True
            self._recorder.distrust(doubtful)
            self._setback("the signal dropped out during a row")
            self.visit()
            return False
        in_doubt = self._stays_silent(row) and self._has_room
        return self.visit() if (self._is_due or in_doubt) and not is_last else True

    def visit(self) -> bool:
        """Measure the reference point. False if points were flagged to be measured again."""
        if self._baseline is None:
            return True
        self._recorder.commit()
        last = self._log.visits[-1]
        values = self._read(last)
        step = change_since(last, values)
        smooth = not step.exceeds(*self._limits(_JUMP))
        if smooth:
            elapsed_s = self._record(last, values, last.part).time_s - last.time_s
            share = max(step.amplitude_db / _STEP_DB, step.phase_deg / _STEP_DEG, 1e-9)
            self._interval_s = min(max(elapsed_s / share, self._shortest_s), self._longest_s)
        else:
            self._recorder.distrust(self._unconfirmed)
            self._interval_s = self._shortest_s = min(self._shortest_s, self._interval_s / 2)
            if step.amplitude_db < _LOST_DB:
                self._suspect_steps(step)
            self._setback(f"the reference point changed by {step} since its last reading")
        self._unconfirmed[:] = False
        if (total := change_since(self._baseline, values)).exceeds(*self._limits()):
            self._wait_for_recovery(self._baseline, str(total))
        elif not smooth:
            self._record(last, values, last.part + 1)
        return smooth

    def bridge_pause(self) -> None:
        """After a pause the level may be anywhere, so the scan goes on as a new part."""
        if self._baseline is not None:
            self._tie(self._log.visits[-1])

    def _bridge_turn(self, new: Visit) -> Visit:
        """The first entry of the reference point that follows a turn of the probe by hand.

        Nothing else ties it to the old one, so a cable that moved meanwhile would put a wrong phase
        between the polarisations. The old point is read between two readings of the new that agree.
        """
        old = self._log.visits[-1]
        doubt = self._doubt_of_turn(old, new)
        LOG.info("the probe is turned back and forth once, to tie its two rotations together")
        while True:
            old_values, values = self._read(old), self._read(new)
            step = change_since(replace(new, noise=new.noise + doubt), values)
            if not step.exceeds(*self._limits(_JUMP)):
                break
            self._setback(f"the signal changed by {step} while the probe was turned back and forth")
            new = replace(new, values=values)
        step = change_since(replace(old, noise=old.noise + doubt), old_values)
        if step.exceeds(_STEP_DB, _STEP_DEG):
            self._tie(old, old_values)
        return replace(
            new, time_s=self._rows.time_s(), part=self._log.visits[-1].part, values=values
        )

    def _turn_back(self, old: Visit) -> None:
        """Takes up an earlier reference point, which should have drifted as the later ones did."""
        visits = self._log.visits
        since = visits[visits.index(old) :]
        steps = [b.values / a.values for a, b in pairwise(since) if a.point == b.point]
        due = replace(old, values=old.values * np.prod(steps, axis=0))
        values = self._read(old)
        doubted = replace(due, noise=old.noise + self._doubt_of_turn(old, visits[-1]))
        if change_since(doubted, values).exceeds(_STEP_DB, _STEP_DEG):
            self._tie(self._record(old, due.values, visits[-1].part), values)
        else:
            self._unconfirmed[:] = False
            self._baseline = self._record(old, values, visits[-1].part)

    def _doubt_of_turn(self, one: Visit, other: Visit) -> FloatArray:
        """A hand does not find the same angle twice, which lets in the other polarisation."""
        slack = math.radians(2 * self._rows.station.rig.axes["chi"].tolerance)
        return np.asarray(slack / 3 * np.maximum(np.abs(one.values), np.abs(other.values)))

    def _tie(self, last: Visit, values: ComplexArray | None = None) -> None:
        first = next(visit for visit in self._log.visits if visit.point == last.point)
        values = self._read(last) if values is None else values
        if (total := change_since(first, values)).amplitude_db > self._limits(_TIE)[0]:
            raise InstrumentError(
                f"the reference point reads {total} away from its first reading, too far to tie "
                "the rest of the scan to. Check the cables, and that antenna and probe are as they "
                "were; to accept it, raise watch.drift_limit in the run's inputs/job.toml"
            )
        step = change_since(last, values)
        LOG.info("tied to the earlier part of the scan across a change of %s", step)
        if step.exceeds(*self._limits(_JUMP)):
            # Nothing says whether that came before or after the points since the last reading.
            self._recorder.commit()
            self._recorder.distrust(self._recorder.load("time_s") > last.time_s)
            self._suspect_steps(step)
        self._unconfirmed[:] = False
        self._baseline = self._record(last, values, self._log.visits[-1].part + 1)

    def _wait_for_recovery(self, baseline: Visit, change: str) -> None:
        station = self._rows.station
        control, clock = station.control, station.clock
        limits = "{:g} dB and {:g} deg".format(*self._limits())
        self._alert(
            f"paused: the reference point is {change} from where it began, past the limits of "
            f"{limits}. The scan goes on if it comes back, or after `nfrange continue`"
        )
        control.paused = True
        deadline_s = clock.now() + self._settings.max_pause_s
        look_s = clock.now() + _LOOK_AGAIN_S
        while control.paused:
            if clock.now() >= deadline_s:
                raise InstrumentError(
                    f"the reference point stayed {change} from where it began, past the limits of "
                    f"{limits}. Check the cables, the amplifier and the chamber's temperature"
                )
            clock.sleep(0.25)
            if clock.now() >= look_s:
                look_s = clock.now() + _LOOK_AGAIN_S
                values = self._read(baseline)
                if not change_since(baseline, values).exceeds(*self._limits()):
                    LOG.info("the reference point is back; going on")
                    control.paused = False
                    self._record(baseline, values, self._log.visits[-1].part + 1)
                    return
        self.bridge_pause()

    def _stays_silent(self, row: Row) -> bool:
        """Whether this is the 2nd, 4th, 8th... row running of mere noise.

        A dropout that begins and ends in rows that are true nulls leaves no edge to be seen.
        """
        chis = tuple(sorted(row.chis))
        loudest = np.nanmax(self._recorder.levels[self._plan.itinerary.region(row)])
        is_heard = loudest > 5 * self._noise()
        count = self._silent_rows[chis] = 0 if is_heard else self._silent_rows.get(chis, 0) + 1
        return count > 1 and count.bit_count() == 1

    def _noise(self) -> float:
        reference = self._log.visits[-1]
        return max(level_of(reference.noise.astype(complex)), 3e-8 * level_of(reference.values))

    def _nulls_are_real(self, row: Row, previous: Row) -> bool:
        """Where one of two neighbouring rows is far below the other, measure both points again.

        In a row that is thinned, each point stands for the places that are nearest to it.
        """
        itinerary, levels = self._plan.itinerary, self._recorder.levels
        nearest = {r: _nearest_places(r, itinerary.fast_line.count) for r in (row, previous)}
        here, there = (
            np.linalg.norm(np.atleast_2d(levels[itinerary.region(r)]).astype(float), axis=0)[
                nearest[r]
            ]
            for r in (row, previous)
        )
        noise = self._noise()
        strong, weak = np.maximum(here, there), np.minimum(here, there)
        # Beside a null that both rows share, levels are too steep to compare.
        beside = np.maximum(np.roll(strong, 1), np.roll(strong, -1))
        clear = strong > np.maximum(20 * noise, beside / 4)
        drops = np.flatnonzero(clear & (weak < np.maximum(strong / _DROP, 3 * noise)))
        if not len(drops):
            return True
        both, before = np.array([here, there]), self._doubted.pop(row, None)
        if before is not None and np.all(np.abs(both - before)[:, drops] < strong[drops] / 4):
            return True  # measured anew after a good reference reading, and the same
        drops = drops[strong[drops] >= strong[drops].max() / _DROP]
        fast = int(drops[-1 if row.forward else 0])  # the nearest to where the row ended
        for each in (row, previous):
            place = int(nearest[each][fast])
            again = math.hypot(
                *(
                    level_of(values)
                    for chi in each.chis
                    for values in self._rows.read_at(itinerary.index(chi, place, each.slow))[0]
                )
            )
            stored = (here if each is row else there)[fast]
            if abs(again - stored) > strong[fast] / 2 or again > max(10 * stored, 8 * noise):
                self._doubted[row] = both
                return False
        return True

    def _suspect_steps(self, jump: Change) -> None:
        """With no encoder, a jump is as likely a stall as a cable, and a tie would hide it."""
        station = self._rows.station
        if (names := station.step_counters()) and not station.position_is_vouched_for:
            raise PositionLostError(
                f"the reference point jumped by {jump}. {' and '.join(names)} cannot measure its "
                "position, and may have lost steps; or a cable has moved"
            )

    def _setback(self, what: str) -> None:
        done, row = self._recorder.points_done, 2 * self._plan.itinerary.fast_line.count
        self._setbacks = 1 if done > self._done_at_setback + row else self._setbacks + 1
        self._done_at_setback = done
        if self._setbacks > self._settings.retries + 1:
            raise InstrumentError(
                f"{what}, {self._setbacks} times running. Look for a loose cable or connector"
            )
        LOG.warning("%s; the points in doubt will be measured again", what)

    def _limits(self, share: float = 1.0) -> tuple[float, float]:
        return share * self._settings.drift_limit_db, share * self._settings.phase_limit_deg

    def _read(self, like: Visit) -> ComplexArray:
        count = precheck.readings_needed(self._rows, like.values, like.noise)
        readings = precheck.read_port(self._rows, like.point, count)
        return precheck.mean_and_noise(readings)[0]

    def _record(self, like: Visit, values: ComplexArray, part: int) -> Visit:
        if len(self._log.visits) == self._log.capacity:
            raise InstrumentError(
                f"the scan's log of {self._log.capacity} reference readings is full, from so many "
                "interruptions. Mend their cause, and start a new run"
            )
        visit = Visit(self._rows.time_s(), like.point, part, values, like.noise)
        self._log.add(visit)
        return visit
