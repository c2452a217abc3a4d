"""Each error's effect on the far field, found by transforming the scan again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from nfrange.analysis.view import View
from nfrange.budget.combine import Effect, Indices
from nfrange.budget.terms import Error, Trial
from nfrange.physics import ComplexArray, FloatArray
from nfrange.processing.chain import Chain
from nfrange.processing.executor import Executor

_STRAYS = 8


class Directions:
    """Where the far field of each trial is wanted. The first is the peak."""

    def __init__(self) -> None:
        self.theta_deg, self.phi_deg, self.on_beam = np.empty(0), np.empty(0), np.empty(0, bool)

    def add(self, theta_deg: ArrayLike, phi_deg: ArrayLike, on_beam: bool = False) -> Indices:
        """Gives their indices. Those `on_beam` turn with the antenna, as its lobes do."""
        theta, phi = (np.ravel(angle) for angle in np.broadcast_arrays(theta_deg, phi_deg))
        start = len(self.theta_deg)
        self.theta_deg, self.phi_deg = np.r_[self.theta_deg, theta], np.r_[self.phi_deg, phi]
        self.on_beam = np.r_[self.on_beam, np.full(len(theta), on_beam)]
        return np.arange(start, start + len(theta))


def _respond(
    chain: Chain, theta_deg: FloatArray, phi_deg: FloatArray, trial: Trial
) -> tuple[ComplexArray, float]:
    view = chain.view(trial.scan, trial.probe)
    if trial.turn is not None:
        view = replace(view, axes=trial.turn if view.axes is None else view.axes @ trial.turn)
    return np.array(view.at(theta_deg, phi_deg)[:2]), view.power()


def propagate(
    view: View, where: Directions, errors: Sequence[Error], chain: Chain, executor: Executor
) -> tuple[ComplexArray, list[Effect]]:
    """The field over the peak's amplitude, [component, direction], and the errors' effects."""
    field = np.array(view.at(where.theta_deg, where.phi_deg)[:2])
    field /= (scale := float(np.linalg.norm(field[:, 0])))
    started: list[tuple[int, bool, bool]] = []

    def trials() -> Iterator[Trial]:
        for number, error in enumerate(errors):
            for trial in error.trials:
                started.append((number, trial.turn is not None, trial.levels_only))
                yield trial

    changes = [[(factor * field, 2 * factor.real) for factor in error.factors] for error in errors]
    for error, own in zip(errors, changes, strict=True):
        own += [(0 * field, 2 * (math.sqrt(1 + power) - 1)) for power in error.powers]
        own += [
            (np.array(one.at(where.theta_deg, where.phi_deg)[:2]) / scale, 0) for one in error.views
        ]
        if error.stray:
            parts = np.random.default_rng(0).normal(0, error.stray / 2, (2, _STRAYS, *field.shape))
            own += [(stray, error.stray**2) for stray in parts[0] + 1j * parts[1]]
    respond = partial(_respond, chain, where.theta_deg, where.phi_deg)
    for index, (found, power) in enumerate(executor.map(respond, trials())):
        number, is_turn, levels_only = started[index]
        lag = np.angle(np.sum(found.conj() * field, axis=0))
        found = found * np.exp(1j * (lag if levels_only else lag[0]))  # no figure has a phase
        # Where a trial's probe is blind, the trial says nothing.
        change = (found / scale - field) * found.any(axis=0)
        if is_turn:
            change[:, where.on_beam] = 0
        changes[number].append((change, 2 * (math.sqrt(power / view.power()) - 1)))
    return field, [
        Effect(error.term, error.law, *(error.weight * np.array(x) for x in zip(*own, strict=True)))
        for error, own in zip(errors, changes, strict=True)
    ]
