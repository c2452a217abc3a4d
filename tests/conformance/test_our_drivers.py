import pytest

from nfrange.conformance import on_hardware, on_simulator
from nfrange.instruments.driver import installed
from tests import instruments
from tests.conformance.ranges import DRIVERS, failures, range_with
from tests.drivers.rotctld_daemon import rotctld
from tests.jobs import served, write_job


def test_no_driver_is_left_out():
    entries = installed("positioners") | installed("receivers")
    assert {name for name, entry in entries.items() if entry.dist.name == "nfrange"} == {*DRIVERS}


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_driver_conforms_on_its_simulator(tmp_path, driver):
    assert failures(on_simulator(*range_with(driver, tmp_path))) == {}


@pytest.mark.parametrize("driver", [*instruments.TRIGGERED, "copper-mountain", "anritsu"])
def test_two_ports_conform(tmp_path, driver):
    dual = {"dual_port": {"parameters": ["S21", "S31"]}}
    assert failures(on_simulator(*range_with(driver, tmp_path, dual))) == {}


def test_rotctld_conforms_on_the_real_daemon(tmp_path, require):
    with rotctld(require) as address:
        changes = {
            "controllers": {"main": {"address": address, "timeout": "0.5 s"}},
            "axes": {"phi": {"min": "-90 deg", "speed": "6 deg/s", "settling_time": "0 s"}},
        }
        range_ = range_with("rotctld", tmp_path, changes)
        assert failures(on_hardware(*range_, {"phi": ("-40 deg", "40 deg")})) == {}


def test_a_receiver_is_checked_at_its_address(tmp_path):
    noisy = write_job(tmp_path, simulation={"noise": "-90 dBm"})
    with served(noisy, 10) as job:
        band = {"frequency": ("2.9 GHz", "3 GHz")}
        checks = on_hardware(job.with_name("range.toml"), "receiver", band)
        quick = [check for check in checks if str(check) in ("fresh_data", "broken_link")]
        assert len(quick) == 2
        assert failures(quick) == {}
