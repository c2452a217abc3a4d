"""The waveguide model, against full-wave results to which it was not fitted."""

import csv
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

import nfrange
from nfrange.analysis.gain import probe_efficiency
from nfrange.physics import SPEED_OF_LIGHT_M_S
from nfrange.probes import as_probe
from nfrange.probes.waveguide import WAVEGUIDES
from nfrange.transforms.spherical.response import power_outside_first_order
from nfrange_simulators.chamber.grid import simulate_scan
from nfrange_simulators.chamber.waveguide import SimulatedWaveguide
from tests.simulators.chamber.jobs import F, error_db, job

with (Path(__file__).parents[1] / "full_wave/held-out.csv").open(encoding="utf-8") as file:
    HELD_OUT = {
        run: np.array([row[1:] for row in rows], float).reshape(3, -1, 8)
        for run, rows in groupby(list(csv.reader(file))[1:], lambda row: row[0])
    }
STANDARD = [run for run in HELD_OUT if run in WAVEGUIDES]
THETA, PHI = (one.ravel() for one in np.meshgrid(np.arange(0, 61, 10), np.arange(0, 91, 15)))


def db(value):
    return 20 * np.log10(np.abs(value))


def band(name):
    return 1e9 * np.linspace(*WAVEGUIDES[name][2:], 3)


class Comparison:
    """Of a probe with a true field [component, direction], whose first direction is boresight."""

    def __init__(self, probe, frequency_hz, theta, phi, true):
        def co(field):
            return field[0] * np.cos(np.radians(phi)) - field[1] * np.sin(np.radians(phi))

        field = np.array(probe.field(frequency_hz, theta, phi))
        ratio = co(field) / co(true)
        self.gain_db = abs(db(ratio[0]))
        self.pattern_db = np.abs(db(ratio / ratio[0]))[theta <= 60].max()
        self.field_db = error_db(field / ratio[0], true)
        self.gain_sigmas = self.gain_db / probe.gain_doubt_db
        off = theta > 0
        missed = np.log(ratio / ratio[0])[off]
        others = [co(other.field(frequency_hz, theta, phi)) for other in probe.doubts()]
        doubts = np.log(others / co(field))[:, off]
        self.sigmas = np.array(
            [
                abs(part(missed)) / np.linalg.norm(part(doubts), axis=0)
                for part in (np.real, np.imag)
            ]
        )
        """[level or phase, direction]"""


def held_out(run):
    name = "WR-" + run.split("-")[1]
    for rows in HELD_OUT[run]:
        frequency_hz = rows[0, 0] * SPEED_OF_LIGHT_M_S / (0.0254 * WAVEGUIDES[name][0])
        true = (rows[:, 4::2] + 1j * rows[:, 5::2]).T
        yield as_probe(name), frequency_hz, rows[:, 2], rows[:, 3], true


@pytest.mark.parametrize("name", STANDARD)
def test_sizes_and_frequencies_that_were_not_fitted(name):
    for case, rows in zip(held_out(name), HELD_OUT[name], strict=True):
        found = Comparison(*case)
        assert found.gain_db < 0.1
        assert found.pattern_db < 0.15
        assert found.field_db < -36
        assert as_probe(name).reflection(case[1]) == pytest.approx(rows[0, 1], abs=0.01)


@pytest.mark.parametrize("run", ["WR-90-thin", "WR-90-collar"])
def test_a_ground_tip_and_an_absorber_collar_are_within_its_doubts(run):
    found = [Comparison(*case) for case in held_out(run)]
    assert max(one.gain_sigmas for one in found) < 2
    assert 0.5 < max(one.sigmas.max() for one in found) < 2


@pytest.mark.parametrize(("frequency_hz", "most_db"), [(8.2e9, 0.5), (10e9, 0.5), (12.4e9, 0.9)])
def test_a_wr90_computed_elsewhere(shared, frequency_hz, most_db):
    rows = np.loadtxt(shared / "cases/waveguide-probe/wr90.csv", delimiter=",", skiprows=1)
    rows = rows[(rows[:, 0] == frequency_hz) & (rows[:, 1] <= 80)]
    true = (rows[:, 3::2] + 1j * rows[:, 4::2]).T
    found = Comparison(as_probe("WR-90"), frequency_hz, rows[:, 1], rows[:, 2], true)
    assert found.gain_db < 0.4
    assert found.pattern_db < most_db
    assert found.gain_sigmas < 2
    assert found.sigmas.max() < 2.5
    assert found.sigmas[:, rows[rows[:, 1] > 0, 1] >= 20].max() < 2


@pytest.mark.parametrize("name", WAVEGUIDES)
def test_it_radiates_what_it_does_not_reflect(name):
    probe = as_probe(name)
    assert not probe.check_covers(band(name))
    for frequency_hz in band(name):
        accepted = 1 - probe.reflection(frequency_hz) ** 2
        # A little runs back along the outside of the guide, into the absorber.
        assert 0.95 < probe_efficiency(probe, frequency_hz) / accepted < 1
        boresight = probe.field(frequency_hz, 0, 0)[0]
        assert abs(np.angle(boresight)) < 1e-12
        assert 5 < db(boresight) < 9


@pytest.mark.parametrize("name", WAVEGUIDES)
def test_the_simulated_guide_is_another_one_within_its_doubts(name):
    for frequency_hz in band(name):
        true = np.array(SimulatedWaveguide(name).far_field(frequency_hz, THETA, PHI))
        found = Comparison(as_probe(name), frequency_hz, THETA, PHI, true)
        assert found.gain_sigmas < 2
        assert found.sigmas.max() < 2
        assert found.field_db > -55


@pytest.mark.parametrize("name", ["WR-2300", "WR-90", "WR-10"])
def test_its_doubts_keep_the_boresight_and_are_band_limited(name):
    probe, frequency_hz = as_probe(name), band(name)[1]
    doubts = probe.at_distance(frequency_hz, 1.0, 0.1).doubts()
    assert 3 <= len(doubts) <= 4
    for other in doubts:
        np.testing.assert_allclose(*(one.field(frequency_hz, 0, 0) for one in (other, probe)))
        fields = (np.array(one.field(frequency_hz, THETA, PHI)) for one in (other, probe))
        assert -40 < error_db(*fields) < -12
        # Round a great circle, so that a step at either pole would show.
        spectrum = np.abs(np.fft.fft(other.field(frequency_hz, np.arange(0, 360, 5), 25)))
        order = other.order(frequency_hz)
        assert spectrum[:, order + 1 : -order].max() < 1e-10
        behind = np.array(other.field(frequency_hz, 180, [0, 90]))
        assert behind[0, 0] == pytest.approx(behind[1, 1])


def scan_of(geometry, distance):
    x, phi = np.arange(-25, 26) * 0.014, np.arange(0, 360, 6.0)
    axes = {"planar": (x, x), "cylindrical": (x, phi), "spherical": (np.arange(0, 181, 6.0), phi)}
    return simulate_scan(job(geometry, distance), "WR-90", *axes[geometry])


@pytest.mark.parametrize(
    ("geometry", "distance", "theta"),
    [("planar", "60 mm", np.arange(0, 51, 5)), ("cylindrical", "100 mm", np.arange(60, 121, 5))],
)
def test_the_simulated_guides_true_pattern_corrects_its_scan(geometry, distance, theta):
    scan, chamber = scan_of(geometry, distance)
    true = np.array(chamber.true_far_field(F, theta[:, None], PHI[::7]))
    errors = []
    for probe in (SimulatedWaveguide("WR-90").pattern([F]), "WR-90"):
        pattern = nfrange.transform(scan, probe, theta, PHI[::7], gain="direct")
        errors.append(error_db(np.array([pattern.e_theta[0], pattern.e_phi[0]]), true))
    assert errors[0] < -60 < -40 < errors[1] < -26


def test_a_named_guide_has_higher_orders_that_a_sphere_does_not_warn_of():
    scan, _ = scan_of("spherical", "110 mm")
    table = SimulatedWaveguide("WR-90").pattern([F])
    assert min(power_outside_first_order(as_probe(one), F) for one in ("WR-90", table)) > 1e-3
    assert nfrange.transform(scan, "WR-90", 0, 0).notices == ()
    assert nfrange.transform(scan, table, 0, 0).notices == ()
    for probe, codes in (("WR-90", []), (table, ["probe_higher_order"])):
        uncorrected = nfrange.transform(scan, probe, 0, 0, solver="fft")
        assert [one.code for one in uncorrected.notices] == codes
