"""A gate needs the whole band, and the budget, the verdict and a standard need its samples."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

import nfrange
from nfrange import InputError, InstrumentError, Job, Run
from nfrange.runs import start
from nfrange.storage.folder import Folder
from tests.jobs import Rehearsal, write_job
from tests.jobs import nfrange as command


@pytest.fixture(scope="module")
def gated(tmp_path_factory):
    band = {"start": "8.2 GHz", "stop": "10.2 GHz", "points": 21}
    job = Job.example("planar").with_settings(
        {
            "scan.frequencies": band,
            "scan.valid_angle": "40 deg",
            "processing.gate": ["0 ns", "2.5 ns"],
            "limits.min_directivity": "15 dBi",
        }
    )
    return nfrange.run(job, tmp_path_factory.mktemp("gated") / "run", dry_run=True)


@pytest.mark.xdist_group("gated")
def test_a_gated_run_gets_its_budget_where_the_gate_holds(gated):
    valid = [result for result in gated.results if result.is_reliable]
    assessed = [result for result in gated.results if not result.uncertainty.interpolated]
    assert assessed == [valid[0], valid[len(valid) // 2], valid[-1]]
    for result in assessed:
        own = result.uncertainty
        assert own.directivity.value_db == pytest.approx(result.directivity_dbi, abs=1e-6)
        assert own.sidelobe.value_db == pytest.approx(result.worst_sidelobe.level_db, abs=1e-4)
        assert abs(result.directivity_dbi - result.true_directivity_dbi) < own.of("directivity")
    command("budget", gated.path, "--frequency", "9 GHz", "--trials", 2, "--save")
    assert 9e9 in [own.frequency_hz for own in gated.budget.assessed_results]
    assert "gate" in gated.results[0].uncertainty.directivity.withheld
    with pytest.raises(InputError, match=r"no valid direction at 8\.2 GHz"):
        gated.assess(frequency_hz=8.2e9)


@pytest.mark.xdist_group("gated")
def test_no_limit_passes_where_no_direction_is_valid(gated):
    has_valid = gated.pattern.valid.any(axis=(1, 2)).tolist()
    assert not has_valid[0]
    assert not has_valid[-1]
    expected = ["pass" if valid else "inconclusive" for valid in has_valid]
    assert [check.verdict for check in gated.limits.checks] == expected
    assert "gate" in gated.results[0].checks[0].reason
    assert gated.limits.verdict == "inconclusive"
    assert not gated.pattern.cut(phi_deg=0, frequency_hz=8.2e9).valid.any()
    # The lone pattern knows it too.
    made = nfrange.write_report(
        gated.path / "pattern.h5",
        gated.path.parent / "a.html",
        limits=gated.path / "inputs/job.toml",
    )
    assert [check.verdict for check in made.limits.checks] == expected


@pytest.mark.parametrize("motion", ["stepped", "continuous"])
def test_the_probes_roll_is_stored(tmp_path, motion):
    run = Rehearsal(write_job(tmp_path, "spherical", scan={"motion": motion})).measure()
    with h5py.File(run.folder.scan) as file:
        for name in ("commanded_chi_deg", "measured_chi_deg"):
            assert np.abs(file[name][()] - np.array([0, 90])[:, None, None]).max() < 0.01


@pytest.mark.parametrize("error", [InstrumentError(), MemoryError()])
def test_an_error_with_no_words_is_named(tmp_path, monkeypatch, error):
    def fail(session):
        raise error

    monkeypatch.setattr(start, "measure", fail)
    with pytest.raises(type(error)):
        nfrange.run(write_job(tmp_path), tmp_path / "run", dry_run=True)
    message = json.loads(Folder(tmp_path / "run").live.read_text(encoding="utf-8"))["message"]
    assert message.startswith(f"{type(error).__name__}(). ")
    assert Run.open(tmp_path / "run").status.message == message


def dipole_scan(frequency_hz, *paths):
    """A short dipole along z, far away, whose signal arrives by (amplitude, delay) paths."""
    theta, phi = np.arange(0, 181, 10), np.arange(0, 360, 10)
    sweep = sum(size * np.exp(-2j * np.pi * frequency_hz * delay_s) for size, delay_s in paths)
    values = np.zeros((len(frequency_hz), 2, len(theta), len(phi)), complex)
    values[:, 0] = sweep[:, None, None] * np.sin(np.radians(theta))[:, None]
    return nfrange.Scan.from_arrays(
        "spherical",
        frequency_hz=frequency_hz,
        theta_deg=theta,
        phi_deg=phi,
        values=values,
        distance_m=3.0,
        aut_radius_m=0.01,
    )


def test_a_gain_standard_is_gated_as_the_antenna_is(tmp_path):
    """The room's echo would put the standard's level out by up to 2.5 dB."""
    band_hz = np.linspace(8e9, 12e9, 41)
    antenna = dipole_scan(band_hz, (2, 1e-9), (0.2, 4.3e-9))

    def gains(*paths):
        nfrange.write_scan(dipole_scan(band_hz, *paths), tmp_path / "standard.h5")
        options = {"standard": tmp_path / "standard.h5", "standard_gain": "1 dBi"}
        pattern = nfrange.transform(
            antenna, None, 90, 0, gate=["0.5 ns", "1.5 ns"], gain="comparison", **options
        )
        notices = [notice for notice in pattern.notices if notice.code == "standard_scan"]
        return [result.gain_dbi for result in pattern.results if result.is_reliable], notices

    found, notices = gains((1, 1.1e-9), (0.25, 5e-9))
    assert len(found) > 25
    assert found == pytest.approx([1 + 20 * np.log10(2)] * len(found), abs=0.25)
    assert not notices
    # A standard on a longer cable must not be gated away.
    found, (notice,) = gains((1, 3e-9))
    assert found == pytest.approx([1 + 20 * np.log10(2)] * len(found), abs=0.15)
    assert "outside the gate" in notice


def test_a_scans_own_notices_are_given_once_whatever_its_chunks(tmp_path):
    scan = replace(dipole_scan(np.linspace(8e9, 12e9, 70), (1, 0)), warnings=("One.", "Two."))
    assert nfrange.transform(scan, None, 90, 0).warnings == ("One.", "Two.")
