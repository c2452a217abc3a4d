"""Unusual ranges and jobs, through to the budget and the report."""

import pytest

from nfrange.runs.job import example
from nfrange.runs.start import start_run
from tests import instruments
from tests.jobs import write_job

DUAL_PORT = {"dual_port": {"parameters": ["B/R1,1", "A/R1,1"]}}
CASES = {
    "nanovna": {"range_": instruments.receiver("nanovna")},
    "librevna": {"range_": instruments.receiver("librevna")},
    "by hand": {"range_": instruments.MANUAL_CHI},
    "dual port": {"range_": DUAL_PORT, "scan": {"motion": "continuous"}},
    "unwatched": {"watch": {"enabled": False}, "range_": {"tolerances": None}},
    "half phi": {"geometry": "spherical", "scan": {"layout": "half-phi", "theta_max": "120 deg"}},
}


def assert_whole(summary, folder):
    assert summary["budget"]["results"], summary["warnings"]
    assert "Receiver settings" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", CASES)
def test_a_run_ends_with_its_budget_and_report(tmp_path, name):
    job = write_job(tmp_path, **CASES[name])
    assert_whole(start_run(job, tmp_path / "run", dry_run=True), tmp_path / "run")


def test_the_low_cost_example(tmp_path):
    assert_whole(start_run(example("low-cost") / "job.toml", tmp_path, dry_run=True), tmp_path)
