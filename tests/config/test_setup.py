import pytest

from nfrange.config.setup import export_setup, load_setup
from nfrange.errors import InputError
from tests.jobs import write_job


def problems(job):
    with pytest.raises(InputError) as refusal:
        load_setup(job)
    return refusal.value.problems


def test_every_fault_of_both_files_is_named_at_once(tmp_path):
    job = write_job(
        tmp_path,
        antenna={"radius": 60},
        scan={"distance": "3 GHz", "valid_angel": "60 deg", "frequencies": []},
        range_={"axes": {"x": {"speed": "-1 mm/s"}, "y": {"tolerance": None}}},
    )
    expected = [
        ("job.toml", "antenna.radius", "has no unit"),
        ("job.toml", "scan.frequencies", '["10 GHz"]'),
        ("job.toml", "scan.distance", '"120 mm"'),
        ("job.toml", "scan.valid_angel", "Did you mean valid_angle?"),
        ("range.toml", "axes.x.speed", "more than zero"),
        ("range.toml", "axes.y.tolerance", "is missing"),
    ]
    found = problems(job)
    assert len(found) == len(expected)
    for problem, (file, key, remedy) in zip(found, expected, strict=True):
        assert problem.startswith(f"{tmp_path / file}: {key}: ")
        assert remedy in problem


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axes": {"x": {"min": "2 m"}}}, "is not below max"),
        ({"axes": {"x": {"sign": 2}}}, "1 or -1"),
        ({"axes": {"x": {"scale": "500 counts/deg"}}}, "not a scale"),
        ({"axes": {"x": {"channel": "B"}}}, "x has the same one"),
        ({"axes": {"x": {"channel": "Q"}}}, "Use one of: A, B"),
        ({"axes": {"x": {"controller": "nobody"}}}, 'no controller "nobody"'),
        ({"axes": {"x": {"tolerance": "0.1 um"}}}, "finer than the controller"),
        ({"axes": {"chi": None}}, "axes.chi: is missing"),
        ({"receiver": {"driver": "pna"}}, "keysight-pna"),
        ({"receiver": {"address": "5025"}}, "not an address"),
        ({"receiver": {"power": "20 dBm"}}, "between min_power and max_power"),
        ({"receiver": {"options": {"fiffo": True}}}, "receiver.options.fiffo: unknown key"),
        ({"controllers": {"galil": {"timout": "1 s"}}}, "Did you mean timeout?"),
        ({"keep_out": [{"name": "mast", "z": ["0 m", "1 m"]}]}, "keep_out[1]"),
        (
            {"simulated": {"speed": 9.0}, "controllers": {"galil": {"address": "serial://COM3"}}},
            "Remove the [simulated] table",
        ),
    ],
)
def test_an_impossible_range_is_refused(tmp_path, changes, message):
    (problem,) = problems(write_job(tmp_path, range_=changes))
    assert message in problem


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"probe": "WR90x"}, "built-in probe"),
        ({"range": "other.toml"}, "there is no file"),
        ({"antenna": {"aperture": ["1 m", "1 m"]}}, "half the aperture"),
        ({"antenna": {"cylinder_radius": "30 mm"}}, "half the aperture's width"),
        ({"scan": {"frequencies": ["1 GHz", "1000 MHz"]}}, "listed twice"),
        ({"scan": {"frequencies": ["1 GHz", "2"]}}, "scan.frequencies[2]"),
        ({"scan": {"frequencies": {"start": "1 GHz", "stop": "2 GHz"}}}, "frequencies.points"),
        ({"scan": {"valid_angle": "90 deg"}}, "between 0 and 90"),
        ({"scan": {"step": "0 mm"}}, "more than zero"),
        ({"scan": {"motion": "fly"}}, "'stepped', 'continuous' or 'timed'"),
        ({"scan": {"allow_undersampling": "yes"}}, "true or false"),
        ({"receiver": {"averages": 0}}, "receiver.averages"),
    ],
)
def test_an_impossible_job_is_refused(tmp_path, tables, message):
    (problem,) = problems(write_job(tmp_path, **tables))
    assert message in problem


@pytest.mark.parametrize(
    "frequencies",
    [["12 GHz", "8 GHz", "10000 MHz"], {"start": "8 GHz", "stop": "12 GHz", "points": 3}],
)
def test_frequencies_ascend(tmp_path, frequencies):
    setup = load_setup(write_job(tmp_path, scan={"frequencies": frequencies}))
    assert setup.job.scan.frequency_hz == (8e9, 10e9, 12e9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_saved_by_notepad(tmp_path, encoding):
    job = write_job(tmp_path, antenna={"name": "Cornet à 45°"}, scan={"valid_angle": "40°"})
    for path in (job, tmp_path / "range.toml"):
        path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    setup = load_setup(job)
    assert (setup.job.antenna.name, setup.job.scan.valid_angle_deg) == ("Cornet à 45°", 40)


def test_broken_toml_names_its_line(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text('range = "range.toml"\nprobe = 12 mm\n')
    assert "line 2" in problems(job)[0]


def test_an_exported_job_needs_nothing_outside_its_folder(tmp_path):
    for name, text in (("a/same.csv", "probe"), ("b/same.csv", "dipoles")):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    job = write_job(tmp_path, probe="a/same.csv", simulation={"antenna": "b/same.csv"})
    copy = load_setup(export_setup(load_setup(job), tmp_path / "copy"))
    assert {path.parent for path in copy.files.values()} == {tmp_path / "copy"}
    assert copy.job.probe.read_text() == "probe"
    assert copy.job.simulation.antenna.read_text() == "dipoles"
