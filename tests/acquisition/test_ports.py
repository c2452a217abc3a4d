"""The ports of one antenna, read in the same sweep."""

import pytest

import nfrange
from nfrange.errors import InputError
from nfrange.runs.prepare import prepare
from tests import instruments
from tests.acquisition.test_scanning import STEERED, scan_error_db
from tests.jobs import Rehearsal, write_job
from tests.jobs import nfrange as command

PORTS = [
    {"name": "left", "parameter": "S21", "theta_deg": -15},
    {"name": "right", "parameter": "S31", "theta_deg": 15},
    {"name": "far", "parameter": "S41", "theta_deg": 30},
]


def job_of(folder, states=PORTS, **tables):
    return write_job(folder, "spherical", beams={"states": states}, simulation=STEERED, **tables)


@pytest.mark.parametrize(
    ("driver", "motion"),
    [
        ("copper-mountain", "stepped"),
        ("keysight-pna", "continuous"),
        ("rohde-schwarz", "continuous"),
    ],
)
def test_each_port_is_a_state_and_costs_no_time(tmp_path, driver, motion):
    scan = {"motion": motion, "frequencies": ["2.9 GHz", "3 GHz"]}
    tables = {"scan": scan, "range_": instruments.receiver(driver), "antenna": {"radius": "45 mm"}}
    run = Rehearsal(job_of(tmp_path / "three", **tables)).measure()
    assert run.stored("values").shape == (*run.plan.shape, 3, 2)
    assert all(scan_error_db(run, state) < -70 for state in PORTS)
    assert scan_error_db(run, PORTS[0] | {"theta_deg": 15}) > -30
    one = prepare(job_of(tmp_path / "one", PORTS[:1], **tables))
    assert run.bench.timeline.now < 1.1 * one.plan.duration_s


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ports")
    job = job_of(folder, PORTS[:2], scan={"motion": "continuous"})
    return nfrange.run(job, folder / "run", dry_run=True)


def test_each_port_gets_its_pattern_and_the_unwatched_ones_say_so(run):
    assert [result["state"] for result in run.results] == ["left", "right"]
    assert all(result["error_db"] < -60 for result in run.results)
    (notice,) = (notice for notice in run.notices if notice.code == "unwatched_points")
    assert notice.states == ("right",)


def test_one_calibration_is_never_applied_to_every_port(run, tmp_path):
    through, scan = tmp_path / "through.s2p", run.path / "scan.h5"
    through.write_text("# GHz S RI R 50\n3 0 0 0.5 0 0.5 0 0 0\n", encoding="utf-8")
    before = run.summary
    with pytest.raises(InputError, match="a cable of its own"):
        run.reprocess(gain="direct", through=through)
    assert run.summary == before
    with pytest.raises(InputError, match="a cable of its own"):
        nfrange.Run.from_scan(scan, tmp_path / "copy", gain="direct", through=through)
    transform = "transform", scan, "--gain", "direct", "--through", through, "--out"
    assert "a cable of its own" in command(*transform, tmp_path / "all.h5", status=2).stderr
    command(*transform, tmp_path / "one.h5", "--state", "right")


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"states": [PORTS[0], {"name": "b"}]}, "beams: has no hook"),
        ({"states": [PORTS[0], {"name": "b", "parameter": ["S31"]}]}, "beams: has no hook"),
        ({"states": [PORTS[0], PORTS[0] | {"name": "b"}]}, "the same parameter"),
        ({"receiver": {"parameter": "S21"}}, "receiver.parameter"),
        ({"range_": {"dual_port": {"parameters": ["S21", "S31"]}}}, "dual-port probe"),
        ({"range_": instruments.receiver("nanovna")}, "cannot measure the parameter 'S31'"),
        ({"processing": {"gain": "direct", "through": "range.toml"}}, "a cable of its own"),
    ],
)
def test_refusals(tmp_path, tables, said):
    with pytest.raises(InputError, match=said):
        prepare(job_of(tmp_path, **tables))
