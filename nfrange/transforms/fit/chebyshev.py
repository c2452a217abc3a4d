"""Interpolation between Chebyshev's nodes."""

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from nfrange.physics import FloatArray


def nodes_between(low: float, high: float, count: int) -> FloatArray:
    """Gives them from `high` down to `low`."""
    return np.asarray((high + low) / 2 + (high - low) / 2 * np.cos(np.linspace(0, np.pi, count)))


def lagrange(nodes: FloatArray, wanted: FloatArray) -> FloatArray:
    """Gives each node's weight, [wanted, node]."""
    if len(nodes) == 1:
        return np.ones((len(wanted), 1))
    weights = (-1.0) ** np.arange(len(nodes)) * np.r_[0.5, np.ones(len(nodes) - 2), 0.5]
    return np.asarray(BarycentricInterpolator(nodes, np.eye(len(nodes)), wi=weights)(wanted))
