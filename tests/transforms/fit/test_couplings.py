"""Each way from the unknowns to the samples, against a direct sum of dipole fields."""

import numpy as np
import pytest

from nfrange.data.points import Points
from nfrange.geometry import GEOMETRIES, Box
from nfrange.probes import as_probe
from nfrange.probes.checks import gauss_legendre
from nfrange.transforms.fit.convolution import Convolution
from nfrange.transforms.fit.model import _ThroughModes
from nfrange.transforms.fit.modes import ModeCoupling, Sphere
from nfrange.transforms.fit.probe_field import ProbeField
from nfrange.transforms.fit.solve import Matrix
from nfrange.transforms.fit.sources import Sources
from nfrange.transforms.fit.synthesis import ModePattern
from nfrange.transforms.spherical.response import ProbeOperator
from tests.transforms.fit.poses import pointed, read, scattered, spiral
from tests.transforms.sources import FREQUENCY_HZ, PROBES, SQUINTED, Dipoles, K, error_db

BOX = Box((1.5, 1.0, 0.4), (0.2, -0.1, 0.3))
RANDOM = np.random.default_rng(1)


def complex_normal(*shape):
    return RANDOM.normal(size=(*shape, 2)) @ [1, 1j]


def as_dipoles(sources, unknowns):
    """The closed form has the other sign for m."""
    moments = sources.moments(unknowns)[0].T
    return Dipoles(sources.at / K, moments[:, :3], -moments[:, 3:])


def check(coupling, unknowns, true, most_db=-80):
    found = coupling.forward(unknowns)
    assert 20 * np.log10(np.abs(found[:, 0] - true).max() / np.abs(true).max()) < most_db
    other = complex_normal(len(true), 2)
    back = coupling.adjoint(other).conj().T @ unknowns
    assert back == pytest.approx(other.conj().T @ found, abs=1e-4 * np.linalg.norm(found))


def on_surface(geometry, first, second, distance):
    poses = GEOMETRIES[geometry].poses_at(first, second, distance)
    return Points.on(poses, np.array([0.0, 90.0])[:, None])


@pytest.mark.parametrize("name", [*PROBES, "squinted"])
def test_a_matrix_of_sources(name):
    probe = PROBES.get(name, SQUINTED)
    field = ProbeField.of(as_probe(name if name in PROBES else probe.table()), FREQUENCY_HZ)
    sources, points = Sources.on(K, BOX), spiral(41, 3.5, wobble_deg=60)
    unknowns = complex_normal(sources.count, 1)
    matrix = Matrix(sources.rows(field, K, points), (len(points), sources.count))
    check(matrix, unknowns, read(as_dipoles(sources, unknowns), probe, points), -90)


@pytest.mark.parametrize("is_round", [False, True])
def test_the_far_field_of_sources(is_round):
    sources = Sources.on(K, Box((1.5, 1.5, 0.4), (0.2, -0.1, 0.3), is_round))
    unknowns, grid = (
        complex_normal(sources.count, 1),
        (np.arange(0, 181.0, 20), np.arange(7.0) * 50),
    )
    true = as_dipoles(sources, unknowns).far(grid[0][:, None], grid[1])
    assert error_db(sources.far_field(unknowns, *grid, 1e-7)[0], true) < -110


@pytest.mark.parametrize(
    "points",
    [
        spiral(301, 5.0, bumps=0.3, wobble_deg=25),
        pointed(spiral(50, 5.0).position_m, spiral(50, 5.0).position_m),
        on_surface(
            "spherical", np.repeat([0.0, 40, 90, 180], 5), np.tile(np.arange(5.0) * 72, 4), 4.0
        ),
    ],
    ids=["robot", "facing away", "sphere"],
)
def test_modes(points):
    antenna, sphere = scattered(np.array([1.2, 1.0, 0.8])), Sphere(K * 0.9)
    cosines, weights = gauss_legendre(sphere.order + 2)
    grid = np.degrees(np.arccos(cosines)), np.arange(40) * 9.0
    field = np.array(antenna.far(grid[0][:, None], grid[1]))
    modes = ModePattern(sphere.order, *grid).adjoint(field * weights[:, None] / 40)
    unknowns = modes[sphere.exists][:, None].astype(complex)
    assert error_db(sphere.far_field(unknowns, *grid, 1e-7)[0], field) < -90
    probe = ProbeOperator.of(as_probe(SQUINTED.table()), FREQUENCY_HZ)
    coupling, true = (
        ModeCoupling(sphere, probe, K, points),
        read(antenna, SQUINTED, points),
    )
    check(coupling, unknowns, true, -76)
    check(Matrix(coupling.rows(), (len(points), sphere.count)), unknowns, true, -76)


def test_sources_through_their_modes():
    sources, points = Sources.on(K, BOX), spiral(200, 5.0)
    unknowns = complex_normal(sources.count, 1)
    probe = ProbeOperator.of(as_probe(SQUINTED.table()), FREQUENCY_HZ)
    true = read(as_dipoles(sources, unknowns), SQUINTED, points)
    check(_ThroughModes(sources, probe, K, points), unknowns, true, -76)


@pytest.mark.parametrize("case", ["plane", "bumpy plane", "cylinder", "round"])
def test_a_convolution(case):
    along, across = RANDOM.uniform(-6, 5, (2, 60))
    if "plane" in case:
        height = 3.2 + RANDOM.uniform(-0.3, 0.3, 60) * (case != "plane")
        points = on_surface("planar", along, across, height)
    else:
        points = on_surface("cylindrical", along, np.arange(60) % 3 * 110.0, 3.5)
    sources = Sources.on(K, Box((1.0, 1.0, 2.0), is_round=True) if case == "round" else BOX)
    unknowns = complex_normal(sources.count, 1)
    field = ProbeField.of(as_probe(SQUINTED.table()), FREQUENCY_HZ)
    coupling = Convolution.suiting(sources, case != "round", K, points).filled(field)
    check(coupling, unknowns, read(as_dipoles(sources, unknowns), SQUINTED, points))
