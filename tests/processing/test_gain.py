"""The measured S21 is made by cascading two-ports in scikit-rf, not by the product's formulas."""

from dataclasses import replace

import numpy as np
import pytest
import skrf

from nfrange import InputError, transform, write_scan
from nfrange.formats.calibration import write_through
from tests.transforms.sources import FREQUENCY_HZ, PROBES, SQUINTED, array, measure, point

SPHERE = np.arange(0, 181, 10), np.arange(0, 360, 10)
REFLECTIONS = {
    "antenna": 0.3 + 0.2j,
    "standard": -0.2j,
    "probe": -0.25 + 0.1j,
    "antenna_cable": 0.15 - 0.1j,
    "probe_cable": 0.2j,
}
HUYGENS_DBI = 10 * np.log10(3)


def network(s):
    return skrf.Network(f=[FREQUENCY_HZ], f_unit="Hz", s=np.array([s], complex))


def through_cables(between):
    first = network([[0, 0.4j], [0.4j, REFLECTIONS["antenna_cable"]]])
    second = network([[REFLECTIONS["probe_cable"], 0.7], [0.7, 0]])
    return (first ** network(between) ** second).s[0, 1, 0]


def measured(name, antenna, efficiency=1.0, probe=PROBES["dipole"]):
    accepted = (1 - abs(REFLECTIONS[name]) ** 2) * (1 - abs(REFLECTIONS["probe"]) ** 2)
    scan = measure("spherical", antenna.scaled(np.sqrt(efficiency * accepted)), probe, *SPHERE, 5)
    factor = through_cables([[REFLECTIONS[name], 0], [1, REFLECTIONS["probe"]]])
    return replace(scan, values=scan.values * factor)


@pytest.fixture
def matches(tmp_path):
    for name, reflection in REFLECTIONS.items():
        network([[reflection]]).write_touchstone(tmp_path / f"{name}.s1p")
    return lambda *names: {f"{name}_match": tmp_path / f"{name}.s1p" for name in names}


def check_lossy_huygens_source(pattern):
    result = pattern.results[0]
    assert pattern.absolute
    assert not pattern.warnings
    assert result["directivity_dbi"] == pytest.approx(HUYGENS_DBI)
    assert result["radiation_efficiency"] == pytest.approx(0.8, abs=1e-4)
    assert result["total_efficiency"] == pytest.approx(0.8 * 0.87, abs=1e-4)
    assert result["ieee_gain_dbi"] == pytest.approx(10 * np.log10(3 * 0.8), abs=1e-3)
    assert result["gain_dbi"] == pytest.approx(10 * np.log10(3 * 0.8 * 0.87), abs=1e-3)
    assert abs(pattern.e_theta[0, 0, 0]) ** 2 == pytest.approx(3 * 0.8 * 0.87, abs=1e-3)


@pytest.mark.parametrize("pad_loss_db", [0, 30])
def test_direct_gain_with_a_through_and_mismatch(tmp_path, matches, pad_loss_db):
    pad = 10 ** (-pad_loss_db / 20)
    path = tmp_path / "through.s2p"
    write_through(path, [FREQUENCY_HZ], [through_cables([[0, pad], [pad, 0]])], pad_loss_db)
    options = matches("antenna", "antenna_cable", "probe", "probe_cable")
    scan = measured("antenna", PROBES["huygens"], 0.8)
    pattern = transform(scan, None, 0, 0, gain="direct", through=path, **options)
    check_lossy_huygens_source(pattern)
    assert np.angle(pattern.e_theta[0, 0, 0]) == pytest.approx(0, abs=1e-4)
    assert pattern.provenance["options"]["through"] == str(path)


@pytest.mark.parametrize("as_file", [False, True])
def test_gain_by_comparison(tmp_path, matches, as_file):
    standard = array(2)
    write_scan(measured("standard", standard), tmp_path / "standard.csv")
    gain_dbi = 10 * np.log10(abs(standard.far(0, 0)[0]) ** 2 * 0.96)
    table = tmp_path / "gain.csv"
    rows = f"{FREQUENCY_HZ + 1e6},{gain_dbi + 0.01}\n{FREQUENCY_HZ - 1e6},{gain_dbi - 0.01}"
    table.write_text(f"frequency_hz, gain_dbi\n{rows}\n")
    scan = measured("antenna", PROBES["huygens"], 0.8)
    options = matches("antenna", "antenna_cable", "standard") | {
        "gain": "comparison",
        "standard": tmp_path / "standard.csv",
        "standard_gain": table if as_file else f"{gain_dbi} dBi",
    }
    check_lossy_huygens_source(transform(scan, None, 0, 0, **options))
    options = {key: value for key, value in options.items() if not key.endswith("match")}
    with pytest.raises(InputError, match=r"no data at .* Scan the standard at the same"):
        transform(replace(scan, frequency_hz=scan.frequency_hz + 1e5), **options)


def test_a_relative_probe_pattern_needs_its_gain():
    probe = point((1, 0, 0), (0, 0.5, 0))
    scan = measure("spherical", PROBES["huygens"], probe, *SPHERE, 5)
    relative = probe.scaled(0.1).table()
    warnings = " ".join(transform(scan, relative, 0, 0, gain="direct").warnings)
    assert "give probe_gain" in warnings
    assert "exceeds the directivity" in warnings
    pattern = transform(
        scan, relative, 0, 0, gain="direct", probe_gain=f"{10 * np.log10(2.7)} dBi", calibrated=True
    )
    assert pattern.results[0]["gain_dbi"] == pytest.approx(HUYGENS_DBI)
    assert not pattern.warnings


@pytest.mark.parametrize(
    ("key", "name", "text", "cause"),
    [
        ("through", "t.s2p", "# GHz RI\n1 0 0 1 0 0 0 0 0", "covers 1 GHz, not"),
        ("through", "t.s1p", "# GHz RI\n1 0.5 0", "has no S21"),
        ("through", "t.s2p", "! pad_loss: -30 dB\n1 0 0 1 0 0 0 0 0", "is not a loss"),
        ("antenna_match", "a.s1p", "0.1 1.2 0\n1 1.2 0", "1 or more"),
        ("probe_gain", "g.csv", "GHz,dB\n1,5", "not a gain table"),
        ("probe_gain", "g.csv", "", "not a gain table"),
    ],
)
def test_bad_files_are_refused(tmp_path, key, name, text, cause):
    (tmp_path / name).write_text(text)
    scan = measure("spherical", SQUINTED, PROBES["dipole"], *SPHERE, 5)
    with pytest.raises(InputError, match=cause):
        transform(scan, gain="direct", **{key: tmp_path / name})
