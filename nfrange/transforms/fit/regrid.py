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
# Shares of the samples' power: the error that the correction may leave, and the least and the most
# that its fit may leave. The smaller the correction, the rougher the fit may be.
_ERROR, _FINEST, _ROUGHEST, _MOST_STEPS = 1e-9, 1e-8, 1e-4, 150


def needs_whole_probe(scan: Scan, probe: Probe) -> bool:
    """Tells whether a sphere should be corrected for its probe's parts outside μ = ±1."""
    return len(scan.chi_deg) == 2 and _higher_orders(scan, probe) > _WORTH_CORRECTING


def _higher_orders(scan: Scan, probe: Probe) -> float:
    """Their share of the probe's response, or 0 where modes cannot be fitted."""
    frequency_hz, radius_m = float(scan.frequency_hz[0]), scan.antenna.radius_m
    k = wavenumber(frequency_hz)
    if k * radius_m > MOST_ORDER or k * (scan.distance_m - radius_m) < np.pi:
        return 0.0
    near = probe.at_distance(frequency_hz, scan.distance_m, radius_m)
    if len((operator := ProbeOperator.of(near, frequency_hz)).mu) == 2:
        return 0.0
    response = operator.response(k * scan.distance_m, math.ceil(k * radius_m) + 1)
    return share_outside_first_order(response)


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
    nominal = scan.points
    moves = k * (true.position_m - nominal.position_m), true.pol - nominal.pol
    size = _higher_orders(scan, probe) + float(np.mean(np.square(moves).sum(axis=(0, 2))))
    enough = min(max(_ERROR / (size or 1.0), _FINEST), _ROUGHEST)
    solver = replace(model.iterative(_areas(scan)), enough=enough, most=_MOST_STEPS, good=_ROUGHEST)
    solution = solver.solve(scan.samples[0])
    whole = ProbeOperator.of(model.probe, frequency_hz)
    first_order = ProbeOperator(whole.mu[:2], whole.coefficients[:, :2])
    wanted = ModeCoupling(sphere, first_order, k, nominal)
    change = wanted.forward(solution.unknowns) - model.coupling.forward(solution.unknowns)
    return scan.values[0] + change.reshape(scan.values[0].shape), solution.converged


def _areas(scan: Scan) -> FloatArray:
    theta = np.radians(scan.surface.first)
    rings = np.maximum(np.sin(theta), (theta[1] - theta[0]) / 8)
    return np.broadcast_to(rings[:, None], scan.values[0].shape).ravel()
