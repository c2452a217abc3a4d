"""Corrects a grid's samples for what its FFT transform cannot take.

A fit gives what the probe read at its true poses, and what the transform expects at the nominal
ones. Only their difference is added. So noise, echoes and all else that the fit does not explain
stay in the samples, for the filters and the budget to find.
"""

import math
from dataclasses import replace

import numpy as np

from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.physics import ComplexArray, FloatArray, wavenumber
from nfrange.probes import Probe
from nfrange.transforms.fit.model import MOST_ORDER, Model, Region
from nfrange.transforms.fit.modes import ModeCoupling, Sphere
from nfrange.transforms.spherical.correction import share_outside_first_order
from nfrange.transforms.spherical.grid import SphereGrid
from nfrange.transforms.spherical.response import ProbeOperator

# Of the probe's response to any of the antenna's modes, in power.
_WORTH_CORRECTING = 1e-6
# The correction is itself small, so the fit may stop at this share of the power.
_ENOUGH, _MOST_STEPS = 1e-8, 150


def needs_whole_probe(scan: Scan, probe: Probe) -> bool:
    """Tells whether a sphere should be corrected for its probe's parts outside μ = ±1."""
    frequency_hz, radius_m = float(scan.frequency_hz[0]), scan.antenna.radius_m
    k, gap_m = wavenumber(frequency_hz), scan.distance_m - radius_m
    if len(scan.chi_deg) < 2 or k * radius_m > MOST_ORDER or k * gap_m < 2 * np.pi:
        return False
    operator = ProbeOperator.of(
        probe.at_distance(frequency_hz, scan.distance_m, radius_m), frequency_hz
    )
    if len(operator.mu) == 2:
        return False
    response = operator.response(k * scan.distance_m, math.ceil(k * radius_m) + 1)
    return share_outside_first_order(response) > _WORTH_CORRECTING


def by_sources(scan: Scan, probe: Probe, true: Points) -> tuple[ComplexArray, bool]:
    """Gives one frequency's samples at the nominal poses, and whether the fit converged."""
    model = Model(Region.of(scan, true), true, probe, float(scan.frequency_hz[0]))
    solution = model.solver.solve(scan.samples[0])
    wanted = model.coupling_at(scan.points).forward(solution.unknowns)
    change = wanted - model.coupling.forward(solution.unknowns)
    return scan.values[0] + change.reshape(scan.values[0].shape), solution.converged


def by_modes(scan: Scan, probe: Probe, true: Points) -> tuple[ComplexArray, bool]:
    """Likewise, as the probe's μ = ±1 part alone would have read them."""
    frequency_hz, grid = float(scan.frequency_hz[0]), SphereGrid.from_axes(*scan.axes.values())
    k, radius_m = wavenumber(frequency_hz), scan.antenna.radius_m
    sphere = Sphere(k * radius_m, most_n=grid.order, most_m=grid.max_m)
    model = Model(Region(radius_m), true, probe, frequency_hz, sphere)
    solver = replace(model.iterative(_areas(scan)), enough=_ENOUGH, most=_MOST_STEPS, good=1e-4)
    solution = solver.solve(scan.samples[0])
    whole = ProbeOperator.of(model.probe, frequency_hz)
    first_order = ProbeOperator(whole.mu[:2], whole.coefficients[:, :2])
    wanted = ModeCoupling(sphere, first_order, k, scan.points)
    change = wanted.forward(solution.unknowns) - model.coupling.forward(solution.unknowns)
    return scan.values[0] + change.reshape(scan.values[0].shape), solution.converged


def _areas(scan: Scan) -> FloatArray:
    theta = np.radians(scan.surface.first)
    rings = np.maximum(np.sin(theta), (theta[1] - theta[0]) / 8)
    return np.broadcast_to(rings[:, None], scan.values[0].shape).ravel()
