"""Seeded dry runs with random faults, over every driver and every motion.

Run it with `python -m tests.campaign [RUNS [FIRST_SEED]]`. Each run is compared with the same run
without faults. After a stop, it is resumed as an operator would, on the same simulators.
The seeds from 5,000,000 to 5,999,999 draw minimal scans, of which half have to fill in.
"""

import _thread
import faulthandler
import json
import logging
import random
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from nfrange.acquisition.position import PositionLostError
from nfrange.errors import InstrumentError
from nfrange.storage.scan_h5 import read_scan_h5
from nfrange_simulators.chamber.mishaps import CHAMBER_FAULTS
from tests import instruments
from tests.jobs import Rehearsal, error_db, merged, write_job

# The receiver's noise is 80 dB or more below the peak.
WRONG_DB = -55
MOST_STOPS = 8
MINIMAL_SEEDS = range(5_000_000, 6_000_000)
# A hang is judged by processor time, since the computer may be busy. A deadlock uses none.
HANG_CPU_S, DEADLOCK_S = 60, 1800
# Scans of 100 to 250 points. More would only add to the plainest part of a run.
EXTENTS = {
    "planar": {"span": "340 mm", "valid_angle": None},
    "cylindrical": {"span": "140 mm", "valid_angle": None},
    "spherical": {"theta_max": "40 deg"},
}


@dataclass
class Outcome:
    setup: str
    drawn: list = field(default_factory=list)
    struck: list = field(default_factory=list)
    stops: list = field(default_factory=list)
    flagged: bool = False
    violations: list = field(default_factory=list)


@dataclass(frozen=True)
class Clean:
    """What the run without faults leaves."""

    stored: np.ndarray
    corrected: np.ndarray
    duration_s: float
    fault_names: dict


def choose(rng, minimal=False):
    geometry = rng.choice(list(instruments.AXES))
    draw = rng.random()
    continuous = draw < 0.35
    positioner = "galil" if continuous else rng.choice(instruments.POSITIONERS)
    receiver = rng.choice(instruments.TRIGGERED if continuous else instruments.RECEIVERS)
    changes = [instruments.positioner(positioner, geometry), instruments.receiver(receiver)]
    if positioner in ("galil", "grbl") and rng.random() < 0.2:
        changes.append(instruments.MANUAL_CHI)
        positioner += "+manual"
    tables = {
        "geometry": geometry,
        "range_": instruments.combine(*changes),
        "scan": {
            "frequencies": ["2.9 GHz", "3 GHz"][rng.randrange(2) :],
            "motion": "continuous" if continuous else "stepped",
            **EXTENTS[geometry],
        },
        "simulation": {"noise": "-145 dBm", "steer": {"theta": "20 deg", "phi": "30 deg"}},
    }
    # An ETS and a rotator have one speed, and Marlin does not say where a moving axis is.
    if draw > 0.88 and not positioner.startswith(("ets", "rotctld", "marlin")):
        # Few sweeps to a step, which keeps the run short.
        slow = {"receiver": {"if_bandwidth": "50 Hz"}}
        tables["range_"] = instruments.combine(tables["range_"], slow)
        tables["scan"] |= {"motion": "timed", "max_smear": 0.2}
    tables["simulation"]["antenna"] = "array"
    if geometry == "cylindrical":
        tables["simulation"] = {"noise": "-145 dBm"}
    if minimal:
        tables["scan"] |= {"sampling": "minimal"}
        tables["antenna"] = {"size": ["40 mm"] * 3}
        if geometry != "spherical":
            tables["scan"]["valid_angle"] = "55 deg"
        if rng.random() < 0.5:
            tables["simulation"]["echo"] = {"level": "-10 dB", "distance": "700 mm"}
        geometry += " minimal"
    return tables, f"{geometry} {tables['scan']['motion']} {positioner} {receiver}"


@cache
def clean_run(tables_json):
    with tempfile.TemporaryDirectory() as folder:
        run = Rehearsal(write_job(folder, **json.loads(tables_json))).measure()
        names = {
            name: sorted(set(device.fault_names) - set(getattr(device, "undetectable_faults", ())))
            for name, device in run.bench.devices.items()
        }
        corrected = read_scan_h5(run.folder.scan).values
        return Clean(run.stored("values"), corrected, run.plan.duration_s, names)


def choose_faults(rng, clean):
    names, faults = clean.fault_names, []
    for _ in range(rng.randint(1, 4)):
        device = rng.choice([*names, *names, "chamber"])
        fault = {
            "name": rng.choice(names.get(device, CHAMBER_FAULTS)),
            "device": device,
            "at": f"{rng.uniform(0, clean.duration_s):.3f} s",
        }
        if fault["name"] == "lost-signal":
            fault["for"] = f"{rng.uniform(5, 200):.1f} s"
        elif device != "chamber" and rng.random() < 0.15:
            fault["times"] = rng.randint(2, 7)
        faults.append(fault)
    return faults


def run_one(seed, folder):
    rng = random.Random(seed)
    tables, setup = choose(rng, seed in MINIMAL_SEEDS)
    clean = clean_run(json.dumps(tables))
    faults = choose_faults(rng, clean)
    tables["simulation"] = merged(tables["simulation"], {"faults": faults, "seed": seed})
    run, outcome = Rehearsal(write_job(folder / "faulty", **tables)), Outcome(setup)
    outcome.drawn = [fault["name"] for fault in faults]
    # Until the next reading of the reference point, a change in the cables cannot be known.
    cables_change = any(fault["device"] == "chamber" for fault in faults)
    recovery = {}
    # A fault may cost two stops: its own, and the one that asks for homing.
    while len(outcome.stops) < MOST_STOPS + 2 * sum(fault.get("times", 0) for fault in faults):
        try:
            run.measure(**recovery)
            break
        except InstrumentError as error:
            outcome.stops.append(str(error))
            _check_stop(run, None if cables_change else clean, outcome)
            recovery = _mend(run, error, recovery, outcome)
    else:
        _check_limits(run, outcome)
        outcome.violations.append("could not be resumed")
        return outcome
    _check_limits(run, outcome)
    found, true = read_scan_h5(run.folder.scan), clean.corrected
    if found.values.shape != true.shape:
        outcome.violations.append("ended at another stage of its minimal scan")
        return outcome
    # A cable whose phase jumped before the first point has turned the whole scan alike.
    turn = np.exp(1j * np.angle(np.vdot(found.values, true)))
    if (wrong := error_db(found.values * turn, true)) > WRONG_DB:
        # With a probe turned by hand, a pass with no signal may be a cross-polar null.
        outcome.flagged = any("lost signal" in warning for warning in found.warnings)
        if not (outcome.flagged and "manual" in setup):
            outcome.violations.append(f"ended with wrong data, at {wrong:.0f} dB")
    return outcome


def _check_stop(run, clean, outcome):
    # A controller that cannot be reached ends its bounded move by itself.
    run.bench.timeline.run_until(run.bench.timeline.now + 60)
    if not run.is_safe():
        outcome.violations.append("an axis was left moving")
    if clean and run.folder.scan.exists():
        good = (run.stored("done") == 1) & (run.stored("flags") == 0)
        true = np.nan_to_num(clean.stored)
        if error_db(np.where(good[..., None], run.stored("values"), true), true) > WRONG_DB:
            outcome.violations.append("stopped with a wrong sample unflagged")


def _mend(run, error, recovery, outcome):
    """Home when told to. Where that is not possible, the operator references the range anew."""
    if "If nobody has stopped the range" in str(error):
        run.bench.devices["main"].carry_on()
        run.bench.timeline.run_until(run.bench.timeline.now + 60)
    receiver = run.bench.devices.get("receiver")
    if "averaging that was set on its screen" in str(error) and hasattr(receiver, "undo_averaging"):
        receiver.undo_averaging()
    if "Restart it" in str(error):  # the simulator takes the next connection for that
        return {"home": True}
    if not isinstance(error, PositionLostError) and "homing" not in str(error):
        return {"home": recovery.get("home", False) and not run.folder.scan.exists()}
    if not recovery.get("home"):
        return {"home": True}
    _check_limits(run, outcome)
    run.bench = run.prepared.simulate(run.bench.timeline.now)
    return {"trust": True}


def _check_limits(run, outcome):
    outcome.struck += [name for faults in run.bench.faults.values() for name, _ in faults.struck]
    if "home-polarity" in outcome.struck:
        return  # this fault is the controller's own search running on to a limit switch
    for name, axis in run.prepared.setup.range.axes.present().items():
        least, greatest = run.bench.axes[name].extremes
        if least < axis.min - axis.tolerance or greatest > axis.max + axis.tolerance:
            outcome.violations.append(f"{name} passed a limit")


def _guarded(seed):
    """A hang or a crash is a failure like any other, and the campaign goes on."""
    done, limit_s = threading.Event(), time.process_time() + HANG_CPU_S

    def watch():
        while not done.wait(1):
            if time.process_time() > limit_s:
                _thread.interrupt_main()
                return

    threading.Thread(target=watch, daemon=True).start()
    faulthandler.dump_traceback_later(DEADLOCK_S, exit=True)
    try:
        with tempfile.TemporaryDirectory() as folder:
            return run_one(seed, Path(folder))
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, KeyboardInterrupt) and time.process_time() <= limit_s:
            raise
        setup = choose(random.Random(seed), seed in MINIMAL_SEEDS)[1]
        return Outcome(setup, violations=[traceback.format_exc()])
    finally:
        done.set()
        faulthandler.cancel_dump_traceback_later()


def main(runs=500, first_seed=0):
    logging.disable(logging.WARNING)
    tally, struck, drawn = Counter(), Counter(), set()
    for count, seed in enumerate(range(first_seed, first_seed + runs), 1):
        outcome = _guarded(seed)
        struck.update(outcome.struck)
        drawn.update(outcome.drawn)
        kind = "flagged" if outcome.flagged else "resumed" if outcome.stops else "unbroken"
        tally["failed" if outcome.violations else kind] += 1
        if outcome.violations:
            print(seed, outcome, flush=True)
        if count % 100 == 0 or count == runs:
            faults = f"{struck.total()} faults of {len(struck)} kinds struck"
            print(f"{count} runs: {dict(tally)}; {faults}", flush=True)
    print(f"Drawn, but never struck: {', '.join(sorted(drawn - set(struck))) or 'none'}")
    return tally["failed"]


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
