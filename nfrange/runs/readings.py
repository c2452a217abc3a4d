"""Readings with the receiver alone: a through, its linearity, and the ripple. No axis moves."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nfrange.acquisition.control import Control
from nfrange.acquisition.meter import Meter
from nfrange.acquisition.precheck import Reading, mean_and_noise
from nfrange.acquisition.station import Station
from nfrange.budget.measured import ripple_fraction
from nfrange.data.linearity import Linearity
from nfrange.data.notice import warned
from nfrange.errors import InputError, InstrumentError
from nfrange.formats.calibration import write_linearity, write_ripple, write_through
from nfrange.instruments.receiver import Sweep
from nfrange.physics import amplitude, amplitude_db, wavelength_m
from nfrange.processing.gain import through_doubts
from nfrange.runs.connection import distance_setter
from nfrange.runs.job import JobLike, PathLike, as_path
from nfrange.runs.prepare import Prepared, prepare
from nfrange.runs.serve import joined_cables
from nfrange.runs.wiring import wiring_for
from nfrange.units import parse_quantity

if TYPE_CHECKING:
    from nfrange_simulators.bench import SimulatedRange

_READINGS, _THROUGH_READINGS = 16, 8
_POWER_STEP_DB, _POWER_RANGE_DB = 5.0, 60.0
# Below this, the noise of the mean would be over 0.03 dB.
_LEAST_SNR_DB = 40.0
_MOST_DISTANCES = 41


@contextlib.contextmanager
def _receiver(prepared: Prepared, bench: "SimulatedRange | None") -> Iterator[Station]:
    range_, control = prepared.setup.range, Control()
    with (
        control.catching_signals(),
        wiring_for(range_, control, bench) as wiring,
        Station(range_, wiring) as station,
    ):
        station.connect_one("receiver")
        yield station


@contextlib.contextmanager
def _joined(prepared: Prepared, loss_db: float, dry_run: bool) -> Iterator[Station]:
    """On a simulated range, dry or served, the cables are joined for the user, and parted again."""
    served = prepared.setup.range.simulated
    with contextlib.ExitStack() as stack:
        if bench := prepared.simulate() if dry_run else None:
            bench.connect_through(loss_db)
        station = stack.enter_context(_receiver(prepared, bench))
        if served and not bench:
            stack.enter_context(joined_cables(served, loss_db))
        yield station


def _read(station: Station, asked: Sweep, count: int = _READINGS) -> tuple[Sweep, Reading]:
    sweep, meter = station.configure(asked)[0], Meter(station, None, None)
    readings = np.array([meter.read(again=number > 0)[0] for number in range(count)])
    return sweep, Reading((0, 0, 0), *mean_and_noise(readings))


def check_is_free(out: Path, needs_folder: bool = True) -> None:
    if out.exists():
        raise InputError(f"{out} exists, and a reading is never overwritten. Give another --out")
    if needs_folder and not out.absolute().parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Make it, or give another --out")


def _loss_db(pad: str) -> float:
    try:
        return parse_quantity(pad, "dB", "30 dB")
    except ValueError as error:
        raise InputError(f"--pad: {error}") from None


def through(
    job: JobLike,
    out: PathLike,
    pad: str = "0 dB",
    dry_run: bool = False,
    join_cables: Callable[[], None] | None = None,
) -> dict[str, Any]:
    """Records the reading with the two cables joined, for direct gain. No controller is contacted.

    Args:
        job: A `Job` or a job file, whose frequencies and receiver settings are used.
        out: The .s2p file to write. It must not exist.
        pad: The loss of the pad between the cables, such as "30 dB".
        dry_run: Whether to use the simulators.
        join_cables: Returns once the cables are joined. Without it, join them before the call. A
            dry run does not call it. Served simulators join their own, once it has returned.

    Returns:
        `file`, `pad_loss_db`, `levels_db` by frequency, and `warnings` with their `notices`.

    Example:
        >>> nfrange.through(job, "through.s2p", pad="30 dB")
        >>> run.reprocess(gain="direct", through="through.s2p")
    """
    out, loss_db = as_path(out), _loss_db(pad)
    if not 0 <= loss_db <= 200:
        raise InputError(f'--pad: "{pad}" is not a loss. Give it without a sign, such as "30 dB"')
    if out.suffix.lower() != ".s2p":
        raise InputError(f"{out}: a through reading is a Touchstone file. End its name in .s2p")
    check_is_free(out, needs_folder=False)
    prepared = prepare(job, processing=False)
    if join_cables and not dry_run:
        join_cables()
    with _joined(prepared, loss_db, dry_run) as station:
        sweep, reading = _read(station, prepared.plan.sweep, _THROUGH_READINGS)
    if reading.snr_db.min() < _LEAST_SNR_DB:
        raise InstrumentError(
            f"the through reading is under {_LEAST_SNR_DB:g} dB above the noise. "
            "Check that the cables are joined, or use a smaller pad"
        )
    levels_db = amplitude_db(reading.values)
    compression_dbm = prepared.setup.range.receiver.compression_dbm
    if compression_dbm is not None and sweep.power_dbm is not None:
        excess_db = sweep.power_dbm + levels_db.max() - compression_dbm
        if excess_db > 0:
            raise InstrumentError(
                f"the through reading compresses the receiver. Add {excess_db + 3:.0f} dB of pad"
            )
    write_through(out, sweep.frequency_hz, reading.values, loss_db, simulated=station.simulated)
    notices = through_doubts(out.name, reading.values * amplitude(loss_db))
    found = {"file": str(out), "pad_loss_db": loss_db, "levels_db": levels_db.tolist()}
    return found | warned(notices)


def linearity(
    job: JobLike, out: PathLike, pad: str = "20 dB", dry_run: bool = False
) -> dict[str, Any]:
    """Records the receiver's linearity, with the two cables joined by a pad.

    It steps the source down from the job's power. A linear receiver's ratio does not change.

    Args:
        job: A `Job` or a job file.
        out: The .csv file to write. It must not exist.
        pad: On a simulated range, the loss of the pad between the cables.
        dry_run: Whether to use the simulators.

    Returns:
        `file`, the `range_db` that was covered, and the largest `error_db` and `error_deg`.

    Example:
        >>> nfrange.linearity(job, "linearity.csv")["error_db"]
    """
    out, pad_loss_db = as_path(out), abs(_loss_db(pad))
    check_is_free(out)
    prepared = prepare(job, processing=False)
    asked, hardware = prepared.plan.sweep, prepared.setup.range.receiver
    if hardware.multiplier > 1:
        raise InputError(
            "a multiplier's output does not follow the source's power, so stepping that shows "
            "nothing of the receiver. Record the curve with a step attenuator"
        )
    span_db = (asked.power_dbm or 0) - hardware.min_power_dbm
    drops_db = np.arange(0, min(span_db, _POWER_RANGE_DB) + 1e-9, _POWER_STEP_DB)
    readings: dict[float, Reading] = {}
    with _joined(prepared, pad_loss_db, dry_run) as station:
        for drop_db in drops_db.tolist():
            sweep, reading = _read(
                station, replace(asked, power_dbm=(asked.power_dbm or 0) - drop_db)
            )
            if sweep.power_dbm is None or reading.snr_db.min() < _LEAST_SNR_DB:
                break
            readings[sweep.power_dbm] = reading
    if len(readings) < 3:
        raise InstrumentError(
            f"fewer than three source powers gave a reading {_LEAST_SNR_DB:g} dB above the noise. "
            "Join the cables, use a smaller pad, and check that the source's power can be set"
        )
    power_dbm = np.array(sorted(readings))
    values = np.array([readings[power].values for power in power_dbm]).T
    level_db = 20 * np.log10(np.abs(values)) + power_dbm - power_dbm[-1]
    error = np.log(values / values[:, -1:])
    write_linearity(
        out, Linearity(np.array(sweep.frequency_hz), level_db, error), station.simulated
    )
    return {
        "file": str(out),
        "range_db": float(np.ptp(power_dbm)),
        "error_db": float(np.abs(error.real).max()) * 20 / math.log(10),
        "error_deg": math.degrees(np.abs(error.imag).max()),
    }


def ripple(
    job: JobLike,
    out: PathLike,
    set_distance: Callable[[float], None] | None = None,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Records the ripple at the peak, in eighths of a wavelength outwards from the distance.

    Args:
        job: A `Job` or a job file.
        out: The .csv file to write. It must not exist.
        set_distance: Takes each distance in metres, and returns once the probe is there. A dry run
            needs none, nor does a range with an axis for the distance.
        dry_run: Whether to use the simulators.

    Returns:
        `file`, and `results` with each frequency's `reflection`, as a fraction.

    Example:
        >>> nfrange.ripple(job, "ripple.csv", lambda metres: input(f"Set {metres} m: "))
    """
    set_distance = set_distance or distance_setter(job)
    if not (dry_run or set_distance):
        raise InputError("give set_distance, a function that has the probe moved to each distance")
    check_is_free(out := as_path(out))
    prepared = prepare(job, processing=False)
    scan = prepared.setup.job.scan
    step_m = round(wavelength_m(scan.frequency_hz[-1]) / 8, 5)
    count = round(wavelength_m(scan.frequency_hz[0]) / step_m) + 1
    if count > _MOST_DISTANCES:
        raise InputError(f"this band needs {count} distances. Give a job with a narrower one")
    distance_m = scan.distance_m + step_m * np.arange(count, dtype=np.float64)
    values = []
    for own_m in distance_m.tolist():
        if set_distance and not dry_run:
            set_distance(own_m)
        if bench := bench_at(prepared, own_m) if dry_run else None:
            bench.face_stronger_polarisation(scan.frequency_hz[0])  # as the operator would
        with _receiver(prepared, bench) as station:
            sweep, reading = _read(station, prepared.plan.sweep)
        if reading.snr_db.min() < _LEAST_SNR_DB:
            raise InstrumentError(
                f"the reading is under {_LEAST_SNR_DB:g} dB above the noise. "
                "Put the probe on the peak, and in its polarisation, with `nfrange jog`"
            )
        values.append(reading.values)
    table = np.array(values).T
    write_ripple(out, np.array(sweep.frequency_hz), distance_m, table, station.simulated)
    results = [
        {"frequency_hz": frequency_hz, "reflection": ripple_fraction(distance_m, row, frequency_hz)}
        for frequency_hz, row in zip(sweep.frequency_hz, table, strict=True)
    ]
    return {"file": str(out), "results": results}


def bench_at(prepared: Prepared, distance_m: float) -> "SimulatedRange":
    """As the operator would leave it, at this distance."""
    job = prepared.setup.job
    moved = job.model_copy(update={"scan": job.scan.model_copy(update={"distance_m": distance_m})})
    plan = replace(prepared.plan, setup=replace(prepared.setup, job=moved))
    return replace(prepared, plan=plan).simulate()
