import math
import re
from itertools import pairwise

import numpy as np
import pytest

from nfrange.errors import InputError
from nfrange.runs.prepare import prepare
from tests.jobs import write_job

X_BAND = {"frequencies": ["10 GHz", "8 GHz"], "distance": "120 mm"}
HALF_WAVE_M = 0.0149896229


def describe(tmp_path, geometry="planar", **tables):
    return prepare(write_job(tmp_path, geometry, **tables)).describe()


def refusal(tmp_path, geometry="planar", **tables):
    with pytest.raises(InputError) as caught:
        describe(tmp_path, geometry, **tables)
    return str(caught.value)


def test_a_plane_spans_the_valid_angle_at_half_the_shortest_wavelength(tmp_path):
    plan = describe(tmp_path, scan=X_BAND | {"valid_angle": "60 deg"})
    for key, size in (("x_m", 0.08), ("y_m", 0.06)):
        span = size + 2 * 0.12 * math.sqrt(3)
        assert plan["axes"][key]["stop"] == pytest.approx(span / 2)
        assert plan["axes"][key]["start"] == pytest.approx(-span / 2)
        assert plan["axes"][key]["count"] == math.ceil(span / HALF_WAVE_M) + 1
    assert plan["points"] == 2 * 35 * 33
    assert plan["valid_region"].startswith("-60.0 to 60.0 deg in the xz plane")
    assert plan["warnings"] == []


def test_a_sphere_follows_the_mode_order_of_each_axis(tmp_path):
    antenna = {"radius": "130 mm", "cylinder_radius": "40 mm"}  # N = 39 and 19
    plan = describe(tmp_path, "spherical", antenna=antenna, scan={"frequencies": ["10 GHz"]})
    assert plan["step_limits"] == {"theta_deg": 360 / 79, "phi_deg": 360 / 39}
    assert plan["steps"] == {"theta_deg": 4.5, "phi_deg": 9.0}
    assert plan["points"] == 2 * 41 * 40


@pytest.mark.parametrize("theta_max", [90, 100, 120])
def test_a_partial_sphere_ends_on_theta_max(tmp_path, theta_max):
    scan = {"frequencies": ["10 GHz"], "theta_max": f"{theta_max} deg"}
    plan = describe(tmp_path, "spherical", antenna={"radius": "130 mm"}, scan=scan)
    assert plan["axes"]["theta_deg"]["stop"] == pytest.approx(theta_max)


def test_a_step_that_divides_the_turn_loses_no_row(tmp_path):
    plan = describe(tmp_path, "spherical", scan={"step": f"{180 / 169} deg"})
    assert plan["axes"]["theta_deg"] == {"start": 0, "stop": 180, "count": 170}
    assert describe(tmp_path, "spherical", scan={"step": "0.25 deg"})["points"] == 2 * 721 * 1440


def test_a_step_that_does_not_divide_the_turn_is_made_smaller_with_a_warning(tmp_path):
    plan = describe(tmp_path, "cylindrical", scan={"step": "7 deg"})
    assert plan["steps"]["phi_deg"] == 360 / 52
    assert "divides the turn" in plan["warnings"][0]


@pytest.mark.parametrize(
    ("geometry", "step", "limit"),
    [
        ("planar", "15 mm", "14.9896 mm"),
        ("cylindrical", "12 deg", "N = 17"),
        ("spherical", "12 deg", "N = 17"),
    ],
)
def test_a_coarse_step_is_refused_and_the_step_offered_passes(tmp_path, geometry, step, limit):
    message = refusal(tmp_path, geometry, scan=X_BAND | {"step": step})
    assert limit in message
    offered = re.search(r'largest step that passes is "(.+?)"', message)[1]
    plan = describe(tmp_path, geometry, scan=X_BAND | {"step": offered})
    assert plan["warnings"] == []
    assert max(plan["steps"][key] / plan["step_limits"][key] for key in plan["steps"]) > 0.97


def test_allow_undersampling_is_marked(tmp_path):
    plan = describe(tmp_path, scan=X_BAND | {"step": "20 mm", "allow_undersampling": True})
    assert plan["undersampled"]
    assert plan["steps"] == {"x_m": 0.02, "y_m": 0.02}
    assert "undersampled" in plan["warnings"][0]


@pytest.mark.parametrize(
    ("geometry", "tables", "message"),
    [
        ("planar", {"scan": {"valid_angle": "80 deg"}}, "beyond its travel limits of -1000 mm"),
        ("planar", {"scan": {"valid_angle": None}}, "scan.valid_angle: is missing"),
        ("planar", {"scan": {"step": "2 deg"}}, "wrong unit"),
        ("planar", {"scan": {"step": "1 nm"}}, "samples"),
        ("planar", {"scan": {"theta_max": "90 deg"}}, "is for a sphere"),
        ("planar", {"scan": {"geometry": "spherical"}}, "describes a planar range"),
        ("planar", {"scan": {"frequencies": ["41 GHz"]}}, "10 MHz to 40 GHz"),
        ("planar", {"receiver": {"power": "11 dBm"}}, "-60 to 10 dBm"),
        ("planar", {"probe": "WR-28"}, "is cut off"),
        ("planar", {"antenna": {"front": "50 mm"}, "scan": {"distance": "50 mm"}}, "would touch"),
        ("planar", {"range_": {"max_distance": "100 mm"}}, "max_distance"),
        ("planar", {"range_": {"axes": {"chi": {"max": "45 deg"}}}}, "through 90 deg"),
        ("cylindrical", {"scan": {"distance": "30 mm"}}, "would touch"),
        ("spherical", {"scan": {"distance": "35 mm"}, "range_": {"clearance": "1 cm"}}, "touch"),
        ("spherical", {"range_": {"axes": {"theta": {"max": "170 deg"}}}}, "Lower theta_max"),
    ],
)
def test_refusals(tmp_path, geometry, tables, message):
    assert message in refusal(tmp_path, geometry, **tables)


def test_the_planner_names_all_its_refusals_at_once(tmp_path):
    scan = {"step": "1 m", "valid_angle": "80 deg"}
    message = refusal(tmp_path, scan=scan, receiver={"power": "30 dBm"})
    assert all(part in message for part in ("too coarse", "travel limits", "receiver.power"))


def test_a_plane_may_be_nearer_than_the_radius_but_is_warned_of_the_reactive_zone(tmp_path):
    (warning,) = describe(tmp_path, scan={"distance": "50 mm"})["warnings"]
    assert "reactive zone" in warning


def test_a_cable_wrap_moves_the_start_of_the_turn(tmp_path):
    wrap = {"axes": {"phi": {"min": "-185 deg", "max": "185 deg"}}}
    phi = describe(tmp_path, "cylindrical", range_=wrap)["axes"]["phi_deg"]
    assert -185 <= phi["start"] < phi["stop"] <= 185
    assert (phi["stop"] - phi["start"]) / (phi["count"] - 1) * phi["count"] == pytest.approx(360)


def test_a_turn_that_fits_only_between_multiples_of_the_step(tmp_path):
    wrap = {"axes": {"phi": {"min": "-175 deg", "max": "175 deg"}}}
    phi = describe(tmp_path, "cylindrical", range_=wrap)["axes"]["phi_deg"]
    assert -175 < phi["start"] == -phi["stop"]


def test_half_a_turn_of_phi_is_chosen_where_a_whole_one_does_not_fit(tmp_path):
    wrap = {"axes": {"phi": {"min": "-10 deg", "max": "190 deg"}}}
    axes = describe(tmp_path, "spherical", range_=wrap)["axes"]
    assert (axes["theta_deg"]["start"], axes["theta_deg"]["stop"]) == (-180, 180)
    assert axes["phi_deg"]["stop"] < 180


@pytest.mark.parametrize(("slow", "fast"), [("x", "y_m"), ("y", "x_m")])
def test_rows_follow_the_quicker_axis(tmp_path, slow, fast):
    plan = describe(tmp_path, range_={"axes": {slow: {"speed": "20 mm/s"}}})
    assert plan["fast_axis"] == fast


@pytest.mark.parametrize(
    ("axes", "turn"),
    [
        ({}, "scan"),
        ({"x": {"speed": "1 mm/s"}}, "row"),
        ({"x": {"speed": "1 mm/s"}, "y": {"speed": "1 mm/s"}}, "point"),
    ],
)
def test_every_order_is_a_serpentine_through_every_point(tmp_path, axes, turn):
    plan = prepare(write_job(tmp_path, range_={"axes": axes})).plan
    itinerary = plan.itinerary
    assert itinerary.chi_turn == turn
    stops = [stop for row in itinerary.rows() for stop in itinerary.stops(row)]
    assert sorted(stops) == list(np.ndindex(plan.shape))
    assert all(np.abs(np.subtract(a, b)).sum() == 1 for a, b in pairwise(stops))


CONTINUOUS = {"motion": "continuous"}


@pytest.mark.parametrize(
    ("receiver", "frequencies", "speed", "limited_by"),
    [
        ("1 kHz", 1, lambda step: 0.25, "the axis's speed"),
        ("10 Hz", 1, lambda step: 0.05 * step / 0.1, "max_smear"),
        ("100 Hz", 41, lambda step: step / (41 * 0.0101 + 0.002) / 1.03, "sweep time"),
    ],
)
def test_the_speed_is_the_highest_allowed(tmp_path, receiver, frequencies, speed, limited_by):
    band = {"start": "2.5 GHz" if frequencies > 1 else "3 GHz", "stop": "3 GHz"}
    scan = CONTINUOUS | {"frequencies": band | {"points": frequencies}}
    fly = prepare(write_job(tmp_path, scan=scan, receiver={"if_bandwidth": receiver})).plan.fly
    assert fly.speed == pytest.approx(speed(fly.line.step))
    assert limited_by in fly.limited_by
    assert fly.line.step * 500e3 == pytest.approx(round(fly.line.step * 500e3), abs=1e-6)


def test_the_run_up_stays_inside_the_travel(tmp_path):
    limits = {"min": "-260 mm", "max": "260 mm", "acceleration": "200 mm/s^2"}
    scan = CONTINUOUS | {"span": "400 mm", "step": "20 mm"}
    fly = prepare(
        write_job(tmp_path, scan=scan, range_={"axes": {"x": limits, "y": limits}})
    ).plan.fly
    assert fly.limited_by == "the room for run-up"
    assert fly.traverse(True).start >= -0.26
    assert fly.traverse(True).past_last_pulse <= 0.26
    assert "run-up" in refusal(tmp_path, scan=CONTINUOUS | {"span": "1.999 m"})


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"range_": {"receiver": {"trigger_from": None}}}, "not wired"),
        ({"range_": {"receiver": {"driver": "librevna", "options": None}}}, "no hardware trigger"),
        ({"receiver": {"averages": 4}}, "cannot average"),
        (
            {
                "range_": {
                    "controllers": {"galil": {"driver": "newport-esp"}},
                    "axes": {"x": {"channel": "1"}, "y": {"channel": "2"}, "chi": {"channel": "3"}},
                }
            },
            "no position compare",
        ),
    ],
)
def test_hardware_that_cannot_scan_on_the_fly_is_told_why(tmp_path, tables, why):
    assert why in refusal(tmp_path, scan=CONTINUOUS, **tables)


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        ({"x": ["0.1 m", "0.3 m"], "y": ["0.1 m", "0.3 m"]}, "lies in the keep-out zone"),
        ({"x": ["1 mm", "2 mm"]}, "no way from"),
        ({"chi": ["400 deg", "410 deg"]}, "no way from"),
    ],
)
def test_a_keep_out_zone_at_or_between_points_is_refused(tmp_path, zone, message):
    assert message in refusal(tmp_path, range_={"keep_out": [{"name": "mast", **zone}]})
