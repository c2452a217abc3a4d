"""What a planned scan's file holds before its first point, and whether a file is this scan's."""

import json
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from nfrange.acquisition.station import settings_of
from nfrange.config.range import DualPort
from nfrange.data.pattern import Pattern
from nfrange.instruments import Sweep
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning.itinerary import CHI_DEG
from nfrange.planning.plan import Plan
from nfrange.storage.scan_h5 import Record
from nfrange.storage.scan_layout import Header

# Entries of the reference log beyond its regular ones, for resumes, pauses and jumps.
_SPARE_VISITS = 250


def make_header(
    plan: Plan,
    probe: str | Pattern,
    sweep: Sweep,
    identities: Mapping[str, str],
    notes: Sequence[str] = (),
    dry_run: bool = False,
) -> Header:
    """`sweep` is as read back, and `notes` say what the receiver rounded."""
    setup, lines = plan.setup, plan.itinerary.lines
    frequency_hz = np.array(sweep.frequency_hz)
    rows = 2 * plan.itinerary.slow_line.count
    intervals_s = plan.reference_intervals_s
    longest_s = (plan.nyquist or plan).duration_s
    visits = min(rows, math.ceil(2 * longest_s / intervals_s[0])) if intervals_s else 0
    return Header(
        geometry=plan.geometry.name,
        frequency_hz=frequency_hz,
        chi_deg=np.array(CHI_DEG),
        axes={line.axis.key: line.values() for line in lines},
        distance_m=setup.job.scan.distance_m,
        antenna=setup.job.antenna.size,
        probe=probe,
        name=setup.job.antenna.name,
        simulated=dry_run or setup.range.simulated is not None,
        warnings=[*plan.warnings, *notes],
        states=setup.job.state_names,
        positions=[line.axis.key for line in lines] + ["chi_deg"] * plan.itinerary.has_chi,
        fast_axis=plan.fly.line.axis.key if plan.fly else None,
        channel_balance=declared_balance(setup.range.dual_port, frequency_hz),
        reference_capacity=visits + _SPARE_VISITS if setup.job.watch.enabled else 0,
        stages=plan.stages,
        attributes={
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "dry_run": int(dry_run),
            "undersampled": int(plan.undersampled),
            **_one_way(plan, sweep),
            "job": setup.job_text,
            "range": setup.range_text,
            **{key: json.dumps(value) for key, value in _facts(plan, sweep, identities).items()},
        },
    )


def _one_way(plan: Plan, sweep: Sweep) -> dict[str, float]:
    """Rows that all go one way keep the guessed lag, whose error moves them all alike."""
    if not plan.fly or plan.itinerary.two_way:
        return {}
    return {"fast_axis_shift_limit": plan.fly_with(sweep).guess_doubt}


def plan_differences(plan: Plan, record: Record) -> list[str]:
    """What keeps this plan from going on with the stored scan."""
    about, job = record.attributes, plan.setup.job
    same = {
        "grid": about["geometry"] == job.scan.geometry
        and all(
            len(stored) == line.count and np.allclose(stored, line.values(), rtol=0, atol=1e-9)
            for line, stored in zip(plan.itinerary.lines, record.axes.values(), strict=True)
        ),
        "sampling": bool(record.stages) == bool(plan.stages),
        "distance": about["distance_m"] == job.scan.distance_m,
        "motion": about.get("fast_axis") == (plan.fly.line.axis.key if plan.fly else None),
        "list of beam states": record.states == job.state_names,
        "watch.enabled": record.is_watched == job.watch.enabled,
        "mapping of the axes": json.loads(about["axis_mapping"]) == _mapping(plan),
    }
    return [what for what, agrees in same.items() if not agrees]


def instrument_differences(
    record: Record, sweep: Sweep, identities: Mapping[str, str]
) -> list[str]:
    found = {"instruments": identities, "receiver_settings": settings_of(sweep)}
    return [
        f"{key} is {str(found[group].get(key))[:200]}, and was {str(before)[:200]}"
        for group in found
        for key, before in json.loads(record.attributes[group]).items()
        if found[group].get(key) != before
    ]


def parking_differences(plan: Plan, record: Record) -> list[str]:
    axes, now = plan.setup.range.axes.present(), plan.itinerary.fixed
    return [
        f"{name} is at {axes[name].show(now[name])}, and was at {axes[name].show(before)}"
        for name, before in json.loads(record.attributes.get("parked_axes", "{}")).items()
        if abs(now[name] - before) > 2 * axes[name].tolerance
    ]


def _facts(plan: Plan, sweep: Sweep, identities: Mapping[str, str]) -> dict[str, Any]:
    parked = {name: plan.itinerary.fixed[name] for name in plan.setup.range.parked_axes}
    return {
        "instruments": dict(identities),
        "receiver_settings": settings_of(sweep),
        "axis_mapping": _mapping(plan),
        **({"parked_axes": parked} if parked else {}),
    }


def _mapping(plan: Plan) -> dict[str, Any]:
    keys = {"controller", "channel", "scale", "sign", "offset"}
    return {n: axis.model_dump(include=keys) for n, axis in plan.setup.range.axes.present().items()}


def declared_balance(dual_port: DualPort | None, frequency_hz: FloatArray) -> ComplexArray | None:
    """The range file's table at these frequencies; NaN where the scan is to measure it."""
    if dual_port is None:
        return None
    if not dual_port.balance:
        return np.full(len(frequency_hz), np.nan, complex)
    known, amplitude_db, phase_deg = np.transpose(
        sorted((b.frequency_hz, b.amplitude_db, b.phase_deg) for b in dual_port.balance)
    )
    logs = amplitude_db * math.log(10) / 20 + 1j * np.unwrap(np.radians(phase_deg))
    return np.asarray(np.exp(np.interp(frequency_hz, known, logs)), complex)
