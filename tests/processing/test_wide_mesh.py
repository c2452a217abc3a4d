"""An even grid whose steps are over the sampling limit, given to the fit."""

from dataclasses import replace

import numpy as np

import nfrange
from nfrange.geometry import Box
from tests.transforms.sources import PROBES, array, error_db, measure

THETA, PHI = np.arange(0, 41.0, 5), np.arange(0, 360.0, 30)


def transformed(step, **options):
    antenna, line = array(4, theta_deg=10), np.arange(-9, 9.01, step)
    scan = measure("planar", antenna, PROBES["dipole"], line, line, 5.0)
    scan = replace(scan, antenna=replace(scan.antenna, box=Box((2.0, 2.0, 0.2), (0.0, 0.0, 0.0))))
    pattern = nfrange.transform(scan, "dipole", THETA, PHI, **options)
    found = np.array([pattern.e_theta[0], pattern.e_phi[0]])
    return pattern.results[0], error_db(found, np.array(antenna.far(THETA[:, None], PHI)))


def test_the_fit_judges_the_steps_that_it_is_given():
    result, error = transformed(1.0, solver="fit")
    assert error < -50
    assert result.is_reliable

    result, error = transformed(4.5, solver="fit")
    assert error > -25
    assert "undersampled" in {notice.code for notice in result.notices}


def test_the_fft_calls_it_undersampled_and_names_the_fit():
    result, error = transformed(1.0)
    assert error > -25
    assert not result.is_reliable
    assert any('solver = "fit"' in notice for notice in result.notices)
