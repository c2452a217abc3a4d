"""Recording a through reading: the cables joined by a pad, with the job's receiver settings."""

import contextlib
from pathlib import Path

import numpy as np

from nfrange.acquisition.control import Control
from nfrange.acquisition.meter import Meter
from nfrange.acquisition.precheck import Reading, mean_and_noise
from nfrange.acquisition.station import Station
from nfrange.errors import InputError, InstrumentError
from nfrange.formats.calibration import write_through
from nfrange.workflow.prepare import prepare
from nfrange.workflow.wiring import real_wiring, virtual_wiring

_READINGS = 8
# Below this, the reading's own noise would cost more than 0.03 dB of gain.
_LEAST_SNR_DB = 40.0


def record_through(job: Path, out: Path, pad_loss_db: float, dry_run: bool) -> Reading:
    """No axis moves, and no controller is contacted."""
    if out.suffix.lower() != ".s2p":
        raise InputError(f"{out}: a through reading is a Touchstone file. End its name in .s2p")
    if out.exists():
        raise InputError(f"{out} exists, and a reading is never overwritten. Give another --out")
    prepared, control = prepare(job, processing=False), Control()
    range_ = prepared.setup.range
    with contextlib.ExitStack() as stack:
        stack.enter_context(control.catching_signals())
        if dry_run:
            bench = prepared.simulate()
            bench.connect_through(pad_loss_db)
            wiring = virtual_wiring(bench, control)
        else:
            wiring = stack.enter_context(real_wiring(range_, control))
        station = stack.enter_context(Station(range_, wiring))
        station.connect_one("receiver")
        sweep, meter = station.configure(prepared.plan.sweep)[0], Meter(station, None, None)
        readings = np.array([meter.read(again=number > 0)[0] for number in range(_READINGS)])
    reading = Reading((0, 0, 0), *mean_and_noise(readings))
    if reading.snr_db.min() < _LEAST_SNR_DB:
        raise InstrumentError(
            f"the through reading is under {_LEAST_SNR_DB:g} dB above the noise. "
            "Check that the cables are joined, or use a smaller pad"
        )
    compression_dbm = range_.receiver.compression_dbm
    if compression_dbm is not None and sweep.power_dbm is not None:
        excess_db = sweep.power_dbm + 20 * np.log10(np.abs(reading.values).max()) - compression_dbm
        if excess_db > 0:
            raise InstrumentError(
                f"the through reading compresses the receiver. Add {excess_db + 3:.0f} dB of pad"
            )
    write_through(out, sweep.frequency_hz, reading.values, pad_loss_db, simulated=station.simulated)
    return reading
