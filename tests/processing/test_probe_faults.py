"""Probe patterns that would give a wrong far field, and truncation that a scan's edge hides."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import nfrange
from nfrange.analysis.beam import Beam
from nfrange.errors import InputError
from nfrange.probes import as_probe
from nfrange.transforms.spherical import far_field_from_modes, modes_from_pattern
from tests.transforms.sources import (
    FACE_X,
    FREQUENCY_HZ,
    PROBES,
    array,
    error_db,
    measure,
    point,
)

HUYGENS = PROBES["huygens"]
LINE, TURN = np.arange(-30, 31) * 0.48, np.arange(0, 360, 7.5)
GEOMETRIES = ["planar", "cylindrical", "spherical"]
CURVED = GEOMETRIES[1:]


@cache
def setup(geometry):
    """An antenna, its scan, and the θ in which to judge it."""
    antenna = array(4 if geometry == "spherical" else 5, 10, 30, (1, 0.4j))
    first, second, theta = np.arange(0, 181, 7.5), TURN, np.arange(0, 181, 10)
    if geometry == "planar":
        first, second, theta = LINE, LINE, theta[:5]
    elif geometry == "cylindrical":
        antenna, first, theta = antenna.turned(FACE_X), LINE, theta[6:13]
    return antenna, measure(geometry, antenna, HUYGENS, first, second, 4, height=2), theta


def outcome(geometry, probe):
    antenna, scan, theta = setup(geometry)
    found = nfrange.transform(scan, probe, theta, TURN)
    true = antenna.far(theta[:, None], TURN)
    return error_db((found.e_theta[0], found.e_phi[0]), true), " ".join(found.warnings)


def as_modes(table, folder):
    nfrange.write_pattern(table, folder / "probe.sph")
    return folder / "probe.sph"


def with_fields(table, e_theta, e_phi):
    return replace(table, e_theta=e_theta, e_phi=e_phi)


@pytest.mark.parametrize("geometry", CURVED)
@pytest.mark.parametrize(("last_deg", "step_deg"), [(90, 5), (90, 2.5), (60, 10)])
def test_a_front_half_as_a_mode_file(geometry, last_deg, step_deg, tmp_path):
    table = HUYGENS.table(np.arange(0, last_deg + 1, step_deg), TURN)
    error, warnings = outcome(geometry, as_modes(table, tmp_path))
    assert error < -60
    assert f"ends at theta = {last_deg} deg" in warnings


@pytest.mark.parametrize("geometry", CURVED)
def test_noise_in_a_mode_file_is_not_amplified(geometry, tmp_path):
    table = HUYGENS.table()
    noise = 3e-3 * np.random.default_rng(0).normal(size=(2, *table.e_phi.shape, 2)) @ [1, 1j]
    noisy = with_fields(table, table.e_theta + noise[0], table.e_phi + noise[1])
    assert outcome(geometry, as_modes(noisy, tmp_path))[0] < -65


def band_limited_step(last_deg, order, behind=0.0):
    table = HUYGENS.table(np.arange(181), TURN)
    mask = np.where(table.theta_deg <= last_deg, 1, behind)[:, None]
    grid = table.theta_deg, table.phi_deg
    modes = modes_from_pattern(table.e_theta[0] * mask, table.e_phi[0] * mask, *grid, order)
    e_theta, e_phi, _ = far_field_from_modes(modes).on_grid(*grid)
    return with_fields(table, e_theta[None], e_phi[None])


@pytest.mark.parametrize("geometry", CURVED)
@pytest.mark.parametrize("order", [20, 35])
def test_the_ripple_of_a_front_half_is_left_out(geometry, order):
    error, warnings = outcome(geometry, band_limited_step(90, order))
    assert error < -40
    assert "ripples" in warnings


@pytest.mark.parametrize("geometry", CURVED)
def test_orders_too_high_for_the_gap_are_left_out_with_a_warning(geometry):
    error, warnings = outcome(geometry, band_limited_step(90, 35, behind=-1))
    stated = re.search(r"no probe within the gap.* (-\d+) to -\d+ dB of its power", warnings)
    assert error < int(stated[1]) <= -20


def test_a_large_probe_that_fits_in_the_gap_keeps_its_orders():
    antenna, probe = array(2), point((1, 0, 0), (0, 1, 0), at=(0, 0, -0.8))
    scan = measure("spherical", antenna, probe, np.arange(0, 181, 7.5), TURN, 2)
    assert as_probe(probe.table()).order(FREQUENCY_HZ) > 2 * np.pi * 2
    found = nfrange.transform(scan, probe.table(), TURN[:25], TURN)
    assert error_db((found.e_theta[0], found.e_phi[0]), antenna.far(TURN[:25, None], TURN)) < -100
    assert not found.warnings


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_directive_probe_is_not_taken_for_a_front_half(count):
    assert not as_probe(array(count, taper=0).table()).warnings


@pytest.mark.parametrize("geometry", GEOMETRIES)
@pytest.mark.parametrize(
    ("probe", "cause"),
    [
        (HUYGENS.turned(np.diag([1, -1, -1])), "faces 180 deg away"),
        (HUYGENS.turned(FACE_X), "faces 90 deg away"),
        (point((1, -1j, 0), (1j, 1, 0)), "circularly polarised"),
    ],
)
def test_a_probe_that_cannot_work_is_refused(geometry, probe, cause):
    with pytest.raises(InputError, match=cause):
        outcome(geometry, probe.table())


@pytest.mark.parametrize(
    ("probe", "doubt"),
    [
        (point((1, -0.85j, 0), (0.85j, 1, 0)), "axial ratio 1.4 dB"),
        (point((0.3, 0, 1)), "11 dB below its peak along +z"),
        (point((0.6, 0, -0.8), (0, 1, 0)), "faces 53 deg away"),
    ],
)
def test_a_doubtful_probe_is_warned_of(probe, doubt):
    assert doubt in outcome("spherical", probe.table())[1]


@pytest.mark.parametrize("name", PROBES)
def test_dipoles_pass(name):
    assert "probe" not in outcome("planar", PROBES[name].table())[1]


@pytest.mark.parametrize("step_deg", [1, 5, 15])
@pytest.mark.parametrize("phi_deg", [[0, 90], TURN])
def test_other_conventions_are_refused(step_deg, phi_deg):
    table = HUYGENS.table(np.arange(0, 181, step_deg), phi_deg)
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    a, b = table.e_theta, table.e_phi
    ludwig = with_fields(table, a * cos - b * sin, a * sin + b * cos)
    table = HUYGENS.table(np.arange(-180, 181, step_deg), phi_deg[:24])
    sign = np.where(table.theta_deg < 0, -1, 1)[:, None]
    for wrong in (ludwig, with_fields(table, table.e_theta * sign, table.e_phi * sign)):
        with pytest.raises(InputError, match=r"discontinuous.*Ludwig 3.*negative theta"):
            as_probe(wrong)


@pytest.mark.parametrize("geometry", GEOMETRIES[:2])
@pytest.mark.parametrize(("count", "is_poor"), [(3, True), (6, False)])
def test_a_broad_beam_on_a_wide_scan_is_warned_of(geometry, count, is_poor):
    antenna, second = array(count, taper=0 if is_poor else 2), LINE
    if geometry == "cylindrical":
        antenna, second = antenna.turned(FACE_X), TURN
    scan = measure(geometry, antenna, HUYGENS, LINE, second, 3, height=count / 2)
    theta = np.arange(181)
    found = nfrange.transform(scan, "huygens", theta, TURN)
    true = np.array(antenna.far(theta[:, None], TURN)) * found.valid[0]
    fields = found.e_theta[0] * found.valid[0], found.e_phi[0] * found.valid[0]
    assert (error_db(fields, true) > -30) == is_poor
    assert ["rim of the valid region" in text for text in found.warnings] == [True] * is_poor


def test_a_plane_and_its_report_stay_in_ludwig_3():
    scan = measure("planar", array(8, 60, 30), HUYGENS, LINE + 5, LINE + 3, 2)
    found = nfrange.transform(scan, "huygens", figures="all")
    assert found.results[0]["peak_theta_deg"] > 52
    assert found.results[0]["cross_polar_basis"] == "ludwig3, 0 deg"
    assert found.results[0]["cross_polar_db"] < -30
    assert Beam(found).polarisation == "linear, 0° from x towards y (Ludwig 3)"
