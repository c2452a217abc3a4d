"""Which budget a run's verdicts and report rest on."""

import json
import shutil

import pytest
from matplotlib.colors import to_rgb
from typer.testing import CliRunner

from nfrange.cli.main import app
from nfrange.data.uncertainty import Verdict
from nfrange.errors import InputError
from nfrange.report import trends
from nfrange.report.figure import RED
from nfrange.report.quantities import limit_rows
from nfrange.runs.start import start_run
from nfrange.runs.stored import open_results
from nfrange.storage.folder import Folder, read_json
from tests.clusters import local_cluster
from tests.jobs import write_job

STATES = [{"name": f"s{angle}", "theta_deg": angle} for angle in (0, 4, 8)]


def said(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stderr


def verdicts(run):
    return [check["verdict"] for check in read_json(run / "summary.json")["limits"]["checks"]]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Three beam states."""
    folder = tmp_path_factory.mktemp("states")
    (folder / "hook.py").write_text("def set_state(state): ...\n", encoding="utf-8")
    job = write_job(
        folder,
        probe="huygens",
        antenna={"radius": "90 mm", "aperture": ["120 mm", "120 mm"]},
        scan={"frequencies": ["6 GHz"], "distance": "120 mm", "valid_angle": "40 deg"},
        beams={"hook": "hook.py", "states": STATES},
        processing={"gain": "direct", "calibrated": True},
        limits={"min_gain": "5 dBi"},
    )
    start_run(job, folder / "run", dry_run=True)
    return folder / "run"


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_every_beam_state_is_judged_on_its_own_budget(run):
    assert verdicts(run) == ["pass"] * 3
    summary = read_json(run / "summary.json")
    assert [own["state"] for own in summary["budget"]["results"]] == ["s0", "s4", "s8"]
    for own, check in zip(summary["budget"]["results"], summary["limits"]["checks"], strict=True):
        assert check["uncertainty_db"] == pytest.approx(own["gain"]["expanded_db"])
        assert "example tolerances" in check["reason"]


def test_measured_terms_reach_the_report_and_are_not_lost(run, tmp_path):
    curve = tmp_path / "linearity.csv"
    rows = "".join(f"6e9,{-level},{level / 20},0\n" for level in range(0, 65, 5))
    curve.write_text(f"frequency_hz,level_db,error_db,error_deg\n{rows}", encoding="utf-8")
    before = read_json(run / "summary.json")
    said("budget", run, "--with", curve, "--trials", 2, "--save")
    after = read_json(run / "summary.json")
    old, new = (s["budget"]["results"][0]["gain"]["expanded_db"] for s in (before, after))
    assert new > 2 * old
    assert f"± {new:.2f} dB" in (run / "report.html").read_text(encoding="utf-8")
    assert [check["uncertainty_db"] for check in after["limits"]["checks"]] == [
        result["gain"]["expanded_db"] for result in after["budget"]["results"]
    ]
    assert after["results"] == before["results"]
    with pytest.raises(InputError, match=r"would lose: .*linearity"):
        said("budget", run, "--state", "s8", "--trials", 2, "--save")
    assert read_json(run / "summary.json") == after


def test_a_cluster_gives_the_same_budget(run):
    def saved(*options):
        said("budget", run, "--state", "s0", "--trials", 4, "--seed", 7, "--save", *options)
        return read_json(run / "summary.json")["budget"]

    here = saved()
    with local_cluster(2) as cluster:
        there = saved("--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    assert there == here


def test_only_a_complete_run_that_is_not_in_use_takes_a_budget(run):
    with Folder(run).locked(), pytest.raises(InputError, match="another process"):
        said("budget", run, "--save")
    with pytest.raises(InputError, match="not a run"):
        said("budget", run / "inputs", "--save")
    (run / "summary.json").unlink()
    with pytest.raises(InputError, match="nfrange resume"):
        said("budget", run / "scan.h5", "--save")


def test_a_small_aperture_gets_the_ranked_table_and_one_line_on_the_worst_case(original):
    before = (original / "summary.json").read_bytes()
    text = said("budget", original, "--state", "s0")
    assert text.startswith("Standard uncertainties at s0, 6 GHz")
    assert "TN 667's worst-case estimates do not apply at 6 GHz: the aperture is small" in text
    assert "(a)" not in text
    assert (original / "summary.json").read_bytes() == before


def test_a_scan_table_is_sent_to_be_imported(tmp_path):
    (tmp_path / "scan.csv").write_text("x,y,re,im\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"nfrange import .*scan\.csv --out"):
        said("budget", tmp_path / "scan.csv")


def test_a_cross_polar_level_of_nothing_reads_as_below_a_floor(original):
    summary = json.loads((original / "summary.json").read_text(encoding="utf-8"))
    assert summary["results"][0]["cross_polar_db"] < -120
    assert "&lt; −120 dB" in (original / "report.html").read_text(encoding="utf-8")
    sheet = open_results(Folder(original)).choose((), ())[0]
    (axes,) = (a for a in trends.against_frequency(sheet).figure.axes if "Cross" in a.get_title())
    assert axes.get_yticklabels()[0].get_text() == "< −120"
    assert axes.get_ylim()[0] > -135
    check = summary["limits"]["checks"][0] | {"key": "max_cross_polar", "value": -300.0}
    assert (
        limit_rows(Verdict.from_json({"checks": [check | {"uncertainty_db": None}]}))[1][4]
        == "< -120 dB"
    )


def test_no_beam_state_has_the_colour_of_a_limit():
    for colour in trends._STATE_COLOURS:
        assert max(abs(a - b) for a, b in zip(to_rgb(colour), to_rgb(RED), strict=True)) > 0.25


def test_one_frequency_is_not_frequencies(original):
    assert "at 1 frequency\n" in said("plan", original.parent / "job.toml")
