"""What the conformance checks do not reach: other models, RF limits and refusals."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from nfrange.errors import InstrumentError, TransientError
from nfrange.instruments import Link, Sweep
from nfrange_drivers.receivers import anritsu, hp
from nfrange_drivers.receivers.base import PresetOptions
from nfrange_simulators.loopback import SimulatedPort, VirtualClock
from nfrange_simulators.receivers.anritsu import Anritsu
from nfrange_simulators.receivers.hp import Hp8753
from tests.simulators.receivers.rig import Rig

SWEEP = Sweep(
    frequency_hz=(1e9, 2e9, 3e9),
    parameters=("S21",),
    if_bandwidth_hz=1e3,
    power_dbm=-20.0,
    averages=1,
    duration_s=0.01,
)
DRIVERS = {Anritsu: anritsu.Anritsu, Hp8753: hp.Hp8753}


def connected(family, max_power_dbm=10.0, faults=(), **model):
    rig = Rig(type("Model", (family,), model), faults)
    link = Link("vna", partial(SimulatedPort, rig.device), VirtualClock(rig.timeline), 1.0)
    driver = DRIVERS[family](link, PresetOptions())
    driver.max_power_dbm = max_power_dbm
    driver.connect()
    return driver, rig.device


@pytest.mark.parametrize(
    ("family", "model", "power_dbm", "switches"),
    [
        (Anritsu, {"identity": "ANRITSU,MS46522B-020,1,V2023.9.1,1"}, -20, True),
        (Anritsu, {"identity": "ANRITSU,MS46122B-010,1,V2023.9.1"}, None, False),
        (Hp8753, {"identity": "HEWLETT PACKARD,8753E,0,7.10"}, -20, True),
        (Hp8753, {"identity": "HP8720B,0,1.01", "has_source_switch": False}, -20, False),
    ],
)
def test_other_models(family, model, power_dbm, switches):
    driver, device = connected(family, **model)
    assert driver.configure(SWEEP).power_dbm == power_dbm
    assert driver.measure()[0].imag == pytest.approx([1, 2, 3])
    assert driver.rf_off() is switches
    assert device.rf_on is not switches
    assert not device.errors


@pytest.mark.parametrize(
    ("family", "model"),
    [(Anritsu, {}), (Anritsu, {"identity": "ANRITSU,MS46122B,1,V1"}), (Hp8753, {})],
)
def test_no_preset_passes_max_power(family, model):
    driver, _ = connected(family, max_power_dbm=0.0, **model)
    with pytest.raises(InstrumentError, match="Fit a pad"):
        driver.configure(SWEEP)


@pytest.mark.parametrize("family", DRIVERS)
def test_a_power_that_it_cannot_go_down_to_leaves_rf_off(family):
    driver, device = connected(family)
    driver.configure(SWEEP)
    with pytest.raises(InstrumentError, match="when asked for -90 dBm"):
        driver.configure(replace(SWEEP, power_dbm=-90.0))
    assert not device.rf_on


@pytest.mark.parametrize(
    ("family", "identity"),
    [(Anritsu, "ANRITSU,MS2038C,1,V1"), (Hp8753, "HEWLETT PACKARD,8510C,0,7.1")],
)
def test_another_instrument_is_refused(family, identity):
    with pytest.raises(InstrumentError, match="which is not"):
        connected(family, identity=identity)


def test_the_hp_reads_two_ratios_from_one_sweep_of_uneven_frequencies():
    driver, _ = connected(Hp8753)
    driver.configure(replace(SWEEP, frequency_hz=(1e9, 1.2e9, 3e9), parameters=("A/R", "B/R")))
    first, second = driver.measure()
    assert second.imag == pytest.approx([1, 1.2, 3])
    assert np.array_equal(first, -second)


def test_a_sweep_without_phase_lock_is_not_a_measurement():
    driver, device = connected(Hp8753, faults=[("phase-lock", 10.0)])
    driver.configure(SWEEP)
    device.timeline.run_until(10.0)
    with pytest.raises(TransientError, match="NO IF FOUND"):
        driver.measure()


def test_what_each_cannot_sweep_is_refused_in_planning():
    uneven = replace(SWEEP, frequency_hz=tuple(1e9 + 1e6 * n**2 for n in range(31)))
    assert "not evenly spaced" in anritsu.Anritsu.refusals(uneven, PresetOptions())[0]
    assert "at most 30" in hp.Hp8753.refusals(uneven, PresetOptions())[0]
