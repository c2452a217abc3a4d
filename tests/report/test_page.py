import base64
import io
import json
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from PIL import Image

from nfrange import plot, write_pattern, write_report, write_scan
from nfrange.cli.report import PlotName
from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.report import page
from nfrange.report.plots import KINDS
from nfrange.report.source import open_lone_pattern
from tests.formats.examples import dipole_pattern, pattern_of, plane, span
from tests.jobs import nfrange, nfrange_json, write_job

HOSTILE = '<script>&"$\\frac{$ 天线\n_x'
OF_A_GRID = [kind for kind in KINDS if kind != "currents"]  # test_poses.py has a fit's
MASK = [["10 deg", "20 dBi"], ["30 deg", "10 dBi"]]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sections, self.urls, self.text = set(), [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sections += [value for key, value in attributes if key == "id"]
        self.urls += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def pictures(self):
        data = (url.partition(",")[2] for url in self.urls if url.startswith("data:image"))
        return [Image.open(io.BytesIO(base64.b64decode(one))) for one in data]


def report_of(folder, pattern, scan=None, **options):
    write_pattern(pattern, folder / "far.h5")
    if scan:
        write_scan(scan, folder / "near.h5")
    write_report(folder / "far.h5", scan=scan and folder / "near.h5", **options)
    return Page(folder / "far.html")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "hook.py").write_text("def set_state(state): ...\n", encoding="utf-8")
    (folder / "elements.csv").write_text("x_mm,y_mm\n-25,0\n25,0\n", encoding="utf-8")
    job = write_job(
        folder,
        antenna={"name": HOSTILE},
        scan={"frequencies": ["2.9 GHz", "3 GHz"]},
        beams={"hook": "hook.py", "states": [{"name": "_$x^"}, {"name": "<b>", "theta_deg": 8}]},
        processing={"gain": "direct", "calibrated": True, "back_projection": True}
        | {"coverage": "20 deg", "elements": "elements.csv", "element_target": "uniform"},
        limits={"min_gain": "60 dBi", "gain_mask": [{"points": MASK, "phi": "0 deg"}]},
    )
    return folder / "run", nfrange("run", job, "--out", folder / "run", "--dry-run").stderr


def test_a_runs_report_has_every_section_in_order_and_needs_no_other_file(run):
    found = Page(run[0] / "report.html")
    assert found.sections == ["headlines", "limits", "warnings", *OF_A_GRID, "repeat"]
    assert "No plot" not in found.text
    assert all(url.startswith("data:") for url in found.urls)
    assert not found.tags & {"script", "b"}
    for text in (HOSTILE, "Simulated data", "Galil DMC", "[axes.x]", 'min_gain = "60 dBi"'):
        assert text in found.text


def test_the_verdict_and_the_uncertainty_are_the_same_everywhere(run):
    summary = json.loads((run[0] / "summary.json").read_text(encoding="utf-8"))
    verdict, text = summary["limits"]["verdict"].upper(), Page(run[0] / "report.html").text
    assert verdict != "PASS"
    assert len(summary["limits"]["checks"]) == 8
    assert f"Limits: {verdict}" in run[1]
    assert f"Limits {verdict}" in text
    gains = [entry["gain"] for entry in summary["budget"]["results"]]
    assert any(f"{g['value_db']:.2f} dBi± {g['expanded_db']:.2f} dB" in text for g in gains)


def test_the_command_plots_the_frequencies_and_states_chosen(run, tmp_path):
    out = tmp_path / "again.html"
    made = nfrange_json("report", run[0], "--out", out, "--frequency", "2.9GHz", "--state", "<b>")
    assert made["report"] == str(out)
    assert re.findall(r"(\S+, [\d.]+ GHz)\. Co-polar", Page(out).text) == ["<b>, 2.9 GHz"]


@pytest.mark.parametrize("kind", OF_A_GRID)
def test_every_saved_plot_is_marked_and_keeps_a_name_as_text(run, tmp_path, kind):
    plot(run[0], kind, tmp_path / "plot.svg")
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag.endswith("svg")
    text = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert "<!-- SIMULATED -->" in text
    assert "$\\frac{$ 天线 _x: " in text
    assert list(PlotName) == list(KINDS)


def test_bad_requests_are_refused_with_the_remedy(run, tmp_path):
    folder, out = run[0], tmp_path / "a.html"
    write_scan(plane(), tmp_path / "other.h5")
    for target, options, message in (
        (folder, {"frequency_hz": [4e9]}, "nearest is 3 GHz"),
        (folder, {"states": ["c"]}, "Choose from _"),
        (folder, {"out": folder / "scan.h5"}, "ends in .html"),
        (folder, {"limits": folder / "inputs" / "job.toml", "out": None}, "another file"),
        (folder, {"limits": folder / "inputs" / "range.toml"}, r"no \[limits\]"),
        (folder / "pattern.h5", {"scan": tmp_path / "other.h5"}, "other frequencies"),
        (folder / "scan.h5", {}, "holds a scan"),
        (tmp_path, {}, "no complete run"),
    ):
        with pytest.raises(InputError, match=message):
            write_report(target, **{"out": out} | options)
    with pytest.raises(InputError, match="needs the scan"):
        plot(folder / "pattern.h5", "near-field", tmp_path / "a.png")
    assert [path.name for path in tmp_path.iterdir()] == ["other.h5"]


def test_a_lone_pattern_gives_what_it_has_and_says_that_it_is_undersampled(tmp_path):
    results = tuple(
        {"frequency_hz": f, "directivity_dbi": d, "gain_dbi": None, "beamwidth_deg": {"xz": None}}
        for f, d in ((9.5e9, 20.004), (1e10, 21.456))
    )
    warnings = (Notice(Code.UNDERSAMPLED, "The scan is undersampled: <its> step"),)
    found = report_of(tmp_path, dipole_pattern(results=results, warnings=warnings))
    for text in ("21.46 dBiuncertainty not assessed", "20.00", *warnings, "Undersampled."):
        assert text in found.text
    assert "Simulated" not in found.text
    assert "Realized gain" not in found.text
    assert len(found.pictures) == 3
    plot(tmp_path / "far.h5", "cuts", tmp_path / "cuts.svg")
    assert "<!-- UNDERSAMPLED -->" in (tmp_path / "cuts.svg").read_text(encoding="utf-8")


def test_a_warning_is_given_once_with_the_beam_states_that_it_concerns(tmp_path):
    states = {
        "a": dipole_pattern(warnings=("Both.",)),
        "b": dipole_pattern(warnings=("Both.", "Weak.")),
    }
    write_pattern(states, tmp_path / "far.h5")
    both, weak = open_lone_pattern(tmp_path / "far.h5").summary.notices
    assert (both, both.states, weak, weak.states) == (
        "Both.",
        (),
        "Weak. (In beam state b.)",
        ("b",),
    )


def test_one_direction_one_polarisation_and_no_signal_still_give_a_page(tmp_path):
    scan, pattern = plane(), dipole_pattern([90], [0])
    scan = replace(scan, chi_deg=scan.chi_deg[:1], values=0 * scan.values[:, :1])
    pattern = replace(pattern, e_theta=0 * pattern.e_theta, e_phi=0 * pattern.e_phi)
    assert len(report_of(tmp_path, pattern, scan).pictures) == 3


def test_maps_of_noise_keep_to_their_share_of_the_file(tmp_path, monkeypatch):
    line = np.arange(400) * 0.01
    noise = np.random.default_rng(1).normal(size=(2, 2, 400, 800)).view(complex)
    scan = Scan.from_arrays(
        "planar",
        frequency_hz=[9.5e9, 1e10],
        x_m=line,
        y_m=line,
        values=noise,
        distance_m=0.1,
        aut_radius_m=0.1,
    )
    share = page._PICTURE_BYTES // page.MOST_PLOTTED
    monkeypatch.setattr(page, "_PICTURE_BYTES", share)
    urls = report_of(tmp_path, dipole_pattern(), scan).urls
    assert any(url.startswith("data:image/jpeg") for url in urls)
    assert max(map(len, urls)) * 3 / 4 < share / len(KINDS) + 30


def test_only_the_plotted_frequency_is_read_and_a_long_table_is_thinned(tmp_path):
    frequency_hz = (1e9 + 1e6 * np.arange(1001)).tolist()
    results = tuple({"frequency_hz": f, "directivity_dbi": 3.0} for f in frequency_hz)
    pattern = pattern_of(np.ones((2, 3, 1)), span(0, 20), [0], frequency_hz, results=results)
    write_pattern(pattern, tmp_path / "far.h5")
    with h5py.File(tmp_path / "far.h5", "r+") as file:
        file["e_theta"][:500] = file["e_theta"][501:] = np.nan
    write_report(tmp_path / "far.h5")
    text = Page(tmp_path / "far.html").text
    assert "420 of the 1001 results" in text
    assert "2 GHz3.00" in text
    with pytest.raises(InputError, match="damaged"):
        write_report(tmp_path / "far.h5", frequency_hz=[1e9])
    with pytest.raises(InputError, match="at most 12"):
        write_report(tmp_path / "far.h5", frequency_hz=frequency_hz[:13])
