"""Job files as people type them."""

import pytest

import nfrange
from nfrange.config.setup import export_setup, load_setup
from nfrange.errors import InputError
from tests.formats.examples import dipole_pattern
from tests.jobs import write_job


def test_choices_may_have_any_letter_case(tmp_path):
    scan = {"geometry": "PLANAR", "fast_axis": "Y", "frequencies": ["3ghz"]}
    job = load_setup(write_job(tmp_path, scan=scan, processing={"basis": "Ludwig3"})).job
    assert (job.scan.geometry, job.scan.fast_axis) == ("planar", "y")
    assert (job.scan.frequency_hz, job.processing.basis) == ((3e9,), "ludwig3")
    with pytest.raises(InputError, match="'PLANE' is not allowed"):
        load_setup(write_job(tmp_path, scan=scan | {"geometry": "PLANE"}))


def test_wavelengths_are_taken_at_the_safe_end_of_the_band_and_the_plan_says_so(tmp_path):
    scan = {"frequencies": ["3 GHz", "4 GHz"], "distance": "3 lambda", "step": "0.4 λ"}
    job = write_job(tmp_path, scan=scan)
    settings = load_setup(job).job.scan
    assert settings.distance_m == pytest.approx(0.299792458)
    assert settings.step[0] == (pytest.approx(0.0299792458), "m")
    said = [notice.text for notice in nfrange.plan(job).notices if notice.code == "wavelengths"]
    assert 'scan.distance: "3 lambda" is 299.7925 mm at 3 GHz, the lowest frequency' in said
    assert 'scan.step: "0.4 λ" is 29.9792 mm at 4 GHz, the highest frequency' in said


@pytest.mark.parametrize("typed", [r"probes\new\table.csv", r"probes\Users\wr 90.csv"])
def test_a_windows_path_in_double_quotes_is_read_as_it_was_typed(tmp_path, typed):
    probe = tmp_path.joinpath(*typed.split("\\"))
    probe.parent.mkdir(parents=True)
    job = write_job(tmp_path, probe="dipole", prompt="One\nTwo")
    text = job.read_text(encoding="utf-8").replace('"dipole"', f'"{typed}"  # it\'s "C:\\x"')
    job.write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        load_setup(job)
    assert f"there is no file {probe}" in str(refusal.value)
    nfrange.write_pattern(dipole_pattern(), probe)
    setup = load_setup(job)
    assert (setup.job.probe, setup.job.prompt) == (probe, "One\nTwo")
    (tmp_path / "run").mkdir()
    assert load_setup(export_setup(setup, tmp_path / "run")).job.probe.name == probe.name
