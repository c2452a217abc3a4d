"""Ordinary antennas on which a budget may go wrong. The truth is inside, or there is no interval.

Every true figure is a direct sum over the array's elements.
"""

import math
from dataclasses import replace

import numpy as np
import pytest

import nfrange
from nfrange.config.budget import Tolerances
from nfrange.runs.job import example
from nfrange_simulators.chamber.waveguide import SimulatedWaveguide
from tests.jobs import nfrange as command
from tests.jobs import nfrange_json, served, write_job
from tests.ranges import TO_X, WAVELENGTH, F, Setup, array, assessed, example_tolerances, unit

TRUE_S21 = {"gain": "direct", "calibrated": True}


def decibels(ratio):
    return 10 * math.log10(ratio)


def directivity(antenna, theta_deg=0, phi_deg=0):
    return decibels(antenna.top(unit(theta_deg, phi_deg))[1] / antenna.mean_level())


def highest_in_cuts(antenna, most_deg, beyond_deg):
    """Of a broadside beam, between two angles."""
    theta = np.arange(beyond_deg, most_deg, 0.05)[:, None]
    return decibels(antenna.level(unit(theta, [0, 90])).max() / antenna.level(unit(0, 0)))


def holds(figure, true):
    assert figure.lower_db <= true <= figure.upper_db, (true, figure)


def codes(scan, **options):
    return {notice.code for notice in nfrange.transform(scan, **options).notices}


@pytest.fixture(params=["simulated", "computed elsewhere"], scope="module")
def real_wr90(request):
    """A probe for the chamber that the product's model was not fitted to."""
    if request.param == "simulated":
        return SimulatedWaveguide("WR-90").pattern([F])
    path = request.getfixturevalue("shared") / "cases/waveguide-probe/wr90.csv"
    return nfrange.read_pattern(path, frequency_hz=F)


def through_wr90(setup, probe, **simulation):
    """The budget with the probe named by its size, and its exact gain."""
    gain_dbi = decibels(abs(probe.e_theta[0, 0, 0]) ** 2 + abs(probe.e_phi[0, 0, 0]) ** 2)
    scan = setup.scan(probe, **simulation)
    return assessed(scan, probe="WR-90", probe_gain=f"{gain_dbi} dBi", **TRUE_S21)


def test_a_real_waveguide_and_a_beam_steered_in_its_h_plane(real_wr90):
    antenna = array(12, 12, steer=(45, 90))
    found = through_wr90(Setup("planar", antenna, 3, 70), real_wr90, cable={"gain": "-1.549 dB"})
    holds(found.gain, directivity(antenna, 45, 90) - 1.549)
    top = antenna.top(unit(45, 90))[0]
    pointed = unit(found.pointing.theta_deg, found.pointing.phi_deg)
    assert math.degrees(math.acos(top @ pointed)) < found.pointing.expanded_deg < 0.5


def test_a_real_waveguide_and_sidelobes(real_wr90):
    antenna = array(12, 12)
    found = through_wr90(Setup("planar", antenna, 3, 70), real_wr90)
    holds(found.sidelobe, highest_in_cuts(antenna, 70, 17))
    holds(found.peak_sidelobe, highest_in_cuts(antenna, 70, 17))


def test_a_real_waveguide_and_circular_polarisation(real_wr90):
    antenna = array(12, 12, steer=(45, 90), polarisation=(1, 1j))
    found = through_wr90(Setup("planar", antenna, 3, 70), real_wr90)
    assert found.axial_ratio.value_db < 0.6
    holds(found.axial_ratio, 0)


@pytest.fixture
def lossy_cables(tmp_path):
    tables = {"processing": {"gain": "direct"}, "limits": {"min_gain": "5 dBi"}}
    return write_job(tmp_path, "spherical", simulation={"cable": {"gain": "-6 dB"}}, **tables)


def test_direct_gain_without_a_through_has_no_interval_and_no_verdict(lossy_cables, tmp_path):
    (notice,) = (n for n in nfrange.plan(lossy_cables).warnings if n.code == "gain_uncalibrated")
    assert "through" in notice
    run = nfrange.run(lossy_cables, tmp_path / "run", dry_run=True)
    for result in run.results:
        gain, (check,) = result.uncertainty.gain, result.checks
        assert (gain.expanded_db, gain.lower_db, gain.upper_db) == (None, None, None)
        assert "no through" in gain.withheld
        assert "±" not in result.uncertainty.headline
        assert (check.verdict, check.reason) == ("inconclusive", gain.withheld)
        holds(result.uncertainty.directivity, result.true_directivity_dbi)
    assert run.reprocess(calibrated=True).results[0].uncertainty.gain.expanded_db < 0.2


def test_a_through_can_be_rehearsed_on_served_simulators(lossy_cables, tmp_path):
    through = tmp_path / "through.s2p"
    with served(lossy_cables, 1000) as job:
        found = nfrange_json("through", job, "--pad", "30 dB", "--out", through)
        command("run", job, "--out", tmp_path / "run")  # The antennas are back.
    assert found["levels_db"] == pytest.approx([-36] * len(found["levels_db"]), abs=0.01)
    assert found["warnings"] == []
    for result in nfrange.Run.open(tmp_path / "run").reprocess(through=through).results:
        holds(result.uncertainty.gain, result.true_directivity_dbi)


def test_a_through_that_was_read_over_the_air_is_doubted(lossy_cables, tmp_path):
    with served(lossy_cables, 1000) as job:
        range_ = job.with_name("range.toml")  # Without this table, it is a real range.
        range_.write_text(range_.read_text("utf-8").partition("[simulated]")[0], "utf-8")
        done = command("through", job, "--pad", "40 dB", "--out", tmp_path / "air.s2p", input="")
    assert "join them" in done.stderr
    assert "which cables cannot" in done.stderr
    scan = Setup("spherical", array(3, 3), 10, 180).scan()
    scan = replace(scan, frequency_hz=np.array([3e9]))
    assert "through_gains" in codes(scan, gain="direct", through=tmp_path / "air.s2p")


def test_a_grating_lobe_outside_the_cuts_fails_the_limit(tmp_path):
    antenna = array(10, 10, pitch=0.75, edge=0.15, steer=(30, 45))
    scan = Setup("spherical", antenna, 12, 180).scan()
    limits = {"max_sidelobe": "-15 dB"}
    tolerances = example("spherical") / "range.toml"
    run = nfrange.Run.from_scan(scan, tmp_path / "run", tolerances=tolerances, limits=limits)
    (result,) = run.results
    lobe = result.peak_sidelobe
    top, level = antenna.top(unit(81, 160 if lobe.phi_deg < 225 else 290))
    true_db = decibels(level / antenna.top(unit(30, 45))[1])
    assert lobe.level_db == pytest.approx(true_db, abs=0.01)
    assert true_db > -6
    assert unit(lobe.theta_deg, lobe.phi_deg) @ top > math.cos(math.radians(0.2))
    holds(result.uncertainty.peak_sidelobe, true_db)
    assert result.checks[0].verdict == "fail"


PANEL = array(2, 10, pitch=(0.5, 0.85), polarisation=(0, 1), steer=(10, 270)).turned(TO_X)


@pytest.mark.parametrize(
    ("setup", "beam"),
    [
        (Setup("cylindrical", PANEL, 5, 50), (100, 0)),
        (Setup("planar", array(20, 20, pitch=0.7, steer=(30, 0)), 3, 45), (30, 0)),
        (Setup("planar", array(16, 16, pitch=0.7, edge=0.1, steer=(30, 0)), 12, 42), (30, 0)),
        (Setup("planar", array(12, 12, steer=(60, 0)), 3, 70), (60, 0)),
        (Setup("planar", array(12, 12, back_db=10), 3, 60), (0, 0)),
        (Setup("spherical", array(6, 6, back_db=10), 10, 140), (0, 0)),
    ],
)
def test_directivity_when_power_leaves_the_scan(setup, beam):
    found, true = assessed(setup.scan()).directivity, directivity(setup.antenna, *beam)
    assert found.value_db - true > 0.3
    if found.withheld:
        assert "leaves the scan" in found.withheld or "valid region" in found.withheld
    else:
        holds(found, true)
        assert found.upper_db - found.value_db < 0.3


def test_a_plane_s_directivity_is_narrowed_by_a_declaration_or_by_the_gain():
    setup = Setup("planar", array(10, 10, edge=0.1), 3, 65)
    scan, true = setup.scan(), directivity(setup.antenna)
    assert assessed(scan).directivity.expanded_db > 0.97
    for options in ({"unscanned_power": "-20 dB"}, TRUE_S21):
        found = assessed(scan, **options).directivity
        holds(found, true)
        assert found.expanded_db < 0.2


def test_a_gain_above_the_directivity_needs_an_amplifier_to_be_declared():
    setup = Setup("planar", array(6, 6, back_db=10), 3, 65)
    scan, true = setup.scan(cable={"gain": "10 dB"}), directivity(setup.antenna)
    assert "active" in assessed(scan, **TRUE_S21).gain.withheld
    found = assessed(scan, active=True, **TRUE_S21)
    holds(found.gain, true + 10)
    holds(found.directivity, true)


def test_no_figure_has_an_interval_without_a_valid_region():
    setup = Setup("planar", array(12, 12), 3)
    found = assessed(setup.scan(axes=(setup.axes()[0], np.array([-0.0005, 0.0005]))))
    assert found.doubt == found.directivity.withheld == "the scan has no valid region"
    assert found.directivity.expanded_db is None
    assert found.band("xz").size == 0


def test_a_waveguide_near_an_antenna_that_is_off_centre(real_wr90):
    antenna = array(4, 4).moved([3, 0, 0])
    setup = Setup("spherical", antenna, 7, 180)
    holds(through_wr90(setup, real_wr90).gain, directivity(antenna))
    found = assessed(setup.scan(real_wr90), **TRUE_S21)
    holds(found.gain, directivity(antenna))
    assert "outside mu" in next(term.note for term in found.terms if term.name == "probe_pattern")
    offset_deg, _, lower, upper = found.band("xz")
    peak_deg = found.pointing.theta_deg * math.cos(math.radians(found.pointing.phi_deg))
    level = antenna.level(unit(offset_deg + peak_deg, 0)) / antenna.level(unit(0, 0))
    true = 10 * np.log10(level + 1e-20)
    assert np.mean(((lower <= true) & (true <= upper))[np.abs(offset_deg) < 90]) > 0.9


def test_a_wall_behind_the_antenna():
    antenna = array(6, 6, back_db=35)
    wall = {"level": "-35 dB", "distance": "1.5 m", "wall": "behind-antenna"}
    scan = Setup("spherical", antenna, 1.5 / WAVELENGTH, 180).scan(echo=wall)
    found = assessed(scan).front_to_back
    assert abs(found.value_db - 35) > 1
    holds(found, 35)


LOW_SIDELOBES = Setup("planar", array(20, 20, edge=0.08), 3, 60)


def test_a_periodic_error_of_the_declared_size():
    true, worst = highest_in_cuts(LOW_SIDELOBES.antenna, 60, 13), -100
    for phase_deg in (0, 90):
        ripple = {"axis": "x", "period": "60 mm", "normal": "0.05 mm", "phase": f"{phase_deg} deg"}
        found = assessed(LOW_SIDELOBES.scan(position_error={"ripple": ripple})).peak_sidelobe
        holds(found, true)
        worst = max(worst, found.value_db)
    assert worst > true + 1.5


def test_a_loose_cable():
    scan = LOW_SIDELOBES.scan(cable={"jitter": "5 deg"})
    found = assessed(scan)
    holds(found.peak_sidelobe, highest_in_cuts(LOW_SIDELOBES.antenna, 60, 13))
    assert "loose cable" in next(term.note for term in found.terms if term.name == "random")
    assert codes(scan) == {"unsteady"}


def test_a_phase_that_jumps_between_the_rings_of_a_sphere():
    antenna = array(6, 6)
    scan = Setup("spherical", antenna, 12, 180).scan()
    turn = np.exp(0.2j * (np.arange(scan.values.shape[2]) > 1))[:, None]
    found = assessed(replace(scan, values=scan.values * turn), Tolerances.model_validate({}))
    assert abs(found.directivity.value_db - directivity(antenna)) > 0.1
    holds(found.directivity, directivity(antenna))


def test_a_scan_of_one_rotation_has_no_interval_unless_it_is_vouched_for():
    def first_rotation(setup):
        scan = setup.scan()
        return replace(scan, chi_deg=scan.chi_deg[:1], values=scan.values[:, :1])

    plane = Setup("planar", array(8, 8), 3, 65)
    assert "co_polar" in assessed(first_rotation(plane), **TRUE_S21).gain.withheld
    holds(
        assessed(first_rotation(plane), co_polar=True, **TRUE_S21).gain, directivity(plane.antenna)
    )
    sphere = first_rotation(Setup("spherical", array(4, 4), 8, 180))
    assert "both rotations" in assessed(sphere, co_polar=True).directivity.withheld


def test_the_half_that_the_equatorial_algorithm_leaves_out_is_counted():
    antenna, none = array(6, 6, back_db=20), Tolerances.model_validate({})
    upward, ahead = (
        Setup("spherical", one, 9, 180).scan() for one in (antenna, antenna.turned(TO_X))
    )
    assert "equatorial" in assessed(upward, none, algorithm="equatorial").doubt
    found = assessed(ahead, none, algorithm="equatorial").directivity
    assert found.value_db > directivity(antenna) + 0.03
    holds(found, directivity(antenna))


def test_a_sphere_out_of_alignment():
    antenna = array(7, 6)
    errors = {"theta_zero": "1.5 deg", "axis_intersection": "3 mm"}
    scan = Setup("spherical", antenna, 20, 180).scan(position_error=errors)
    found = assessed(scan, **TRUE_S21)
    assert abs(found.gain.value_db - directivity(antenna)) > 0.3
    holds(found.gain, directivity(antenna))
    holds(found.directivity, directivity(antenna))
    assert "misaligned" in codes(scan)


def test_rows_that_lag(shared):
    scan = nfrange.read_scan(shared / "inputs/two-way-lag.csv")
    (notice,) = nfrange.transform(scan).notices
    assert "±1.4 mm in x" in notice
    found = assessed(scan, example_tolerances("planar"), "dipole")
    assert found.sidelobe.value_db > -31
    holds(found.sidelobe, -32.9)
