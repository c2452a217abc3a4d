from dataclasses import replace

import numpy as np
import pytest

from nfrange.errors import InputError
from nfrange.probes import as_probe, is_builtin
from tests.transforms.sources import FREQUENCY_HZ, PROBES, SQUINTED, Dipoles, error_db

THETA, PHI = np.random.default_rng(1).uniform(-180, 180, (2, 300))
FRONT = THETA / 2


def misfit_db(table, source=SQUINTED, theta=THETA):
    return error_db(as_probe(table).field(FREQUENCY_HZ, theta, PHI), source.far(theta, PHI))


@pytest.mark.parametrize("name", PROBES)
def test_ideal_probes_are_lossless_dipoles(name):
    assert misfit_db(name, PROBES[name]) < -250


def test_names():
    assert all(map(is_builtin, ["wr90", "WR-3.4", "Huygens"]))
    assert not is_builtin("WR-91")
    with pytest.raises(InputError, match=r"WR-91.*WR-90"):
        as_probe("WR-91")


def test_waveguide_is_band_limited_over_the_whole_sphere():
    probe, table = as_probe("WR-90"), SQUINTED.table()
    e_theta, e_phi = probe.field(12e9, table.theta_deg[:, None], table.phi_deg)
    fitted = as_probe(replace(table, e_theta=e_theta[None], e_phi=e_phi[None]))
    assert error_db(fitted.field(FREQUENCY_HZ, THETA, PHI), probe.field(12e9, THETA, PHI)) < -180
    assert fitted.order(FREQUENCY_HZ) <= probe.order(12e9) + 1


def test_waveguide_out_of_band():
    probe = as_probe("WR-90")
    with pytest.raises(InputError, match=r"cut off below 6\.557 GHz"):
        probe.check_covers([10e9, 6.5e9])
    assert "outside its band" in probe.check_covers([7e9])[0]
    assert all(np.isfinite(probe.field(f, THETA, PHI)).all() for f in (6.56e9, 40e9))


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (np.arange(0, 181, 10), np.arange(0, 361, 10)),
        (np.arange(-180, 181, 10), np.arange(0, 180, 10)),
        (np.arange(0, 360, 10), np.arange(0, 181, 10)),
        (np.arange(2.5, 180, 5), np.arange(-180, 180, 8)),
        (np.r_[0:60:2, 60:181:6], np.r_[0:90:5, 90:360:10]),
    ],
)
def test_any_layout_is_interpolated_exactly(theta, phi):
    table = SQUINTED.table(theta, phi)
    assert misfit_db(table) < -170
    assert not as_probe(table).warnings


def test_noise_is_left_out_of_high_orders():
    table = SQUINTED.table()
    noise = 1e-3 * np.random.default_rng(2).normal(size=(2, *table.e_phi.shape))
    table = replace(table, e_theta=table.e_theta + noise[0], e_phi=table.e_phi + noise[1])
    assert as_probe(table).order(FREQUENCY_HZ) <= 8
    assert misfit_db(table) < -60


@pytest.mark.parametrize("theta", [np.arange(0, 181, 5), np.arange(-180, 180, 5)])
def test_two_cuts_define_a_first_order_probe(theta):
    yagi = Dipoles(
        np.array([[0, 0, 0], [0, 0, -0.25]]), np.array([[1, 0, 0], [1j, 0, 0]]), np.zeros((2, 3))
    )
    table = yagi.table(theta, [0, 90])
    assert misfit_db(table, yagi) < -170
    assert "first-order" in as_probe(table).warnings[0]


def test_too_coarse_a_table_is_warned_of():
    table = SQUINTED.table(np.arange(0, 181, 45), np.arange(0, 360, 45))
    assert "too coarse" in as_probe(table).warnings[0]


def test_front_half():
    whole = SQUINTED.table()
    front = whole.valid & (whole.theta_deg <= 90)[:, None]
    for table in (
        SQUINTED.table(np.arange(0, 91, 5)),
        replace(whole, e_theta=whole.e_theta * front, e_phi=whole.e_phi * front),
        replace(whole, valid=front),
    ):
        assert misfit_db(table, theta=FRONT) < -55
        assert misfit_db(table) < -6
        assert "ends at theta = 90" in as_probe(table).warnings[0]


def test_frequencies_are_interpolated_through_a_turning_phase():
    table = SQUINTED.table()
    factor = np.array([1, 1.2 * np.exp(-2j)])[:, None, None]
    probe = as_probe(
        replace(
            table,
            frequency_hz=np.array([1e9, 2e9]),
            e_theta=table.e_theta * factor,
            e_phi=table.e_phi * factor,
            valid=np.repeat(table.valid, 2, axis=0),
        )
    )
    true = SQUINTED.scaled(1.05 * np.exp(-0.5j)).far(THETA, PHI)
    assert error_db(probe.field(1.25e9, THETA, PHI), true) < -170
    assert "doubtful" in probe.check_covers([1.25e9])[0]
    with pytest.raises(InputError, match=r"covers 1 GHz to 2 GHz, not 2\.1 GHz"):
        probe.check_covers([2.1e9])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (SQUINTED.table(phi_deg=[0, 180]), "too little of phi"),
        (SQUINTED.table(theta_deg=[80, 90, 100]), "too few"),
        (SQUINTED.scaled(0).table(), "too few"),
        (SQUINTED.scaled(np.nan).table(), "not finite"),
    ],
)
def test_useless_tables_are_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        as_probe(table)
