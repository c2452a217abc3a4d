"""docs/production.md: a unit's particulars, and the verdict as an exit status."""

import json
import shlex
import tomllib

import pytest
from typer.testing import CliRunner

import nfrange
from nfrange.cli.main import app
from tests.jobs import write_job
from tests.test_manual import blocks, commands


def status(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return done.exit_code, done


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    (keys,), (line,) = blocks("production.md", ("toml",)), commands("production.md")
    tables = tomllib.loads(keys) | {"serial_number": 7, "notes": "<b>Radome</b>\non"}
    write_job(folder, "spherical", **tables)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("nfrange.report.page._sections", lambda *arguments: {})  # the plots are slow
        assert status(*shlex.split(line)[1:])[0] == 0
        yield nfrange.Run.open(folder / "units/0042")


def test_the_particulars_are_stored_and_head_the_report(unit):
    summary = json.loads((unit.path / "summary.json").read_text(encoding="utf-8"))
    assert (summary["serial_number"], summary["operator"]) == ("0042", "Day shift")
    header = (unit.path / "report.html").read_text(encoding="utf-8").partition("</header>")[0]
    for text in ("<td>0042</td>", "Day shift", "&lt;b&gt;Radome&lt;/b&gt;\non", "<th>Date</th>"):
        assert text in header
    assert unit.job.to_dict()["serial_number"] == "0042"


def test_strict_gives_each_verdict_its_status(unit, tmp_path):
    directivity_dbi = unit.results[0].directivity_dbi
    other = tmp_path / "other.toml"
    text = 'serial_number = "other"\n[limits]\nmin_directivity = "{} dBi"'
    other.write_text(text.format(directivity_dbi), encoding="utf-8")
    page = tmp_path / "page.html"
    assert status("report", unit.path, "--limits", other, "--out", page, "--strict")[0] == 5
    other.write_text(text.format(directivity_dbi + 3), encoding="utf-8")
    code, done = status("reprocess", unit.path, "--job", other, "--strict", "--json")
    summary = json.loads(done.stdout)
    assert (code, summary["limits"]["verdict"], summary["serial_number"]) == (4, "fail", "0042")
    assert [status("resume", unit.path, *flag)[0] for flag in ([], ["--strict"])] == [0, 4]
