import json
from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange import InputError, transform
from nfrange.geometry import AntennaSize
from nfrange.processing.output import summarise
from nfrange.transforms.spherical import Modes, far_field_from_modes
from tests.transforms.sources import (
    FACE_X,
    FREQUENCY_HZ,
    PROBES,
    SQUINTED,
    array,
    error_db,
    measure,
    point,
    triad,
)

LINE = np.arange(-30, 31) * 0.48
SPHERE = np.arange(0, 181, 7.5), np.arange(0, 360, 7.5)
ANTENNA = array(6, 20, 30)


@pytest.fixture(scope="module")
def scans():
    dipole = PROBES["dipole"]
    return {
        "planar": measure("planar", ANTENNA, dipole, LINE, LINE, 3),
        "cylindrical": measure(
            "cylindrical", ANTENNA.turned(FACE_X), dipole, LINE, SPHERE[1], 3, 3
        ),
        "spherical": measure("spherical", ANTENNA, dipole, *SPHERE, 3),
    }


@pytest.mark.parametrize("geometry", ["planar", "cylindrical", "spherical"])
def test_figures_are_true_and_do_not_depend_on_the_grid(scans, geometry):
    pattern = transform(scans[geometry], figures="all")
    assert pattern.results == transform(scans[geometry], None, [77], [5], figures="all").results
    assert not pattern.warnings
    assert not pattern.absolute
    result = json.loads(json.dumps(summarise(pattern), allow_nan=False))["results"][0]
    true = np.sum(np.abs(ANTENNA.far(np.arange(15, 25, 0.01), 30)) ** 2, axis=0)
    assert result["directivity_dbi"] == pytest.approx(10 * np.log10(true.max()), abs=0.03)
    assert result["gain_dbi"] is None
    found = triad(result["peak_theta_deg"], result["peak_phi_deg"])[0]
    found = found @ FACE_X if geometry == "cylindrical" else found
    assert found @ triad(15 + true.argmax() / 100, 30)[0] > np.cos(np.radians(0.4))


def test_the_peak_of_a_large_antenna_does_not_depend_on_the_grid():
    theta, phi = np.linspace(0, 180, 201), np.linspace(0, 360, 400, endpoint=False)
    antenna = array(2, 35, 100, centre=(20, -15, 10))
    scan = measure("spherical", antenna, PROBES["dipole"], theta, phi, 40)
    fine, coarse = transform(scan, None, theta, phi), transform(scan, None, 0, 0)
    assert fine.results[0] == pytest.approx(coarse.results[0], abs=2e-3)


@pytest.mark.parametrize("distance", [1, 10])
def test_a_short_dipole_has_1_76_dbi_at_any_distance(distance):
    scan = measure("spherical", point((1, 1, 0)), PROBES["dipole"], *SPHERE, distance)
    result = transform(scan, gain="direct").results[0]
    assert [result["directivity_dbi"], result["gain_dbi"]] == pytest.approx([1.7609] * 2, abs=1e-4)


def test_valid_follows_the_geometry(scans):
    scan = replace(scans["planar"], antenna=AntennaSize(radius_m=11.4))
    pattern = transform(scan, theta_deg=[0, 44, 46, 90, 180], phi_deg=0)
    assert pattern.valid[0, :, 0].tolist() == [True, True, False, False, False]
    assert pattern.e_theta[0, 2, 0] != 0
    assert summarise(pattern)["valid_region"].startswith("-45.0 to 45.0 deg")


def test_each_frequency_stands_alone_across_chunks(scans):
    scan = scans["cylindrical"]
    frequencies = FREQUENCY_HZ * np.linspace(0.9, 1, 35)
    wide = replace(scan, frequency_hz=frequencies, values=scan.values.repeat(35, axis=0))
    one, all_ = (transform(s, None, [80], [10], u="0", v="0:1:1") for s in (scan, wide))
    assert all_.results[-1] == one.results[0]
    assert all_.e_phi[-1] == one.e_phi[0]
    assert all_.tables["uv"]["frequency_hz"].tolist() == frequencies.repeat(2).tolist()


@pytest.mark.parametrize("geometry", ["planar", "cylindrical", "spherical"])
def test_one_rotation_is_half_of_the_field_and_is_warned_of(scans, geometry):
    scan = scans[geometry]
    halves = [
        transform(replace(scan, chi_deg=scan.chi_deg[[i]], values=scan.values[:, [i]]), None, 50, 9)
        for i in (0, 1)
    ]
    assert halves[0].e_phi + halves[1].e_phi == pytest.approx(transform(scan, None, 50, 9).e_phi)
    assert all("one polarisation" in half.warnings[0] for half in halves)
    one = replace(scan, chi_deg=scan.chi_deg[:1], values=scan.values[:, :1])
    assert transform(one, None, 0, 0, figures="all").results[0]["cross_polar_db"] is None


@pytest.mark.parametrize(
    ("geometry", "change", "warning"),
    [
        ("planar", {"frequency_hz": np.array([1.1 * FREQUENCY_HZ])}, "undersampled: its x step"),
        ("cylindrical", {"antenna": AntennaSize(radius_m=1.5)}, "valid region is unknown"),
        ("planar", {"antenna": AntennaSize(radius_m=14)}, "peak or a half-power point"),
        ("planar", {"values": np.ones((1, 2, 61, 61), complex)}, "edge of the scan"),
        ("spherical", {"warnings": ("It rained.",)}, "It rained."),
        ("planar", {"probe": SQUINTED.table(np.arange(0, 91, 5))}, "ends at theta = 90"),
        ("planar", {"probe": "WR-2300"}, "outside its band"),
    ],
)
def test_warnings(scans, geometry, change, warning):
    assert warning in " ".join(transform(replace(scans[geometry], **change), None, 0, 0).warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"theta_deg": []}, "theta_deg is not a list"),
        ({"phi_deg": [np.nan]}, "phi_deg is not a list"),
        ({"theta": "0:90:0.001", "phi": "0:360:0.001"}, "directions, and the limit"),
        ({"u": "-1:1:1e-5", "v": "-1:1:1e-5"}, "u and v ask for"),
        ({"probe": "WR-91"}, "is unknown"),
        ({"probe": "WR-90"}, "cut off"),
        ({"probe": "absent.csv"}, "absent.csv"),
        ({"probe": 3}, "probe must be"),
        ({"probe": point((1, 1j, 0), (-1j, 1, 0)).table()}, "circularly polarised"),
        ({"gian": "direct"}, "Did you mean gain"),
        ({"modes": True}, "cylinder or a sphere"),
        ({"algorithm": "equatorial"}, "for a sphere"),
    ],
)
def test_refusals(scans, options, cause):
    with pytest.raises(InputError, match=cause):
        transform(scans["planar"], **options)


@pytest.mark.parametrize(("factor", "cause"), [(0, "zero everywhere"), (1e200, "absurd")])
def test_a_scan_without_a_signal_is_refused(scans, factor, cause):
    for scan in scans.values():
        with pytest.raises(InputError, match=cause):
            transform(replace(scan, values=scan.values * factor))


def test_turning_the_frame_turns_the_figures_and_the_valid_region(scans):
    pattern = transform(
        scans["planar"], None, [0, 90], [0, 180], rotation=["30 deg", "90 deg", "0 deg"]
    )
    assert pattern.valid[0].tolist() == [[False, False], [False, True]]
    result = pattern.results[0]
    assert (result["peak_theta_deg"], result["peak_phi_deg"]) == pytest.approx((70.7, 180), abs=0.4)
    assert pattern.provenance["options"]["rotation_deg"] == [30, 90, 0]


def test_other_grids_and_bases(scans):
    tables = transform(
        scans["spherical"],
        theta="20",
        phi="30",
        azimuth="-30:30:30",
        elevation="10:20:10",
        u="0.3:0.9:0.6",
        v="0.2:0.8:0.6",
        basis="circular",
    ).tables
    az, el = np.radians([tables["azimuth_elevation"][k] for k in ("azimuth_deg", "elevation_deg")])
    assert np.degrees(az) == pytest.approx([-30, -30, 0, 0, 30, 30])
    for name, u, v in (
        ("azimuth_elevation", np.sin(az) * np.cos(el), np.sin(el)),
        ("uv", np.array([0.3, 0.3, 0.9]), np.array([0.2, 0.8, 0.2])),
        ("polarisation", *triad([20], [30])[0].T[:2]),
    ):
        phi = np.arctan2(v, u)
        e_theta, e_phi = ANTENNA.far(np.degrees(np.arcsin(np.hypot(u, v))), np.degrees(phi))
        true = (e_theta + 1j * e_phi) * np.exp(1j * phi) / np.sqrt(2)
        assert tables[name]["rhcp"][: len(u)] == pytest.approx(true, abs=1e-5)
    assert tables["uv"]["valid"].tolist() == [True, True, True, False]
    assert tables["uv"]["lhcp"][-1] == 0


def test_spherical_modes_are_those_of_the_calibrated_pattern(scans, tmp_path):
    (tmp_path / "through.s2p").write_text(f"# Hz MA\n{FREQUENCY_HZ} 0 0 0.5 40 0 0 0 0")
    cabled = replace(scans["spherical"], values=scans["spherical"].values * 0.5 * 1j ** (4 / 9))
    tables = nfrange.transform(
        cabled, None, 0, 0, modes=True, gain="direct", through=tmp_path / "through.s2p"
    ).tables
    s, m, n, q = (tables["modes"][key] for key in "smnq")
    modes = Modes.zeros(n.max(), m.max())
    modes.q[s - 1, m, n] = q
    field = far_field_from_modes(modes).on_grid(*SPHERE)
    assert error_db(field, ANTENNA.far(SPHERE[0][:, None], SPHERE[1])) < -100
    assert tables["power_by_n"]["share"][2] == pytest.approx(np.sum(np.abs(q[n == 3]) ** 2))
    by_m = tables["power_by_m"]
    assert by_m["share"][by_m["m"] == -2] == pytest.approx(np.sum(np.abs(q[m == -2]) ** 2))
