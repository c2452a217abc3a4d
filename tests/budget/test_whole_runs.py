"""Every result has its intervals, and they say what they rest on."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.config.budget import Tolerances
from nfrange.formats import write_scan
from nfrange.geometry import GEOMETRIES
from nfrange.runs.job import example
from tests.jobs import nfrange as command
from tests.jobs import write_job
from tests.ranges import F, Setup, array

FIGURES = ("gain", "directivity", "peak_sidelobe", "cross_polar", "axial_ratio", "front_to_back")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Seven frequencies in two beam states."""
    folder = tmp_path_factory.mktemp("swept")
    (folder / "hook.py").write_text("def set_state(state): ...\n", encoding="utf-8")
    job = write_job(
        folder,
        "spherical",
        antenna={"radius": "110 mm"},
        scan={"frequencies": {"start": "3 GHz", "stop": "3.6 GHz", "points": 7}},
        beams={"hook": "hook.py", "states": [{"name": "a"}, {"name": "b", "theta_deg": 25}]},
        simulation={"antenna": "array", "taper": "-3 dB"},
        processing={"gain": "direct", "calibrated": True},
    )
    return nfrange.run(job, folder / "run", dry_run=True)


@pytest.mark.xdist_group("swept")
def test_every_frequency_and_state_has_every_interval(swept):
    assert [r.uncertainty.interpolated for r in swept.results[:7]] == [0, 1, 1, 0, 1, 1, 0]
    for result in swept.results:
        own = result.uncertainty
        for name in FIGURES:
            value = (
                result.get(f"{name}_dbi", result.get(f"{name}_db")) or result.peak_sidelobe.level_db
            )
            if name != "front_to_back":  # A null of round-off.
                assert own[name].value_db == pytest.approx(value, abs=0.01) or value < -100
            assert own[name].lower_db <= own[name].value_db <= own[name].upper_db
        for cut, width_deg in result.beamwidth_deg.items():
            assert own.beamwidth[cut].lower_deg < width_deg < own.beamwidth[cut].upper_deg
        assert 0 < own.pointing.expanded_deg < 2
        assert own.gain.lower_db < result.true_directivity_dbi < own.gain.upper_db
        assert ("interpolated" in own.headline) == own.interpolated


@pytest.mark.xdist_group("swept")
def test_an_interpolated_interval_is_like_an_assessed_one(swept):
    between = next(r for r in swept.results if r.state == "b" and r.uncertainty.interpolated)
    (assessed,) = swept.assess(frequency_hz=between.frequency_hz, state="b").results
    assert not assessed.interpolated
    for name, cut in [("gain", ""), ("peak_sidelobe", ""), ("pointing", ""), ("beamwidth", "xz")]:
        assert between.uncertainty.of(name, cut) == pytest.approx(assessed.of(name, cut), rel=0.3)


@pytest.mark.xdist_group("swept")
def test_example_tolerances_are_marked_beside_every_interval(swept):
    own = swept.results[0].uncertainty
    assert "declared" not in {term.source for term in own.terms}
    assert "example_tolerances" in {notice.code for notice in swept.budget.notices}
    texts = command("budget", swept.path, "--frequency", "3 GHz").stderr, swept._repr_html_()
    page = (swept.path / "report.html").read_text(encoding="utf-8")
    for text in (*texts, page):
        marked = [part[:60] for part in text.split("± ")[1:] if part[0].isdigit()]
        assert marked
        assert [part for part in marked if "example tolerances" not in part] == []


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_which_tolerances_count_as_the_example_s(geometry):
    table = tomllib.loads((example(geometry) / "range.toml").read_text("utf-8"))["tolerances"]
    keys = [key for key in table if key != "example"]

    def marked(given):
        return set(Tolerances.model_validate(given).example_keys)

    assert marked(table) == marked({key: table[key] for key in keys}) == set(keys)
    assert marked(table | {"xy": "0.3 mm"}) == set(keys) - {"xy"}
    assert marked(table | {"example": False}) == marked({"xy": table["xy"]}) == set()


def test_a_notch_in_the_band_is_assessed_and_not_interpolated(tmp_path):
    scan, random = Setup("spherical", array(4, 4), 8, 180).scan(), np.random.default_rng(0)
    values = scan.values * np.array([1, 1, 0.03, 1, 1, 1, 1, 1, 1])[:, None, None, None]
    values += 3e-4 * np.abs(values).max() * random.normal(size=(*values.shape, 2)) @ [1, 1j]
    swept = replace(scan, frequency_hz=F - np.arange(9.0)[::-1] * 1e5, values=values)
    run = nfrange.Run.from_scan(swept, tmp_path / "run")
    assert not run.results[2].uncertainty.interpolated
    widths = [result.uncertainty.of("directivity") for result in run.results]
    assert widths[2] > 10 * widths[0]
    assert run.results[6].uncertainty.interpolated


def test_a_comparison_has_its_own_terms(tmp_path):
    standard, antenna = array(4, 4), array(5, 5, edge=0.6)
    errors = {"probe_error": {"gain": "2 dB"}, "cable": {"gain": "-9 dB"}}
    write_scan(Setup("spherical", standard, 9, 180).scan(**errors), tmp_path / "standard.h5")
    true_dbi, known_dbi = (
        10 * math.log10(one.level(one.at[0] * 0 + [0, 0, 1]) / one.mean_level())
        for one in (antenna, standard)
    )
    run = nfrange.Run.from_scan(
        Setup("spherical", antenna, 9, 180).scan(**errors),
        tmp_path / "run",
        tolerances={"probe_and_input": "3 dB", "cable_flex": "2 deg"},
        gain="comparison",
        standard=tmp_path / "standard.h5",
        standard_gain=f"{known_dbi + 0.3} dBi",
    )
    assert "standard_uncertainty" in run.results[0].uncertainty.gain.withheld
    own = run.reprocess(standard_uncertainty="0.4 dB").results[0].uncertainty
    terms = {term.name: term for term in own.terms}
    assert (own.fix_first, terms["probe_gain"].applies) == ("standard_gain", False)
    assert terms["standard_gain"].gain_db == pytest.approx(0.2, rel=0.05)
    assert 0.002 < terms["standard_scan"].gain_db < 0.1
    assert own.gain.lower_db < true_dbi < own.gain.upper_db < true_dbi + 0.8
