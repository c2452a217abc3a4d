from pathlib import Path

import numpy as np
import pytest

from nfrange import write_pattern
from nfrange.budget.verdict import judge
from nfrange.config.limits import Limits
from nfrange.config.toml import validate
from nfrange.data.notice import Code, Notice, stored_notices
from nfrange.data.uncertainty import Budget
from nfrange.errors import InputError
from nfrange.report.quantities import limit_rows
from nfrange.report.source import open_lone_pattern
from nfrange.runs.prepare import prepare
from tests.formats.examples import pattern_of, span
from tests.jobs import write_job

THETA, PHI = span(0, 90, 1), span(0, 355, 5)
OUTSIDE = "The peak or a half-power point lies outside the valid region"
FIGURES = {
    "directivity_dbi": 21.0,
    "gain_dbi": 20.0,
    "peak_theta_deg": 0.0,
    "peak_phi_deg": 0.0,
    "highest_sidelobe": {"xz": {"level_db": -31.0}, "yz": {"level_db": -30.0}},
    "peak_sidelobe": {"level_db": -30.0, "theta_deg": 25.0, "phi_deg": 90.0},
    "cross_polar_db": -40.0,
}
# 0.2 dB on gain, +1 and −3 dB on the sidelobe, and 0.01 of the peak on the cuts.
BAND = {
    "offset_deg": [-90, 90],
    "level_db": [0, 0],
    "lower_db": [20 * np.log10(0.99)] * 2,
    "upper_db": [20 * np.log10(1.01)] * 2,
}
BUDGET = {
    "coverage_probability": 0.95,
    "results": [
        {
            "frequency_hz": frequency_hz,
            "gain": {"value_db": 20.0, "expanded_db": 0.2},
            "peak_sidelobe": {
                "value_db": -30.0,
                "expanded_db": 3.0,
                "lower_db": -33.0,
                "upper_db": -29.0,
            },
            "not_assessed": ["leakage"],
            "cuts": {"xz": BAND, "yz": BAND},
        }
        for frequency_hz in (9e9, 1e10)
    ],
}


@pytest.fixture
def judged(tmp_path):
    """Of an x-polarised beam whose level is −(θ/10°)² dB."""

    def judged(limits, valid_deg=60, figures=(), ripple=0, own=(), budget=None, without=None):
        theta, phi = np.meshgrid(THETA, np.radians(PHI), indexing="ij")
        fields = 10 ** (-((theta / 10) ** 2) / 20) * np.array([np.cos(phi), -np.sin(phi)])
        fields *= 1 + ripple * np.cos(np.pi * theta)
        kept = {key: value for key, value in FIGURES.items() if key != without}
        results = tuple(kept | {"frequency_hz": f} | dict(figures) for f in (9e9, 1e10))
        valid = np.array([theta <= valid_deg] * 2)
        pattern = pattern_of(
            fields, THETA, PHI, (9e9, 1e10), results=results, valid=valid, warnings=own
        )
        write_pattern(pattern, tmp_path / "far.h5")
        data, limits = (
            open_lone_pattern(tmp_path / "far.h5"),
            validate(Limits, limits, Path("job.toml")),
        )
        return judge(
            limits, list(data.results.values()), budget and Budget.from_json(budget), data.beams
        )

    return judged


def mask(*points, **more):
    return {"mask": [{"points": [[f"{a} deg", f"{b} dB"] for a, b in points], **more}]}


@pytest.mark.parametrize(
    ("limits", "verdict"),
    [
        ({"min_gain": "19.7 dBi"}, "pass"),
        ({"min_gain": "19.9 dBi"}, "inconclusive"),
        ({"min_gain": "20.1 dBi"}, "inconclusive"),
        ({"min_gain": "20.3 dBi"}, "fail"),
        ({"max_gain": "20.3 dBi"}, "pass"),
        ({"max_gain": "0 dBi"}, "fail"),
        ({"min_directivity": "21.01 dBi"}, "fail"),
        ({"max_sidelobe": "-28.9 dB"}, "pass"),
        ({"max_sidelobe": "-29.1 dB"}, "inconclusive"),
        ({"max_sidelobe": "-32.9 dB"}, "inconclusive"),
        ({"max_sidelobe": "-33.1 dB"}, "fail"),
        ({"max_cross_polar": "-41 dB", "min_gain": "20 dBi"}, "fail"),
        ({"max_cross_polar": "-39 dB", "min_gain": "20 dBi"}, "inconclusive"),
        ({"min_gain": "0 dBi", "band": ["1 GHz", "2 GHz"]}, "inconclusive"),
        # At 40° the level is −16 dB, and 0.01 more or less makes it −15.47 or −16.57 dB.
        (mask((0, 0), (40, 0), (40, -15.4), (55, -15.4)), "pass"),
        (mask((40, -15.5), (55, -15.5)), "inconclusive"),
        (mask((40, -16.5), (55, -16.5)), "inconclusive"),
        (mask((-55, -16.6), (-40, -16.6), cut="yz"), "fail"),
        (mask((40, -10), (70, -10)), "inconclusive"),
        (mask((40, -20), (170, -20)), "fail"),
        (mask((100, -10), (170, -10)), "inconclusive"),
        (mask((40, -10), (50, -10), cut="azimuth"), "inconclusive"),
    ],
)
def test_a_verdict_needs_a_margin_beyond_the_uncertainty(judged, limits, verdict):
    found = judged(limits, budget=BUDGET)
    assert found["verdict"] == verdict
    assert all(len(row) == 7 for row in limit_rows(found))


def test_a_mask_is_judged_at_its_corner_between_two_samples(judged):
    limits = mask((0, 0), (30.1, 0), (30.1, -9.1), (50, -9.1), cut="xz")
    (check,) = judged(limits | {"band": ["10 GHz", "11 GHz"]})["checks"]
    assert (check["frequency_hz"], abs(check["offset_deg"])) == (1e10, 30.1)
    assert check["margin_db"] == pytest.approx(3.01**2 - 9.1, abs=1e-4)
    assert (check["verdict"], check["reason"]) == ("fail", "no uncertainty was assessed")


def test_a_mask_is_not_decided_by_the_error_of_interpolation(judged):
    limits = mask((40, -15.7), (50, -15.7))
    assert judged(limits)["verdict"] == "pass"
    assert "too near to tell" in judged(limits, ripple=0.02)["checks"][0]["reason"]


def test_a_frequency_that_a_stored_budget_lacks_cannot_pass(judged):
    budget = BUDGET | {"results": BUDGET["results"][:1]}
    first, second = judged({"min_gain": "10 dBi"}, budget=budget)["checks"]
    assert (first.verdict, first.reason) == ("pass", "1 of the budget's terms not assessed")
    assert (second.verdict, "--save" in second.reason) == ("inconclusive", True)


def test_results_that_searched_two_cuts_alone_can_fail_but_not_pass(judged):
    assert judged({"max_sidelobe": "-35 dB"}, without="peak_sidelobe").verdict == "fail"
    assert judged({"max_sidelobe": "-20 dB"}, without="peak_sidelobe").verdict == "inconclusive"


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ({"figures": {"gain_dbi": None}}, "relative"),
        ({"own": (Notice(Code.UNDERSAMPLED, "Any words"),)}, "undersampled"),
        ({"valid_deg": 15, "own": (Notice(Code.BEAM_OUTSIDE, "Any words"),)}, "valid region"),
        ({"own": (Notice(Code.NO_VALID_REGION, "Any words"),)}, "no valid region"),
        ({"own": (Notice(Code.INCOMPLETE_SCAN, "Any words"),)}, "incomplete"),
        ({"own": (Notice(Code.STANDARD_UNRELIABLE, "Any words"),)}, "standard"),
    ],
)
@pytest.mark.parametrize("limit", ["5 dBi", "50 dBi"])
def test_a_figure_that_cannot_be_relied_on_neither_passes_nor_fails(judged, how, reason, limit):
    found = judged({"min_gain": limit}, **how)
    assert found["verdict"] == "inconclusive"
    assert reason in found["checks"][0]["reason"]


@pytest.mark.parametrize(
    ("notice", "verdicts"),
    [
        (Notice(Code.BEAM_OUTSIDE, "Any words"), ["inconclusive", "inconclusive"]),
        (Notice(Code.BEAM_OUTSIDE, "Any words", [1e10]), ["pass", "inconclusive"]),
        (Notice(Code.STRONG_EDGE, OUTSIDE), ["pass", "pass"]),
        (OUTSIDE, ["pass", "pass"]),
        # As files without codes have them.
        (*stored_notices([f"{OUTSIDE}."]), ["inconclusive", "inconclusive"]),
        (*stored_notices([f"{OUTSIDE}. (At 10 GHz.)"]), ["pass", "inconclusive"]),
        (*stored_notices([f"{OUTSIDE}. (At 9 GHz and 1 more.)"]), ["inconclusive", "inconclusive"]),
    ],
)
def test_a_notice_spoils_the_verdicts_that_it_concerns_by_its_code(judged, notice, verdicts):
    """The half-power point is at 17.35°, where the nearest sample of the grid is valid."""
    found = judged({"min_gain": "5 dBi"}, 17, own=(notice,))
    assert [check.verdict for check in found.checks] == verdicts


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({}, "has no limit"),
        ({"min_gain": "20 dB"}, "limits.min_gain"),
        ({"max_sidelobe": "25 dB"}, "relative to the peak"),
        ({"min_gain": "20 dBi", "max_gain": "10 dBi"}, "Swap"),
        ({"min_gain": "20 dBi", "band": "3 GHz"}, "not two values"),
        (mask((20, -3), (10, -9)), "rising order"),
        (mask((10, 0), (20, 0)), "limits nothing"),
        ({"mask": [{"points": ["10 deg", "-3 dB"]}]}, r"mask\[1\].points\[1\]"),
    ],
)
def test_a_faulty_limit_is_refused_before_the_scan(tmp_path, limits, message):
    with pytest.raises(InputError, match=message):
        prepare(write_job(tmp_path, limits=limits))


def test_the_plan_warns_of_a_limit_that_the_scan_cannot_decide(tmp_path):
    job = write_job(tmp_path, limits={"min_gain": "0 dBi", "band": ["1 GHz", "2 GHz"]})
    warnings = " ".join(prepare(job).processing_warnings)
    assert "holds none of the scan's frequencies" in warnings
    assert "pattern is relative" in warnings
