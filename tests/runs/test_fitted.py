"""A scan at free poses as a whole run: gain, budget, limits and report."""

from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.analysis.figures import POLARISATION_KEYS
from tests.transforms.fit.poses import free_scan, read, spiral
from tests.transforms.sources import PROBES, array

ANTENNA, SIZE = array(4, 15, 30, taper=1), (1.6, 1.6, 0.1)
TRUE_DBI = 10 * np.log10(
    np.sum(np.abs(ANTENNA.far(np.arange(30.0)[:, None] / 2 + 5, np.arange(20.0, 40))) ** 2, 0).max()
)
LIMITS = {"min_gain": "10 dBi", "min_directivity": "20 dBi"}


def imported(folder, scan, **options):
    options = {"gain": "direct", "calibrated": True, "limits": LIMITS} | options
    return nfrange.Run.from_scan(scan, folder / "run", probe="huygens", **options)


def term(result, name):
    return next(one for one in result.uncertainty.terms if one.name == name)


def test_the_intervals_hold_the_truth_when_the_robot_errs(tmp_path):
    points = spiral(500, 4.5)
    wrong = points.position_m * (1 + np.random.default_rng(0).uniform(-1, 1, (500, 1)) * 0.002)
    scan = free_scan(ANTENNA, PROBES["huygens"], points, None, SIZE)
    scan = scan.at_points(
        points, read(ANTENNA, PROBES["huygens"], replace(points, position_m=wrong))[None]
    )
    tolerances = {"xy": "2 mm", "z_random": "9 mm", "distance": "5 mm", "probe_pointing": "1 deg"}
    tolerances |= {"probe_cross_polarisation": "-40 dB", "cable_flex": "1 deg", "leakage": "-80 dB"}
    tolerances |= {
        "wall_reflection": "-40 dB",
        "wall_distance": "9 m",
        "probe_and_input": "0.05 dB",
    }
    run = imported(tmp_path, scan, tolerances=tolerances)
    (result,) = run.results
    assert all(result[key] is not None for key in POLARISATION_KEYS if key != "slant_deg")
    for figure in (result.uncertainty.gain, result.uncertainty.directivity):
        assert figure.lower_db < TRUE_DBI < figure.upper_db < figure.lower_db + 0.6
    assert term(result, "position_normal").gain_db > term(result, "truncation").gain_db
    assert [check.verdict for check in result.checks] == ["pass", "fail"]
    assert nfrange.Run.open(run.path).results[0].fit == result.fit
    assert "currents" in (run.path / "report.html").read_text(encoding="utf-8")


def test_a_cap_leaves_the_power_behind_it_open(tmp_path):
    scan = free_scan(ANTENNA, PROBES["huygens"], spiral(350, 4.5, most_deg=80), -60, SIZE)
    (result,) = imported(tmp_path, scan, currents=True).results
    gain, directivity = result.uncertainty.gain, result.uncertainty.directivity
    assert gain.lower_db < TRUE_DBI < gain.upper_db < gain.lower_db + 0.1
    assert directivity.lower_db < TRUE_DBI < directivity.upper_db
    assert directivity.value_db - directivity.lower_db > 0.5


def test_no_limit_passes_on_poses_that_determine_nothing(tmp_path):
    run = imported(tmp_path, free_scan(ANTENNA, PROBES["huygens"], spiral(40, 4.5), -60, SIZE))
    assert run.results[0].uncertainty.gain.withheld
    assert {check.verdict for check in run.results[0].checks} == {"inconclusive"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"currents": True}, "--aut-size"),
        ({"fixture_size": ["1 m"] * 3}, "go together"),
        ({"solver": "fft", "currents": True}, "come from a fit"),
    ],
)
def test_options_that_lack_something_are_refused(options, cause):
    with pytest.raises(nfrange.InputError, match=cause):
        nfrange.transform(free_scan(ANTENNA, PROBES["huygens"], spiral(40, 4.5)), **options)
