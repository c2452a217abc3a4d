"""Curves from the receiver alone: its linearity, and the ripple with distance. No axis moves."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nfrange.acquisition.control import Control
from nfrange.acquisition.meter import Meter
from nfrange.acquisition.precheck import Reading, mean_and_noise
from nfrange.acquisition.station import Station
from nfrange.budget.measured import ripple_fraction
from nfrange.data.linearity import Linearity
from nfrange.errors import InputError, InstrumentError
from nfrange.formats.calibration import write_linearity, write_ripple
from nfrange.instruments.receiver import Sweep
from nfrange.physics import wavelength_m
from nfrange.workflow.prepare import Prepared, prepare
from nfrange.workflow.wiring import real_wiring, virtual_wiring

if TYPE_CHECKING:
    from nfrange_simulators.bench import SimulatedRange

_READINGS = 16
_POWER_STEP_DB, _POWER_RANGE_DB = 5.0, 60.0
# Below this, the noise of the mean would be over 0.02 dB.
_LEAST_SNR_DB = 40.0
_MOST_DISTANCES = 41


@contextlib.contextmanager
def _receiver(prepared: Prepared, bench: "SimulatedRange | None") -> Iterator[Station]:
    range_, control = prepared.setup.range, Control()
    with contextlib.ExitStack() as stack:
        stack.enter_context(control.catching_signals())
        wiring = (
            virtual_wiring(bench, control)
            if bench
            else stack.enter_context(real_wiring(range_, control))
        )
        station = stack.enter_context(Station(range_, wiring))
        station.connect_one("receiver")
        yield station


def _read(station: Station, asked: Sweep) -> tuple[Sweep, Reading]:
    sweep, meter = station.configure(asked)[0], Meter(station, None, None)
    readings = np.array([meter.read(again=number > 0)[0] for number in range(_READINGS)])
    return sweep, Reading((0, 0, 0), *mean_and_noise(readings))


def _check_is_free(out: Path) -> None:
    if out.exists():
        raise InputError(f"{out} exists, and a reading is never overwritten. Give another --out")
    if not out.absolute().parent.is_dir():
        raise InputError(f"there is no folder {out.parent}. Make it, or give another --out")


def record_linearity(job: Path, out: Path, pad_loss_db: float, dry_run: bool) -> dict[str, float]:
    """Steps the source down from the job's power. A linear receiver's ratio does not change."""
    _check_is_free(out)
    prepared = prepare(job, processing=False)
    asked, hardware = prepared.plan.sweep, prepared.setup.range.receiver
    span_db = (asked.power_dbm or 0) - hardware.min_power_dbm
    drops_db = np.arange(0, min(span_db, _POWER_RANGE_DB) + 1e-9, _POWER_STEP_DB)
    if bench := prepared.simulate() if dry_run else None:
        bench.connect_through(pad_loss_db)
    readings: dict[float, Reading] = {}
    with _receiver(prepared, bench) as station:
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
        "range_db": float(np.ptp(power_dbm)),
        "error_db": float(np.abs(error.real).max()) * 20 / math.log(10),
        "error_deg": math.degrees(np.abs(error.imag).max()),
    }


def record_ripple(
    job: Path, out: Path, ask: Callable[[float], None], dry_run: bool
) -> list[dict[str, float]]:
    """Over a wavelength outwards from the job's distance, in eighths. `ask` has each one set."""
    _check_is_free(out)
    prepared = prepare(job, processing=False)
    scan = prepared.setup.job.scan
    step_m = round(wavelength_m(scan.frequency_hz[-1]) / 8, 5)
    count = round(wavelength_m(scan.frequency_hz[0]) / step_m) + 1
    if count > _MOST_DISTANCES:
        raise InputError(f"this band needs {count} distances. Give a job with a narrower one")
    distance_m = scan.distance_m + step_m * np.arange(count, dtype=np.float64)
    values = []
    for own_m in distance_m.tolist():
        if not dry_run:
            ask(own_m)
        with _receiver(prepared, _bench_at(prepared, own_m) if dry_run else None) as station:
            sweep, reading = _read(station, prepared.plan.sweep)
        if reading.snr_db.min() < _LEAST_SNR_DB:
            raise InstrumentError(
                f"the reading is under {_LEAST_SNR_DB:g} dB above the noise. "
                "Put the probe on the peak, and in its polarisation, with `nfrange jog`"
            )
        values.append(reading.values)
    table = np.array(values).T
    write_ripple(out, np.array(sweep.frequency_hz), distance_m, table, station.simulated)
    return [
        {"frequency_hz": frequency_hz, "reflection": ripple_fraction(distance_m, row, frequency_hz)}
        for frequency_hz, row in zip(sweep.frequency_hz, table, strict=True)
    ]


def _bench_at(prepared: Prepared, distance_m: float) -> "SimulatedRange":
    """As the operator would leave it: at this distance, with the probe in its stronger roll."""
    job = prepared.setup.job
    moved = job.model_copy(update={"scan": job.scan.model_copy(update={"distance_m": distance_m})})
    plan = replace(prepared.plan, setup=replace(prepared.setup, job=moved))
    bench = replace(prepared, plan=plan).simulate()
    bench.face_stronger_polarisation(job.scan.frequency_hz[0])
    return bench
