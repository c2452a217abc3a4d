"""What a scan shows of its errors, against those that the simulator put in."""

import math
from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.analysis.near_field import NearField
from nfrange.analysis.symptoms import examine
from tests.ranges import TO_X, F, Setup, array

SETUPS = {
    "plane": Setup("planar", array(12, 12), 3, 60),
    "steered": Setup("planar", array(10, 10, steer=(40, 30)), 3, 68),
    "cylinder": Setup("cylindrical", array(2, 10, polarisation=(0, 1)).turned(TO_X), 4, 60),
    "sphere": Setup("spherical", array(7, 6, steer=(20, 20), edge=1), 10, 180),
    "sideways": Setup("spherical", array(6, 6).turned(TO_X), 10, 180),
}
each_setup = pytest.mark.parametrize("setup", SETUPS.values(), ids=SETUPS)


def shown(scan):
    found = examine(NearField(scan))
    return found, [notice.code for notice in found.notices()]


@each_setup
@pytest.mark.parametrize("probe", ["dipole", "WR-90"])
def test_a_clean_scan_raises_no_alarm(setup, probe):
    assert shown(setup.scan(probe, noise="-110 dBm"))[1] == []


def test_a_sidelobe_of_a_steered_beam_is_not_taken_for_rows_that_differ():
    assert shown(Setup("planar", array(12, 12, steer=(45, 90)), 3, 70).scan("WR-90"))[1] == []


def test_no_reference_scan_raises_an_alarm(shared):
    paths = sorted(shared.glob("cases/*/scan*.csv"))
    assert len(paths) > 8
    for path in paths:
        if "higher-order" not in str(path) and "geometry: free" not in path.read_text()[:200]:
            scan = nfrange.read_scan(path)
            for index in range(len(scan.frequency_hz)):
                one = replace(
                    scan, frequency_hz=scan.frequency_hz[[index]], values=scan.values[[index]]
                )
                assert shown(one)[1] == [], path


@each_setup
def test_noise_is_measured_and_not_taken_for_a_loose_cable(setup):
    found, codes = shown(setup.scan(noise="-75 dBm"))  # in 1 kHz, −45 dB
    assert 20 * math.log10(found.noise) == pytest.approx(-45, abs=1.5)
    assert codes == ["noisy"]


@each_setup
def test_a_loose_cable_is_measured(setup):
    found, codes = shown(setup.scan(cable={"jitter": "5 deg"}, noise="-110 dBm"))
    assert 3 < math.degrees(found.scatter) < 7
    assert codes == ["unsteady"]


@each_setup
def test_lag_between_rows_is_measured(setup):
    axis, play, unit = ("y", 0.002, "m") if setup.geometry == "planar" else ("phi", 1.5, "deg")
    found, codes = shown(setup.scan(backlash={axis: f"{play} {unit}"}, noise="-110 dBm"))
    assert np.abs(found.lag) == pytest.approx([0, play / 2], rel=0.05)
    assert codes == ["row_lag"]


@pytest.mark.parametrize("name", ["plane", "steered", "cylinder", "sphere"])
def test_an_antenna_larger_than_stated(name):
    setup = SETUPS[name]
    assert shown(replace(setup, stated=0.4).scan(axes=setup.axes()))[1] == ["field_outside"]


@each_setup
def test_alternate_rows_that_differ_in_phase(setup):
    scan = setup.scan(noise="-110 dBm")
    turn = np.exp(0.05j * (-1.0) ** np.arange(scan.values.shape[2]))[:, None]
    found, codes = shown(replace(scan, values=scan.values * turn))
    if setup.geometry != "planar":  # There, this antenna's own far sidelobes add to it.
        assert found.alternation == pytest.approx((0, 0.05j), abs=0.01)
    assert codes == ["rows_differ"]


def test_a_phase_that_jumps_between_two_rings():
    scan = Setup("spherical", array(6, 6), 12, 180).scan()
    turn = np.exp(0.3j * (np.arange(scan.values.shape[2]) > 2))[:, None]
    assert shown(replace(scan, values=scan.values * turn))[1] == ["rows_differ"]


def test_leakage_is_measured_at_a_pole():
    found, codes = shown(SETUPS["sphere"].scan(leakage="-60 dB", noise="-120 dBm"))
    assert abs(found.leakage) == pytest.approx(1e-3, rel=0.02)
    assert codes == ["leakage"]


def test_an_echo_of_an_antenna_near_a_wall():
    wall = {"level": "-6 dB", "distance": "0.3 m", "wall": "floor"}
    codes = shown(Setup("spherical", array(2, 2), 8, 180).scan(echo=wall))[1]
    assert codes
    assert set(codes) <= {"noisy", "rows_differ", "field_outside", "rotations_differ"}


@pytest.mark.parametrize("reach_deg", [180, 110])
@pytest.mark.parametrize(("zero_deg", "miss_mm"), [(1.5, 3), (-1, 0), (0, -3)])
def test_misalignment_is_measured_with_its_signs(reach_deg, zero_deg, miss_mm):
    errors = {"theta_zero": f"{zero_deg} deg", "axis_intersection": f"{miss_mm} mm"}
    found, codes = shown(Setup("spherical", array(7, 6), 20, reach_deg).scan(position_error=errors))
    assert found.theta_zero_deg == pytest.approx(zero_deg, abs=0.15)
    assert found.axis_intersection_m == pytest.approx(miss_mm / 1000, abs=3e-4)
    assert codes == ["misaligned"]


def test_rotations_that_disagree_at_the_pole():
    scan = Setup("spherical", array(5, 5, polarisation=(1, 0.5j)), 10, 180).scan()
    found, codes = shown(replace(scan, values=scan.values * np.array([1, 1.05])[:, None, None]))
    assert found.rotations == pytest.approx(0.05, rel=0.01)
    assert codes == ["rotations_differ"]


def test_a_transform_warns_once_for_a_whole_band():
    scan = SETUPS["plane"].scan(cable={"jitter": "5 deg"})
    band = replace(scan, frequency_hz=F - np.arange(6.0)[::-1], values=scan.values.repeat(6, 0))
    (notice,) = nfrange.transform(band).notices
    assert (notice.code, notice.frequency_hz) == ("unsteady", ())
    assert notice.as_json()["level_db"] == pytest.approx(20 * math.log10(math.radians(5)), abs=4)


@pytest.mark.parametrize("count", [150, 151])
def test_a_large_sphere_is_examined_on_a_few_meridians(count):
    setup = Setup("spherical", array(5, 5, steer=(10, 70)), 15, 180)
    axes = np.linspace(0, 180, 76), np.arange(count) * 360 / count
    assert shown(setup.scan(axes=axes))[1] == []
    errors = {"theta_zero": "1 deg", "axis_intersection": "-2 mm"}
    found, codes = shown(setup.scan(axes=axes, position_error=errors))
    assert (found.theta_zero_deg, found.axis_intersection_m) == pytest.approx((1, -2e-3), rel=0.2)
    assert codes == ["misaligned"]
    assert shown(setup.scan(axes=axes, cable={"jitter": "4 deg"}))[1] == ["unsteady"]
