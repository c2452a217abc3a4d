"""Each error that the budget derives from a clean scan, against the simulator's exact one."""

import math
from dataclasses import replace

import numpy as np
import pytest

from nfrange.analysis.gain import Calibration
from nfrange.analysis.near_field import NearField
from nfrange.budget.assess import assess
from nfrange.budget.combine import Combination, Effect
from nfrange.budget.measured import Evidence, ripple_fraction
from nfrange.budget.surface import echo, tilted
from nfrange.budget.unscanned import at_the_edge
from nfrange.config.budget import Tolerances
from nfrange.config.processing import NO_OPTIONS
from nfrange.config.toml import validate
from nfrange.errors import InputError
from nfrange.probes import as_probe
from nfrange.processing.chain import Chain
from nfrange.processing.executor import Executor
from nfrange_simulators.chamber.grid import simulate_scan
from tests import coverage_campaign
from tests.ranges import Setup, array, assessed, unit
from tests.simulators.chamber.jobs import F, K, job

LINE = np.arange(-15, 16) * 0.014
TURN = np.arange(44) * 360 / 44
AXES = {
    "planar": (LINE, LINE),
    "cylindrical": (LINE, TURN),
    "spherical": (np.linspace(0, 180, 23), TURN),
}
DISTANCE_M = {"planar": 0.09, "cylindrical": 0.12, "spherical": 0.3}
STEER = {
    "planar": {"theta": "10 deg", "phi": "30 deg"},
    "cylindrical": {"theta": "98 deg"},
    "spherical": {"theta": "15 deg", "phi": "30 deg"},
}


def scan_of(geometry, probe="huygens", shift=(0, 0), **errors):
    own = job(geometry, f"{DISTANCE_M[geometry]} m", steer=STEER[geometry], **errors)
    first, second = AXES[geometry]
    return simulate_scan(own, probe, first + shift[0], second + shift[1])[0]


def miss(found, exact, clean):
    """The error of a predicted change, relative to the true change."""
    return np.linalg.norm(found - exact.values[0]) / np.linalg.norm(exact.values[0] - clean.values)


def budget(scan, evidence=None, absolute=True, seed=0, **tolerances):
    chain = Chain(NO_OPTIONS, as_probe(scan.probe), {F: Calibration(1)} if absolute else {})
    limits = Tolerances.model_validate(tolerances)
    result = assess(scan, chain, limits, evidence or Evidence(), Executor(), seed=seed)
    return result, {term["name"]: term for term in result["terms"]}


@pytest.mark.parametrize("geometry", AXES)
def test_a_probe_moved_along_the_normal(geometry):
    clean = NearField(scan_of(geometry))
    exact = scan_of(geometry, position_error={"distance": "0.1 mm"})
    assert miss(clean.moved(0, 0, 1e-4), exact, clean) < 0.06


def test_a_probe_moved_along_a_plane():
    clean = NearField(scan_of("planar"))
    assert miss(clean.moved(1e-4, -2e-4, 0), scan_of("planar", shift=(1e-4, -2e-4)), clean) < 0.06


def test_a_sphere_s_theta_zero_and_axis_intersection():
    clean = NearField(scan_of("spherical"))
    exact = scan_of("spherical", position_error={"theta_zero": "0.05 deg"})
    assert miss(clean.values + 0.05 * clean.slopes[0], exact, clean) < 0.01
    exact = scan_of("spherical", position_error={"axis_intersection": "0.1 mm"})
    assert miss(clean.off_axis(1e-4), exact, clean) < 0.1


@pytest.mark.parametrize(("probe", "axis"), [("dipole", "y"), ("huygens", "x"), ("huygens", "y")])
def test_a_tilted_probe_on_a_sphere(probe, axis):
    clean = NearField(scan_of("spherical", probe))
    exact = scan_of("spherical", probe, probe_error={"pointing": {axis: "0.1 deg"}})
    tilts = (tilted(clean, as_probe(probe), axis == "y", math.radians(a)) for a in (0.1, -0.1))
    assert min(miss(found, exact, clean) for found in tilts) < 0.2


@pytest.mark.parametrize(
    ("geometry", "wall", "row", "wall_m"),
    [
        ("cylindrical", "side", 0, 2),
        ("cylindrical", "behind-antenna", 2, -2),
        ("spherical", "side", 0, 2),
        ("spherical", "floor", 1, -2),
        ("spherical", "behind-antenna", 2, -2),
    ],
)
def test_a_wall_s_echo(geometry, wall, row, wall_m):
    clean, probe = NearField(scan_of(geometry)), as_probe("huygens")
    exact = scan_of(geometry, echo={"level": "0 dB", "distance": "2 m", "wall": wall})
    found = echo(clean, Chain(NO_OPTIONS, probe, {}).view(clean.scan), probe, row, wall_m)
    assert miss(clean.values + found, exact, clean) < 0.1


def test_unknown_terms_are_not_zero_and_gain_terms_need_a_gain():
    scan = scan_of("spherical")
    result, terms = budget(scan)
    assert sorted(term["number"] for term in terms.values()) == list(range(1, 19))
    assert set(terms) - set(result["not_assessed"]) == {"aliasing", "truncation"}
    assert all(terms[name]["gain_db"] is None for name in result["not_assessed"])
    assert result.headline.endswith("unassessed terms, so declare the range's [tolerances] first")
    result, terms = budget(scan, absolute=False, probe_and_input="0.3 dB")
    assert result["gain"] is None
    assert not terms["probe_gain"]["applies"]
    assert "mismatch" not in result["not_assessed"]


def test_gain_terms_have_their_textbook_values():
    result, terms = budget(scan_of("spherical"), probe_and_input="0.3 dB")
    assert terms["probe_gain"]["gain_db"] == pytest.approx(0.3 / math.sqrt(3), rel=0.04)
    assert result["gain"]["coverage_factor"] == pytest.approx(0.95 * math.sqrt(3), rel=0.03)
    assert result["fix_first"] == "probe_gain"
    assert result["directivity"]["expanded_db"] < 1e-4
    terms = budget(scan_of("spherical"), port_match="-20 dB", cable_match="-20 dB")[1]
    assert terms["mismatch"]["gain_db"] == pytest.approx(8.686 * 0.01 * math.sqrt(1.5), rel=0.03)


def test_an_undersampled_scan_does_not_vouch_for_its_aliases():
    coarse = simulate_scan(job(), "huygens", 1.5 * LINE, 1.5 * LINE)[0]
    assert "aliasing" in budget(coarse)[0]["not_assessed"]


@pytest.mark.parametrize("reach_deg", [100, 120, 140])
def test_directivity_allows_for_the_power_that_was_not_scanned(reach_deg):
    antenna = array(5, 5, edge=0.5)
    scan = Setup("spherical", antenna, 10, reach_deg).scan()
    true_db = 10 * math.log10(antenna.level(unit(0, 0)) / antenna.mean_level())
    found = assessed(scan, Tolerances.model_validate({}), unscanned_power="-200 dB")
    assert found.directivity.lower_db < true_db < found.directivity.value_db
    note = next(term.note for term in found.terms if term.name == "truncation")
    assert "leaves out the power that was not scanned" in note


@pytest.mark.parametrize(("start_deg", "stop_deg"), [(0, 60), (30, 120), (90, 180)])
def test_the_unscanned_power_of_an_even_field_is_its_share_of_the_sphere(start_deg, stop_deg):
    theta_deg = np.arange(start_deg, stop_deg + 1, 5.0)
    scan = simulate_scan(job("spherical", "0.3 m"), "huygens", theta_deg, TURN)[0]
    even = NearField(replace(scan, values=np.ones_like(scan.values)))
    walls = np.cos(np.radians([max(start_deg - 2.5, 0), min(stop_deg + 2.5, 180)]))
    assert at_the_edge(even, None) == pytest.approx(2 / (walls[0] - walls[1]) - 1)


def test_the_band_holds_the_true_cut():
    true, inside = budget(scan_of("spherical"))[0]["cuts"], []
    for seed in range(6):  # The errors along one cut are far from independent.
        scan = scan_of("spherical", seed=seed, position_error={"normal": f"{0.15 / 3**0.5} mm"})
        for name, cut in budget(scan, seed=seed, z_systematic="0.15 mm")[0]["cuts"].items():
            level, lower, upper = (np.array(cut[f"{x}_db"]) for x in ("level", "lower", "upper"))
            assert np.all((lower <= level) & (level <= upper))
            assert np.median((upper - lower)[level > -20]) < 1
            inside.append((lower <= true[name]["level_db"]) & (true[name]["level_db"] <= upper))
    assert np.mean(inside) > 0.85


def test_a_spread_known_from_few_trials_is_widened_by_student_s_t():
    field = np.array([[1, 0.1], [0, 0]], complex)
    effect = Effect("random", "sample", 1e-3 * np.array([field, -field, field]), np.zeros(3))
    found = Combination(field, [effect], 0)
    assert found.standard_db()[0] == pytest.approx(8.686e-3, rel=0.03)
    assert found.expanded_db()[0] == pytest.approx(3.182 * 8.686e-3, rel=0.06)


def test_ripple_is_told_from_the_fall_with_distance():
    distance_m = 0.1 + np.arange(9) * 0.00375
    values = (1 + 0.01 * np.exp(1j - 2j * K * distance_m)) / distance_m
    assert ripple_fraction(distance_m, values, F) == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({"leakage": "90 dB"}, "leakage"),
        ({"probe_pointing": "1 mm"}, "probe_pointing"),
        ({"cable_flex": "-1 deg"}, "cable_flex"),
        ({"wall_reflection": "-30 dB"}, "wall_distance"),
        ({"normalisation": "0.1 dB"}, "probe_and_input"),
    ],
)
def test_a_wrong_tolerance_is_named(tmp_path, table, named):
    with pytest.raises(InputError, match=named):
        validate(Tolerances, table, tmp_path)


@pytest.mark.parametrize("geometry", coverage_campaign.GEOMETRIES)
def test_a_short_coverage_campaign(geometry):
    ranges = [coverage_campaign.one_range(geometry, seed) for seed in range(8)]
    misses = np.hstack([coverage_campaign.table(ranges, n)[2] for n in coverage_campaign.FIGURES])
    stated = misses[np.isfinite(misses)]
    assert len(stated) > 0.8 * len(misses) > 50
    assert np.mean(stated <= 1) > 0.9
    assert np.sqrt(np.mean(stated**2)) > 0.3  # nor are they far too wide
