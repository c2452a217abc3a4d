"""Correcting a sphere for its axes' errors, which a direct sum over dipoles puts in."""

import json

import numpy as np
import pytest

import nfrange
from nfrange.config.budget import Tolerances
from nfrange.formats.alignment import read_alignment
from nfrange.processing.alignment import with_what_remains
from tests.jobs import Rehearsal, error_db, write_job

K = 2 * np.pi * 10e9 / 299_792_458
RANDOM = np.random.default_rng(5)
PLACES_M = RANDOM.uniform(-0.014, 0.014, (6, 3))
MOMENTS = RANDOM.normal(size=(6, 3)) + 1j * RANDOM.normal(size=(6, 3))
ERRORS = {"theta_zero_deg": 1.5, "axis_intersection_m": 0.003, "chi_zero_deg": -1.0}
THETA, PHI = np.arange(0, 181, 6.0), np.arange(0, 360, 15.0)


def turned(axis, angle_deg):
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.roll([[1, 0, 0], [0, cos, -sin], [0, sin, cos]], axis, axis=(0, 1))


def reading(theta_deg, phi_deg, chi_deg):
    """A dipole probe on a chain of turns and shifts, from the roll axis out to the probe's own."""
    table = turned(2, phi_deg) @ turned(1, theta_deg + 1.5)
    rays = table @ [0, 0, 0.3] + turned(2, phi_deg) @ [0.003, 0, 0] - PLACES_M
    kr = K * np.linalg.norm(rays, axis=1, keepdims=True)
    along = rays * np.sum(rays * MOMENTS, axis=1, keepdims=True) * (K / kr) ** 2
    field = (
        (MOMENTS - along + (3 * along - MOMENTS) * (1 / kr**2 + 1j / kr)) * np.exp(-1j * kr) / kr
    )
    return field.sum(axis=0) @ (table @ turned(2, chi_deg - 1.0))[:, 0]


def far_error_db(pattern):
    frames = np.array([[turned(2, phi) @ turned(1, theta) for phi in PHI] for theta in THETA])
    field = np.exp(1j * K * frames[..., 2] @ PLACES_M.T) @ MOMENTS
    true = np.einsum("tpi,tpic->ctp", field, frames[..., :2])
    found = np.array([pattern.e_theta[0], pattern.e_phi[0]])
    return error_db(found * np.vdot(found, true) / np.vdot(found, found), true)


def written(folder, content):
    (folder / "alignment.json").write_text(json.dumps(content), encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    ("theta_deg", "phi_deg"),
    [
        (np.arange(0, 181, 10), np.arange(0, 360, 10)),
        (np.arange(-170, 171, 10), np.arange(-50, 130, 10)),
    ],
    ids=["full phi", "half phi"],
)
def test_the_far_field_is_mended(tmp_path, theta_deg, phi_deg):
    values = [[[reading(t, p, chi) for p in phi_deg] for t in theta_deg] for chi in (0, 90)]
    axes = {"theta_deg": theta_deg, "phi_deg": phi_deg}
    scan = nfrange.Scan.from_arrays(
        "spherical",
        frequency_hz=[10e9],
        values=[values],
        distance_m=0.3,
        aut_radius_m=0.025,
        **axes,
    )
    nfrange.write_scan(scan, tmp_path / "scan.h5")
    scan, grid = nfrange.read_scan(tmp_path / "scan.h5"), {"theta_deg": THETA, "phi_deg": PHI}
    assert far_error_db(nfrange.transform(scan, probe="dipole", **grid)) > -15
    mended = nfrange.transform(scan, probe="dipole", alignment=written(tmp_path, ERRORS), **grid)
    assert far_error_db(mended) < -60


def test_an_offset_that_was_changed_since_is_not_corrected_twice(tmp_path):
    """Of 1.5°, the range file has since taken out 1°, and half a degree is left."""
    range_ = {"axes": {"theta": {"offset": "1.25 deg"}}}
    errors = {"position_error": {"theta_zero": "0.5 deg"}}
    run = Rehearsal(write_job(tmp_path, "spherical", range_, simulation=errors)).measure()
    found = {"theta_zero_deg": 1.5, "measured_offsets_deg": {"theta": 0.25}}
    pattern = nfrange.transform(
        nfrange.read_scan(run.folder.scan),
        alignment=written(tmp_path, found),
        theta_deg=THETA,
        phi_deg=PHI,
    )
    true = np.array(run.bench.true_far_field(3e9, THETA[:, None], PHI))
    assert error_db(np.array([pattern.e_theta[0], pattern.e_phi[0]]), true) < -70


def test_a_minimal_scan_is_checked_and_fitted_at_its_true_poses(tmp_path):
    written(tmp_path, ERRORS)
    errors = {"theta_zero": "1.5 deg", "axis_intersection": "3 mm", "chi_zero": "-1 deg"}
    job = write_job(
        tmp_path,
        "spherical",
        antenna={"radius": "110 mm", "size": ["160 mm", "140 mm", "10 mm"]},
        scan={"sampling": "minimal", "layout": "half-phi", "distance": "600 mm"},
        processing={"alignment": "alignment.json"},
        simulation={"position_error": errors},
    )
    run = Rehearsal(job).measure()
    scan = nfrange.read_scan(run.folder.scan)
    assert not scan.is_grid
    pattern = nfrange.transform(scan, alignment=tmp_path, theta_deg=THETA, phi_deg=PHI)
    true = np.array(run.bench.true_far_field(3e9, THETA[:, None], PHI))
    assert error_db(np.array([pattern.e_theta[0], pattern.e_phi[0]]), true) < -55


def test_only_a_measured_doubt_replaces_a_tolerance(tmp_path):
    declared = Tolerances.model_validate({"theta_zero": "2 deg", "axis_intersection": "4 mm"})
    path = written(tmp_path, ERRORS | {"theta_zero_expanded_deg": 0.01}) / "alignment.json"
    left = with_what_remains(declared, read_alignment(path))
    assert (left.theta_zero_deg, left.axis_intersection_m) == (0.01, 0.004)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"theta_zero_deg": None, "results": []}, "holds no error"),
        ({"axis_intersection_m": 3}, "in the unit of that name"),
        ({"theta_zero_deg": "1.5 deg"}, "plain number"),
        ({"theta_zero_deg": 1, "axis_intersection_mm": 3}, "axis_intersection_mm is unknown"),
        (ERRORS | {"simulated": True}, "rehearsal"),
    ],
)
def test_refusals(tmp_path, content, words):
    axes = {"theta_deg": THETA, "phi_deg": PHI, "values": np.ones((1, 2, len(THETA), len(PHI)))}
    scan = nfrange.Scan.from_arrays(
        "spherical", frequency_hz=[1e9], distance_m=1, aut_radius_m=0.02, **axes
    )
    with pytest.raises(nfrange.InputError, match=words):
        nfrange.transform(scan, alignment=written(tmp_path, content))
