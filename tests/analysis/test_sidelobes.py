"""The peak sidelobe, and figures that must not jump, against direct sums."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage

import nfrange
from nfrange.analysis.beam import Beam
from tests.ranges import TO_X, Array, Setup, array, unit


def result_of(setup, **options):
    pattern = nfrange.transform(setup.scan(), figures="all", **options)
    return pattern.results[0], {notice.code for notice in pattern.notices}


def sphere(antenna):
    return Setup("spherical", antenna, 8, 180)


def second_top_db(antenna, is_valid):
    """On a fine grid whose poles lie on x, where no antenna here has a lobe of note."""
    grid = unit(np.arange(1, 180, 0.5)[:, None], np.arange(0, 360, 0.5)) @ TO_X
    level = antenna.level(grid) * is_valid(grid)
    tops = np.sort(level[level == ndimage.maximum_filter(level, 5, mode=("nearest", "wrap"))])
    return 10 * math.log10(tops[-2] / tops[-1])


@pytest.mark.parametrize("seed", range(3))
def test_the_peak_sidelobe_of_an_irregular_array(seed):
    random = np.random.default_rng(seed)
    even = array(5, 5, pitch=0.6, steer=(15, 100 * seed))
    weight = 1 + 0.4 * random.normal(size=(25, 2)) @ [1, 1j]
    antenna = Array(even.at, even.p * weight[:, None], even.m * weight[:, None])
    true_db = second_top_db(antenna, lambda grid: 1)
    assert result_of(sphere(antenna))[0].peak_sidelobe.level_db == pytest.approx(true_db, abs=0.03)


def test_the_flank_of_a_lobe_that_the_valid_region_cuts_off_counts():
    antenna = array(7, 7, pitch=0.8, edge=0.1, steer=(20, 0))
    result = result_of(Setup("spherical", antenna, 30, 62))[0]
    lobe = result.peak_sidelobe
    assert 45 < lobe.theta_deg < 58
    level = antenna.level(unit([lobe.theta_deg, 20], [lobe.phi_deg, 0]))
    assert lobe.level_db == pytest.approx(10 * math.log10(level[0] / level[1]), abs=1.5)
    assert lobe.level_db > result.worst_sidelobe.level_db + 10


@pytest.mark.parametrize("phi_deg", [0, 30])
def test_equal_main_lobes_are_not_sidelobes(phi_deg):
    one, other = (array(8, 8, steer=(30, phi)) for phi in (phi_deg, phi_deg + 180))
    result, codes = result_of(sphere(Array(one.at, one.p + other.p, one.m + other.m)))
    assert result.peak_sidelobe.level_db < -15
    assert result.worst_sidelobe.level_db < -15
    assert codes == {"equal_lobes"}


def test_a_back_lobe_counts_however_exactly_it_lies_behind():
    for off_deg in (0, 0.3):
        result = result_of(sphere(array(4, 4, edge=0.1, back_db=12, steer=(off_deg, 0))))[0]
        assert result.worst_sidelobe.level_db == pytest.approx(-12, abs=0.01)
        assert result.peak_sidelobe.level_db == pytest.approx(-12, abs=0.01)


@pytest.mark.parametrize("phi_deg", [0, 45])
def test_beamwidth_and_slant_are_smooth_as_a_beam_is_steered(phi_deg):
    antennas = [array(8, 8, steer=(theta, phi_deg)) for theta in (52, 54, 56, 58, 60)]
    results = [result_of(sphere(antenna))[0] for antenna in antennas]
    assert len({tuple(result.beamwidth_deg) for result in results}) == 2
    for one, other in pairwise(results):
        assert other.arc_beamwidth_deg == pytest.approx(one.arc_beamwidth_deg, rel=0.045)
        assert one.slant_deg == pytest.approx(0, abs=0.01)
    if phi_deg == 0:  # Half that arc from the peak, along y, the power is a half.
        last = results[-1]
        peak, half = unit(last.peak_theta_deg, 0), math.radians(last.arc_beamwidth_deg["yz"] / 2)
        edge = math.cos(half) * peak + math.sin(half) * np.array([0, 1, 0])
        assert antennas[-1].level(edge) / antennas[-1].level(peak) == pytest.approx(0.5, abs=1e-3)


def test_facing_chooses_the_cuts():
    antenna = array(3, 6, polarisation=(0, 1), steer=(40, 0)).turned(TO_X)
    result = result_of(sphere(antenna), facing="+x")[0]
    assert result.arc_beamwidth_deg == pytest.approx(result.beamwidth_deg, abs=1e-3)
    assert result.slant_deg == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("polarisation", "slant_deg"), [((1, -1), -45), ((0, 1), 90)])
def test_a_slant_has_one_value_everywhere(polarisation, slant_deg):
    pattern = nfrange.transform(
        sphere(array(3, 3, polarisation=polarisation)).scan(), figures="all"
    )
    assert pattern.results[0].slant_deg == pytest.approx(slant_deg, abs=0.01)
    assert f"linear, {slant_deg}°" in Beam(pattern).polarisation


def test_a_difference_beam_s_twin_is_main_beam_but_a_grating_lobe_is_not():
    even = array(8, 8, steer=(20, 30))
    sign = np.sign(even.at @ [1, 0.01, 0])[:, None]
    result, codes = result_of(sphere(Array(even.at, even.p * sign, even.m * sign)))
    assert result.peak_sidelobe.level_db < -6
    assert codes == {"equal_lobes"}
    for columns, pitch in ((4, 0.85), (2, 0.8)):
        result, codes = result_of(sphere(array(columns, 4, (pitch, 0.5), 0.1, steer=(27, 0))))
        assert -3 < result.peak_sidelobe.level_db < -0.5
        assert codes == set()
