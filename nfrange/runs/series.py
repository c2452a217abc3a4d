"""Stepped readings outside a scan, for cuts and flip tests, with a run's limits, locks and stops.

Each reading goes to readings.csv as it is taken. Strokes whose phases are compared are measured in
one go, so a resume takes the finished groups from that file, and begins an unfinished one anew.
"""

import contextlib
import csv
import io
import logging
import math
import os
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nfrange.acquisition.control import Control
from nfrange.acquisition.header import declared_balance
from nfrange.acquisition.meter import Meter
from nfrange.acquisition.position import Recovery, establish_position
from nfrange.acquisition.precheck import balance_of, mean_and_noise
from nfrange.acquisition.station import Station
from nfrange.config.setup import Setup, export_setup
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError, InstrumentError
from nfrange.physics import ComplexArray, FloatArray, amplitude, amplitude_db
from nfrange.planning.lines import Stroke, walk
from nfrange.planning.routes import Pose, shifted
from nfrange.planning.sweep import requested_sweep
from nfrange.probes import as_probe
from nfrange.processing.stream import load_probe
from nfrange.runs.beam_hook import BeamHook, check_hook
from nfrange.runs.logs import Notifier, logging_to
from nfrange.runs.start import await_operator, reporting
from nfrange.runs.status import Live, Progress
from nfrange.runs.wiring import claimed, wiring_for
from nfrange.storage.folder import Folder, read_json, write_json
from nfrange.units import format_duration, format_frequency

if TYPE_CHECKING:
    from nfrange_simulators.bench import SimulatedRange

LOG = logging.getLogger(__name__)

_REPEATS = 6
_LONGEST_PAUSE_S = 7 * 86400.0
# A stroke this far below the strongest lies in a null, where the least movement changes it.
_FAINT = 0.03
# A stroke's strongest reading may be mere noise, unless it is this far above it.
_CLEAR = 10
_UNSTEADY = 0.03


@dataclass(frozen=True)
class Errand:
    """What was asked for. A resume finds the first three in series.json."""

    command: str
    options: Mapping[str, Any]
    dry_run: bool
    progress: Progress
    recovery: Recovery | None = None
    """None unless it is a resume."""

    log_wire: bool = False


def _strongest(readings: ComplexArray) -> int:
    """Gives the first of those that are as strong as any, so that round-off does not choose."""
    sizes = np.linalg.norm(readings.reshape(len(readings), -1), axis=1)
    return int(np.argmax(sizes >= sizes.max() * (1 - 1e-9)))


def compression_notices(setup: Setup, readings: ArrayLike) -> list[Notice]:
    """Warns if the strongest of these readings compresses the receiver."""
    most_dbm, power_dbm = setup.range.receiver.compression_dbm, requested_sweep(setup).power_dbm
    if most_dbm is None or power_dbm is None:
        return []
    excess_db = power_dbm + amplitude_db(readings).max() - most_dbm
    text = f"The peak compresses the receiver. Lower the power by {excess_db + 3:.0f} dB."
    return [Notice(Code.COMPRESSION, text)] if excess_db > 0 else []


class ReadingSeries:
    """It connects at the first reading that the folder lacks. Use it within `working`."""

    def __init__(
        self,
        setup: Setup,
        folder: Folder,
        errand: Errand,
        strokes: Sequence[Stroke],
        later: Sequence[Stroke] = (),
    ) -> None:
        """Refuses what it can without an instrument. `later` strokes count only for the time."""
        self.setup, self.folder, self._errand = setup, folder, errand
        job = setup.job
        self.frequency_hz = np.array(job.scan.frequency_hz)
        self.probe: str | Pattern = load_probe(job.probe, self.frequency_hz)
        self.states: tuple[str | None, ...] = job.state_names or (None,)
        self.simulated = errand.dry_run or setup.range.simulated is not None
        self.noise = np.zeros(len(self.frequency_hz))
        """The rms of repeated readings, by frequency."""

        self.points = sum(len(stroke.poses) for stroke in (*strokes, *later))
        self.duration_s = walk(setup, strokes) + walk(setup, later)
        self._strokes, self._done, self._notices = strokes, 0, list[Notice]()
        self._noises: list[FloatArray] = []
        self._peak = np.zeros(len(self.frequency_hz))
        self._stored = read_json(folder.series) if errand.recovery else {}
        self.range_time_s = float(self._stored.get("range_time_s", 0.0))
        if job.switched:
            check_hook(job.switched)
        self._notifier = Notifier(setup)
        self._bench = self._simulate() if errand.dry_run else None
        self._control, self._live = Control(folder.path), Live(folder)
        self._connection = contextlib.ExitStack()
        self._time_s: Callable[[], float] = lambda: self.range_time_s
        self._open: tuple[Station, Meter] | None = None

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Holds the range and the folder. However it ends, the axes stop and RF goes off."""
        errand, folder = self._errand, self.folder
        if not errand.recovery:
            folder.check_is_free()
        with contextlib.ExitStack() as held:
            if not errand.dry_run:
                held.enter_context(claimed(self.setup.range))
            held.enter_context(folder.locked())
            if not errand.recovery:
                folder.check_is_free()
            held.enter_context(logging_to(folder.log, errand.log_wire))
            if not errand.recovery:
                export_setup(self.setup, folder.job.parent)
                self._store(command=errand.command, options=errand.options, dry_run=errand.dry_run)
            LOG.info(
                "%s%s: %d points, about %s of range time",
                "dry run of " * errand.dry_run,
                self.setup.job.antenna.name,
                self.points,
                format_duration(self.duration_s),
            )
            self._live.update(phase="connecting", points=self.points)
            with reporting(folder, self._notifier, self._live):
                with self._control.catching_signals(), self._connection:
                    yield
                self._store(complete=True, points=self._done, points_done=self._done)
            self._live.update(phase="complete", message=None)

    def let_go(self) -> None:
        """Stops the axes and turns RF off, ahead of the calculations."""
        self._connection.close()
        self._live.update(phase="processing")

    def measure(self, name: str, strokes: Sequence[Stroke]) -> ComplexArray:
        """Gives [stroke and port, pose, state, frequency], with the poses in their own order."""
        asked = [stroke.poses for stroke in strokes], self.frequency_hz.tolist(), self.states
        key = f"{name} #{zlib.crc32(repr(asked).encode()):08x}"
        groups = self._stored.get("groups", {})
        is_new = key not in groups
        place = self._read(name, strokes) if is_new else groups[key]
        ports = 2 if self.setup.range.dual_port else 1
        values = self._load(place, len(strokes), len(strokes[0].poses), ports)
        values, again = values[:, :-_REPEATS], values[:, -_REPEATS:]
        self._check(name, values, again)
        values = np.array(
            [own[:: -1 if s.backward else 1] for own, s in zip(values, strokes, strict=True)]
        )
        self._done += 0 if is_new else values.shape[0] * values.shape[1]
        self._store(groups=groups | {key: place}, points=self.points, points_done=self._done)
        signs = np.array([np.broadcast_to(s.sign, len(s.poses)) for s in strokes])
        values = np.moveaxis(values * signs[:, :, None, None, None], 3, 1)
        return np.reshape(values, (-1, *values.shape[2:]))

    def balance(self, pose: Pose) -> ComplexArray:
        """Gives a dual-port probe's second channel over its first: declared, or measured here."""
        declared = declared_balance(self.setup.range.dual_port, self.frequency_hz)
        if declared is None or not np.isnan(declared).any():
            return np.ones(len(self.frequency_hz), complex) if declared is None else declared
        strokes = [Stroke([pose | {"chi": chi}] * 4) for chi in (0.0, 90.0)]
        self.points += 8
        return balance_of(*self.measure("balance", strokes)[:, :, 0].mean(axis=1))

    @property
    def notices(self) -> list[Notice]:
        """What the readings so far show of the signal."""
        found = [*self._notices]
        found += (Notice(Code.RECEIVER_SETTING, text) for text in self._stored.get("rounded", ()))
        snr_db = amplitude_db(self._peak) - amplitude_db(self.noise)
        if snr_db.min() < 40:
            at = format_frequency(self.frequency_hz[snr_db.argmin()])
            text = f"At {at} the peak is only {snr_db.min():.0f} dB above the noise."
            found.append(Notice(Code.NOISY, f"{text} Narrow the IF bandwidth, or raise the power."))
        return found + compression_notices(self.setup, self._peak)

    @property
    def title(self) -> str:
        job = self.setup.job
        return ", ".join(filter(None, (job.antenna.name, job.serial_number)))

    def facts(self, *files: str) -> dict[str, Any]:
        """Gives the keys of an `OfSeries`, but for its warnings."""
        job = self.setup.job
        return {
            "name": job.antenna.name,
            **job.particulars,
            "simulated": self.simulated,
            "probe": as_probe(self.probe).name,
            "distance_m": job.scan.distance_m,
            "points": self._done,
            "range_time_s": self.range_time_s,
            "files": [str(self.folder.path / name) for name in files],
        }

    def check_has_signal(self) -> None:
        """Forgets the readings if they are only noise, so that a resume takes them again."""
        watch = self.setup.job.watch
        weak = self._peak <= self.noise * amplitude(watch.min_snr_db)
        if watch.enabled and weak.any():
            self._store(groups={})
            raise InstrumentError(
                f"at {format_frequency(self.frequency_hz[weak.argmax()])} no reading is "
                f"{watch.min_snr_db:g} dB above the noise, as watch.min_snr asks. Check the "
                "cables, the power and the probe's rotation"
            )

    def _store(self, **facts: object) -> None:
        self._stored |= facts
        write_json(self.folder.series, self._stored)

    def _simulate(self) -> "SimulatedRange":
        from nfrange_simulators.bench import SimulatedRange

        job, range_ = self.setup.job, self.setup.range
        return SimulatedRange(
            job, range_, self.probe, start_s=self.range_time_s, duration_s=self.duration_s
        )

    def _connect(self) -> tuple[Station, Meter]:
        setup, bench, folder = self.setup, self._bench, self.folder
        if setup.job.prompt and not bench and not folder.readings.exists():
            await_operator(setup.job, folder, self._control, self._alert)
        wiring = self._connection.enter_context(wiring_for(setup.range, self._control, bench))
        epoch_s = wiring.clock.now() - self.range_time_s
        self._time_s = lambda: wiring.clock.now() - epoch_s
        self._connection.callback(self._note_time)
        station = Station(setup.range, wiring, setup.job.watch.retries)
        self._connection.enter_context(station).connect()
        self._store(rounded=station.configure(requested_sweep(setup))[1])
        for name, identity in station.identities.items():
            LOG.info("%s: %s", name, identity)
        recovery = Recovery(trust=True) if bench else self._errand.recovery or Recovery()
        before = read_json(folder.controllers) if folder.readings.exists() else None
        establish_position(station, before, read_json(folder.live).get("pose", {}), recovery)
        boots = {name: state.boot_id for name, state in station.power_states.items()}
        write_json(folder.controllers, boots)
        walk(setup, self._strokes, station.rig.pose)
        for warning in bench.warnings if bench else ():
            LOG.warning(warning)
        beams = setup.job.switched
        select = bench.select_state if bench else BeamHook(beams) if beams else None
        return station, Meter(station, beams, select)

    def _note_time(self) -> None:
        self.range_time_s = self._time_s()
        with contextlib.suppress(InputError):  # a full disk must not hide the fault that it caused
            self._store(range_time_s=self.range_time_s, points_done=self._done)

    def _alert(self, text: str) -> None:
        LOG.warning(text)
        self._live.update(phase="paused", message=text)
        self._notifier.post("the range needs attention", f"{self.folder.path}: {text}")

    def _read(self, name: str, strokes: Sequence[Stroke]) -> list[int]:
        """Takes the strokes, each with a return to its peak. Gives where their rows lie."""
        self._open = station, meter = self._open or self._connect()
        rig, sweep = station.rig, requested_sweep(self.setup)
        walk(self.setup, strokes, rig.pose)
        keys = [f"{name}_{axis.unit}" for name, axis in rig.axes.items()]
        switched = self.states if self.setup.job.switched else (None,)
        channels = [
            (state or "", parameter, frequency_hz)
            for state in switched
            for parameter in sweep.parameters
            for frequency_hz in sweep.frequency_hz
        ]

        def point(target: Pose) -> tuple[ComplexArray, Pose]:
            stays = target == rig.pose
            measured = rig.move_to(target)
            again = stays and len(switched) == 1
            return np.array([meter.read(state, again) for state in meter.states]), measured

        with self.folder.readings.open("a", encoding="utf-8", newline="") as file:
            table = csv.writer(file, lineterminator="\n")
            if not file.tell():
                about = "state", "parameter", "frequency_hz", "re", "im"
                table.writerow(["cut", "time_s", *keys, *(f"measured_{k}" for k in keys), *about])
            else:  # a kill may have left half a row
                file.write("\n")
            start = file.tell()

            def take(pose: Pose, label: str) -> ComplexArray:
                self._checkpoint(station)
                values, measured = station.attempt(partial(point, rig.pose | pose))
                where = [round(at[n], 9) for at in (rig.pose, measured) for n in rig.axes]
                table.writerows(
                    [label, round(self._time_s(), 3), *where, *channel, value.real, value.imag]
                    for channel, value in zip(channels, values.ravel().tolist(), strict=True)
                )
                file.flush()
                if not self._bench:
                    os.fsync(file.fileno())
                return values

            for stroke in strokes:
                poses = [rig.pose | pose for pose in stroke.poses[:: -1 if stroke.backward else 1]]
                least, most = (
                    {n: end(p[n] for p in poses) for n in rig.axes} for end in (min, max)
                )
                shift = rig.router.whole_turns(rig.pose, least, most)
                poses, taken = [shifted(pose, shift) for pose in poses], []
                for pose in poses:
                    taken.append(take(pose, name))
                    self._report(rig.pose)
                peak = poses[_strongest(np.array(taken))]
                again = np.array([take(peak, f"{name}, peak again") for _ in range(_REPEATS)])
                meter.note_noise(*mean_and_noise(again))
            return [start, file.tell()]

    def _load(self, place: Sequence[int], strokes: int, poses: int, ports: int) -> ComplexArray:
        """[stroke, reading, state, port, frequency]."""
        try:
            with self.folder.readings.open("rb") as file:
                file.seek(place[0])
                rows = csv.reader(io.StringIO(file.read(place[1] - place[0]).decode()))
            values = np.array([complex(float(row[-2]), float(row[-1])) for row in rows])
            shape = strokes, poses + _REPEATS, len(self.states), ports, len(self.frequency_hz)
            return values.reshape(shape)
        except (OSError, ValueError, IndexError):
            raise InputError(
                f"{self.folder.readings} is not as it was written. Put it back, or start again in "
                "another folder"
            ) from None

    def _check(self, name: str, values: ComplexArray, again: ComplexArray) -> None:
        """Compares each stroke's peak with its readings afterwards, which also give the noise."""
        watch, repeats = self.setup.job.watch, [mean_and_noise(one) for one in again]
        self._noises += (np.mean(noise**2, axis=(0, 1)) for _, noise in repeats)
        self.noise = np.sqrt(np.mean(self._noises, axis=0))
        self._peak = np.maximum(self._peak, np.abs(values).max(axis=(0, 1, 2, 3)))
        for own, (last, noise) in zip(values, repeats, strict=True):
            first = own[_strongest(own)]
            # One stroke's few repeats may by chance show less than half of the noise.
            scatter = np.linalg.norm(np.maximum(noise, self.noise))
            if (
                np.abs(first).max() <= _FAINT * self._peak.max()
                or np.linalg.norm(first) <= _CLEAR * scatter
                or np.linalg.norm(last - first) <= 6 * scatter
            ):
                continue
            ratio = np.vdot(first, last) / np.vdot(first, first)
            level_db, phase_deg = float(amplitude_db(ratio)), float(np.angle(ratio, deg=True))
            text = f"{name}: its peak read {level_db:+.2f} dB and {phase_deg:+.1f} deg afterwards"
            if watch.enabled and (
                abs(level_db) > watch.drift_limit_db or abs(phase_deg) > watch.phase_limit_deg
            ):
                raise InstrumentError(
                    f"{text}, which is beyond the job's [watch]. Check the cables"
                )
            if abs(ratio - 1) > _UNSTEADY:
                self._notices.append(Notice(Code.UNSTEADY, f"{text}. Look for drift, or backlash."))

    def _report(self, pose: Pose) -> None:
        self._done += 1
        self.points = max(self.points, self._done)
        remaining_s = self.duration_s * (1 - self._done / self.points)
        self._live.update(
            phase="scanning",
            message=None,
            points=self.points,
            points_done=self._done,
            remaining_s=remaining_s,
            pose={name: at for name, at in pose.items() if math.isfinite(at)},
        )
        self._errand.progress(self._done, self.points, remaining_s)

    def _checkpoint(self, station: Station) -> None:
        self._control.check()
        deadline_s = time.monotonic() + _LONGEST_PAUSE_S
        while self._control.paused:
            if time.monotonic() > deadline_s:
                raise InstrumentError("it was left paused for a week")
            self._live.update(phase="paused")
            time.sleep(0.05)
            self._control.check()
