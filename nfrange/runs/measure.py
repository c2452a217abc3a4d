"""Taking a scan into a run's folder, from its first point or from where it stopped."""

import dataclasses
import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from nfrange.acquisition.control import Control
from nfrange.acquisition.header import (
    instrument_differences,
    make_header,
    parking_differences,
    plan_differences,
)
from nfrange.acquisition.meter import SelectState
from nfrange.acquisition.position import Recovery, establish_position
from nfrange.acquisition.sequencer import Hooks, Sequencer
from nfrange.acquisition.station import Station, Wiring
from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError, InstrumentError
from nfrange.instruments import PositionCompare, Sweep
from nfrange.physics import FloatArray
from nfrange.planning.plan import Plan
from nfrange.probes import as_probe
from nfrange.runs.beam_hook import BeamHook
from nfrange.runs.check_points import check_scan
from nfrange.runs.prepare import Prepared
from nfrange.runs.status import Live, Progress, no_progress
from nfrange.runs.wiring import real_wiring, virtual_wiring
from nfrange.storage.folder import Folder, read_json, write_json
from nfrange.storage.recorder import Recorder, check_can_record
from nfrange.storage.scan_h5 import Record, read_record
from nfrange.storage.scan_layout import creating

LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Session:
    """One stretch of work on a run."""

    folder: Folder
    prepared: Prepared
    control: Control
    live: Live
    dry_run: bool
    recovery: Recovery
    progress: Progress = no_progress
    alert: Callable[[str], None] = LOG.warning


def measure(session: Session) -> None:
    """Returns once every point is good. However it ends, the axes are stopped and RF is off."""
    setup = session.prepared.setup
    record = read_record(session.folder.scan) if session.folder.scan.exists() else None
    if record and (changed := plan_differences(session.prepared.plan, record)):
        raise InputError(
            f"{setup.job_path} no longer describes the scan in {session.folder.scan}: its "
            f"{' and '.join(changed)} changed. Put it back as it was, or start a new run"
        )
    if record:
        check_can_record(session.folder.scan)
    if session.dry_run:
        # New simulators start homed, and after the faults that have struck already.
        stopped_s = float(read_json(session.folder.live).get("range_time_s", 0.0))
        start_s = max(record.range_time_s, stopped_s) if record else 0.0
        bench = session.prepared.simulate(start_s)
        for warning in bench.warnings:
            LOG.warning(warning)
        session = dataclasses.replace(session, recovery=Recovery(trust=True))
        measure_through(session, virtual_wiring(bench, session.control), bench.select_state)
        return
    with real_wiring(setup.range, session.control) as wiring:
        beams = setup.job.switched
        measure_through(session, wiring, BeamHook(beams) if beams else None)


def measure_through(session: Session, wiring: Wiring, select_state: SelectState | None) -> None:
    folder, plan, live = session.folder, session.prepared.plan, session.live
    record = read_record(folder.scan) if folder.scan.exists() else None
    epoch_s = 0.0 if wiring.virtual else wiring.clock.now() - _elapsed_s(record)
    live.update(phase="connecting", points=plan.points)
    # Unwound in reverse: the axes stop first, and then the last points are stored.
    with (
        ExitStack() as outer,
        Station(plan.setup.range, wiring, plan.setup.job.watch.retries) as station,
    ):
        outer.callback(lambda: live.update(phase="idle", range_time_s=wiring.clock.now() - epoch_s))
        station.connect()
        sweep, notes = station.configure(plan.sweep)
        for name, identity in station.identities.items():
            LOG.info("%s: %s", name, identity)
        if plan.fly and plan.setup.job.scan.motion == "continuous":
            axis = station.rig.axes[plan.fly.line.axis.name]
            controller = station.positioners[axis.controller]
            assert isinstance(controller, PositionCompare)
            station.attempt(lambda: controller.check_compare(axis.channel))
        if record and (changed := instrument_differences(record, sweep, station.identities)):
            raise InstrumentError(
                f"the range is not as it was when this scan began: {'; '.join(changed)}. "
                "Put it back as it was, or start a new run"
            )
        _establish_position(session, station, record)
        outer.callback(lambda: live.update(pose=station.rig.reached()))
        plan = plan.parked_at(station.rig.pose)
        if record is None:
            _create_scan(session, plan, sweep, station, notes)
        elif moved := parking_differences(plan, record):
            raise InputError(f"{'; '.join(moved)} when this scan began. Jog it back, and resume")

        started = wiring.clock.now()

        def report() -> None:
            _report(session, recorder, station, done_before, wiring.clock.now() - started)

        def idle() -> None:
            live.update(phase="paused")
            if wiring.virtual:
                time.sleep(0.05)

        recorder = outer.enter_context(closing(Recorder(folder.scan, report)))
        if stages := read_record(folder.scan).stages:
            recorder.want(stages.current.role)
        done_before = recorder.points_done
        hooks = Hooks(session.alert, select_state, idle)
        sequencer = Sequencer(
            plan, station, sweep, recorder, epoch_s, hooks, partial(_check, session)
        )
        outer.push(lambda kind, error, traceback: sequencer.after_fault(error))
        report()
        sequencer.run()
    if station.retried:
        LOG.warning("%d passing faults were overcome; run.log has them", station.retried)


def _check(session: Session, noise: FloatArray) -> tuple[float, float]:
    session.live.update(phase="checking")
    job, probe = session.prepared.setup.job, as_probe(session.prepared.probe)
    return check_scan(session.folder.scan, job, probe, noise, session.control)


def _elapsed_s(record: Record | None) -> float:
    """The run's own time now. It never goes back, even if the computer's clock was set."""
    if record is None:
        return 0.0
    started = datetime.fromisoformat(record.attributes["started"])
    return max((datetime.now().astimezone() - started).total_seconds(), record.range_time_s + 1)


def _establish_position(session: Session, station: Station, record: Record | None) -> None:
    before = read_json(session.folder.controllers) if record else None
    pose = read_json(session.folder.live).get("pose", {})
    establish_position(station, before, pose, session.recovery)
    boots = {name: state.boot_id for name, state in station.power_states.items()}
    write_json(session.folder.controllers, boots)


def _create_scan(
    session: Session, plan: Plan, sweep: Sweep, station: Station, notes: list[Notice]
) -> None:
    prepared = session.prepared
    notes += (
        Notice(
            Code.OPEN_LOOP,
            f"{name} counts steps and cannot measure its position, so a small stall would not show",
        )
        for name in station.step_counters()
    )
    for note in notes:
        LOG.warning(note)
    header = make_header(plan, prepared.probe, sweep, station.identities, notes, session.dry_run)
    with creating(session.folder.scan, header):
        pass


def _report(
    session: Session, recorder: Recorder, station: Station, done_before: int, elapsed_s: float
) -> None:
    """The plan's pace gives way to the measured one over the first twentieth of the scan."""
    plan, done = session.prepared.plan, recorder.points_done
    prior = plan.points / 20
    pace_s = (plan.duration_s / 20 + elapsed_s) / (prior + done - done_before)
    remaining_s = pace_s * (recorder.points_wanted - done)
    session.live.update(phase="scanning", remaining_s=remaining_s, pose=_known_pose(station))
    session.progress(done, recorder.points_wanted, remaining_s)


def _known_pose(station: Station) -> dict[str, float]:
    return {name: at for name, at in station.rig.pose.items() if math.isfinite(at)}
