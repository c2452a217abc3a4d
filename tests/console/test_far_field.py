"""The Results page's numbers, against where the simulated array was told to point."""

import numpy as np
import pytest

from nfrange.console.far_field import far_field, overview
from nfrange.console.home import Home
from nfrange.runs.start import start_run
from tests.jobs import write_job

THETA_DEG, PHI_DEG = 15, 120
U, V = np.sin(np.radians(THETA_DEG)) * np.array([-0.5, np.sqrt(3) / 2])


def brightest(image, levels):
    """The middle of the cells that tie, since levels are rounded."""
    levels = np.array(levels, float)
    places = zip(image["axes"], np.nonzero(levels == np.nanmax(levels)), strict=True)
    return {axis["key"]: np.take(axis["values"], cells).mean() for axis, cells in places}


def test_the_maps_and_the_aperture_show_a_steered_beam(tmp_path):
    steer = {"theta": f"{THETA_DEG} deg", "phi": f"{PHI_DEG} deg"}
    job = write_job(
        tmp_path,
        antenna={"radius": "260 mm", "aperture": ["400 mm", "300 mm"]},
        scan={"distance": "300 mm"},
        simulation={"antenna": "array", "steer": steer},
        processing={"back_projection": True},
    )
    start_run(job, tmp_path / "run", dry_run=True)
    home = Home(tmp_path.resolve())
    assert overview(home, "run")["marks"] == ["simulated"]
    found = far_field(home, "run", 3e9, None)

    flat, sphere, aperture = found["map"], found["sphere"], found["aperture"]
    assert brightest(flat, flat["level_db"][0]) == pytest.approx({"u": U, "v": V}, abs=0.02)
    assert brightest(sphere, sphere["level_db"][0]) == pytest.approx(
        {"theta_deg": THETA_DEG, "phi_deg": PHI_DEG}, abs=3
    )
    assert flat["level_db"][0][0][90] is None  # u = −1 is outside the valid region
    # A beam leans towards where the phase lags: a quarter wavelength on, by 90° × its cosine.
    phase = np.array(aperture["phase_deg"])
    i, j = np.array(phase.shape) // 2
    lags = np.array([phase[i - 1, j] - phase[i + 1, j], phase[i, j - 1] - phase[i, j + 1]])
    assert (lags + 180) % 360 - 180 == pytest.approx([180 * U, 180 * V], abs=4)
    assert found["budget"]["frequency_hz"] == 3e9
