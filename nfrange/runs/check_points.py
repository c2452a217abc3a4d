"""Tests a minimal scan at its check points, which decides whether it needs more."""

import logging
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfrange.acquisition.control import Control
from nfrange.config.job import JobTables
from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.physics import FloatArray
from nfrange.planning.plan import Plan
from nfrange.probes import Probe
from nfrange.processing.poses import at_true_points
from nfrange.storage.scan_h5 import read_record, read_scan_h5
from nfrange.units import format_frequency

LOG = logging.getLogger(__name__)

# A check point has its own noise, and the fit carries in some of its neighbours'.
_NOISE_GAIN = 2.5
_MOST_STATES = 3
# A box that we guessed can be a little too small and still nearly pass, so it has more to prove.
_STRICTER_DB = 10.0


class Outcome(NamedTuple):
    """The rms error at the check points and its limit, relative to the largest sample."""

    error_db: float
    limit_db: float

    @property
    def excess_db(self) -> float:
        return self.error_db - self.limit_db


def check_can_be_fitted(plan: Plan, probe: Probe) -> None:
    """Refuses a minimal scan whose samples could never be fitted, before any is measured."""
    from nfrange.transforms.fit.model import Model, Region

    scan, antenna, stage = plan.setup.job.scan, plan.setup.job.antenna, plan.stages[0]
    first, second = (
        line.values()[at]
        for line, at in zip(plan.itinerary.lines, np.nonzero(stage.role), strict=True)
    )
    points = Points.on(plan.geometry.poses_at(first, second, scan.distance_m), np.zeros(1))
    try:
        for frequency_hz in {scan.frequency_hz[0], scan.frequency_hz[-1]}:
            Model(Region(antenna.radius_m, stage.box), points, probe, frequency_hz)
    except InputError as error:
        raise InputError(f'scan.sampling: {error}; or use sampling = "nyquist"') from None


def check_scan(
    path: Path, job: JobTables, probe: Probe, noise: FloatArray, control: Control
) -> Outcome:
    """Gives the first case that fails, or else the one nearest to its limit.

    The cases are the ends and the middle of the band, in a few beam states or at every port.
    `noise` is that of one reading, by frequency.
    """
    record, positioned = read_record(path), partial(at_true_points, job.processing)
    assert record.stages
    limit_db = job.scan.check_limit_db - _STRICTER_DB * bool(record.stages.number)
    states: tuple[str | None, ...] = record.states or (None,)
    if not record.states_are_ports:
        states = tuple(states[n] for n in _some(len(states), _MOST_STATES))
    outcomes = []
    for column in np.argsort(record.frequency_hz)[_some(len(record.frequency_hz), 3)][::-1]:
        for state in states:
            scan = read_scan_h5(
                path, state=state, frequencies=slice(column, column + 1), allow_incomplete=True
            )
            largest = float(np.abs(scan.values).max())
            error = _heeding(control, partial(_error, scan, probe, positioned)) if largest else 0.0
            of_noise_db = _level_db(_NOISE_GAIN * noise[column] / (largest or 1.0))
            outcomes.append(outcome := Outcome(_level_db(error), max(limit_db, of_noise_db)))
            LOG.info(
                "the check points are %s at %s%s; the limit is %.1f dB",
                "not met within the box"
                if math.isinf(error)
                else f"met to {outcome.error_db:.1f} dB",
                format_frequency(record.frequency_hz[column]),
                f" in {state}" if state else "",
                outcome.limit_db,
            )
            if outcome.excess_db > 0:
                return outcome
    return max(outcomes, key=lambda outcome: outcome.excess_db)


def _some(count: int, most: int) -> list[int]:
    return sorted(set(np.linspace(0, count - 1, most).round().astype(int).tolist()))


def _level_db(ratio: float) -> float:
    return 20 * math.log10(max(ratio, 1e-15))


def _error(scan: Scan, probe: Probe, positioned: Callable[[Scan], Scan]) -> float:
    """Samples that cannot be fitted are no reason to end the scan: the full grid needs no fit."""
    from nfrange.transforms.fit import check_error

    try:
        error = check_error(positioned(scan), probe)
    except (InputError, MemoryError) as refusal:
        LOG.info("the fit was refused: %s", str(refusal) or "not enough memory")
        return math.inf
    return math.inf if math.isnan(error) else error


def _heeding(control: Control, work: Callable[[], float]) -> float:
    """Works in a thread, so that a stop need not wait for it."""
    result: Future[float] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([result], 0.05).done:
        control.check()
    return result.result()
