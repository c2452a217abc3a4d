"""What is drawn, against fields known in closed form."""

import numpy as np
import pytest

from nfrange import write_pattern, write_scan
from nfrange.analysis.beam import Beam
from nfrange.analysis.cuts import Cuts
from nfrange.analysis.interpolation import interpolator
from nfrange.analysis.peak import Peak
from nfrange.data.scan import Scan
from nfrange.physics import wavenumber
from nfrange.report.figure import styled
from nfrange.report.plots import KINDS
from nfrange.report.source import open_lone_pattern
from tests.formats.examples import dipole, dipole_pattern, directions, pattern_of, span

THETA, PHI = span(0, 180, 3), span(0, 357, 3)


def beam_towards(theta_deg, phi_deg, moment=(1, 0, 0)):
    centre = directions([theta_deg], [phi_deg])[0][:, 0, 0]
    lobe = np.exp(30 * (np.tensordot(centre, directions(THETA, PHI)[0], 1) - 1))
    return pattern_of(dipole(THETA, PHI, moment, (0, 0, 0)) * lobe, THETA, PHI)


def brightest(folder, kind, pattern, scan=None):
    """Where the first panel's map is greatest, in the units of its axes."""
    write_pattern(pattern, folder / "far.h5")
    if scan:
        write_scan(scan, folder / "near.h5")
    (sheet,) = open_lone_pattern(folder / "far.h5", scan and folder / "near.h5").choose((), ())
    with styled():
        image = KINDS[kind].draw(sheet).figure.axes[0].images[0]
    shown, (left, right, bottom, top) = image.get_array(), image.get_extent()
    up, across = (np.array(np.unravel_index(shown.argmax(), shown.shape)) + 0.5) / shown.shape
    return left + across * (right - left), bottom + up * (top - bottom)


@pytest.mark.parametrize("peak", [(0, 0), (17, 231), (96, 5), (170, 40)])
def test_the_plotted_cuts_are_the_true_field(peak):
    beam = Beam(dipole_pattern(THETA, PHI))
    beam.cuts = Cuts(Peak(*peak, 1.0, True))
    traces = beam.traces
    assert len(traces) == 2
    for trace in traces:
        true = dipole(trace.theta_deg[::9], trace.phi_deg[::9]).diagonal(axis1=1, axis2=2)
        np.testing.assert_allclose(trace.fields[:, ::9], true, atol=1e-4)
        assert np.ptp(trace.angle_deg) == 360


def test_the_edge_of_a_blind_region_does_not_ring_into_the_valid_one():
    theta = span(0, 90, 1)
    seen = np.broadcast_to(theta[:, None] <= 60, (len(theta), len(PHI)))
    smooth = interpolator(pattern_of(dipole(theta, PHI) * seen, theta, PHI, valid=seen[None]))
    between = np.arange(55, 65, 0.2)
    *fields, valid = smooth.at(between, np.full(50, 31.0))
    assert list(valid) == list(between < 60.5)
    np.testing.assert_allclose(fields, dipole(between, [31])[..., 0] * valid, atol=0.01)


def test_a_grid_that_does_not_resolve_the_field_is_not_interpolated():
    beam = Beam(pattern_of(dipole(THETA, PHI, offset_rad=(50, 0, 0)), THETA, PHI))
    assert beam.smooth is None
    assert len(beam.traces[0].angle_deg) == 2 * len(THETA) - 1
    assert interpolator(dipole_pattern(THETA, span(0, 270, 90))) is None


@pytest.mark.parametrize(
    ("moment", "name", "cross_db"),
    [
        ((1, -0.8j, 0), "right-hand circular", 20 * np.log10(0.2 / 1.8)),
        ((1, 0.8j, 0), "left-hand circular", 20 * np.log10(0.2 / 1.8)),
        ((0.1j, 1, 0), "linear, 90°", -20),
    ],
)
def test_the_co_polar_part_is_the_antennas_own(moment, name, cross_db):
    beam = Beam(beam_towards(0, 0, moment))
    assert beam.polarisation.startswith(name)
    at_peak = beam.along(beam.traces[0])[:, beam.traces[0].angle_deg == 0]
    np.testing.assert_allclose(at_peak.ravel(), [0, cross_db], atol=1e-6)


@pytest.mark.parametrize(
    ("peak", "moment", "place"),
    [
        ((30, 90), (1, 0, 0), (0, 30)),
        ((165, 180), (0, 1, 0), (-15, 0)),
        ((90, 21), (0, 0, 1), (21, 90)),
    ],
)
def test_a_map_has_the_beam_where_it_points(tmp_path, peak, moment, place):
    assert brightest(tmp_path, "maps", beam_towards(*peak, moment)) == pytest.approx(place, abs=1)


def test_a_planes_maps_have_a_spot_and_its_wave_where_they_are(tmp_path):
    x_m, y_m = np.arange(-20, 21) * 0.01, np.arange(-15, 16) * 0.012
    x, y = np.meshgrid(x_m, y_m, indexing="ij")
    spot = np.exp(-((x - 0.05) ** 2 + (y + 0.024) ** 2) / 0.003)
    values = [[spot * np.exp(-1j * wavenumber(1e10) * (0.5 * x - 0.2 * y)), 0 * x]]
    scan = Scan.from_arrays(
        "planar",
        frequency_hz=[1e10],
        x_m=x_m,
        y_m=y_m,
        values=values,
        distance_m=0.1,
        aut_radius_m=0.1,
    )
    pattern = beam_towards(0, 0)
    assert brightest(tmp_path, "near-field", pattern, scan) == pytest.approx((50, -24))
    assert brightest(tmp_path, "spectrum", pattern, scan) == pytest.approx((0.5, -0.2), abs=0.01)
