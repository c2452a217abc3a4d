"""Each error's effect on the far field, found by transforming the scan again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nfrange.analysis.cuts import Cuts, Feature, cone_width_deg, find_lobes, half_power_offsets
from nfrange.analysis.peak import find_peak
from nfrange.analysis.view import View
from nfrange.budget.combine import Effect
from nfrange.budget.terms import Error, Trial
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.processing.chain import Chain
from nfrange.processing.executor import Executor

_CUT_STEPS = 90, 360
"""The fewest and the most in half a turn."""


@dataclass(frozen=True, eq=False)
class Directions:
    """The peak, the highest sidelobe (or the peak again), and then each cut in turn."""

    theta_deg: FloatArray
    phi_deg: FloatArray
    cuts: Cuts
    sidelobe: tuple[str, Feature] | None
    offset_deg: FloatArray
    valid: BoolArray
    """[cut, offset]. Only these are among the directions."""


def directions_of(view: View, with_cuts: bool) -> Directions:
    cuts = Cuts(find_peak(view))
    half_power = half_power_offsets(view, cuts)[0]
    cone_deg = cone_width_deg(view, cuts.peak, half_power)
    lobes = [
        (cut, lobe)
        for cut in (0, 1)
        if (lobe := find_lobes(view, cuts, cut, half_power[cut], cone_deg).highest_sidelobe)
    ]
    highest = max(lobes, key=lambda found: found[1].level, default=None)
    steps = int(np.clip(2 * view.field.order, *_CUT_STEPS))
    offset_deg = np.linspace(-180, 180, 2 * steps + 1) if with_cuts else np.zeros(1)
    valid = np.array([cuts.levels(view, cut, offset_deg)[1] for cut in (0, 1)])
    which, index = np.nonzero(valid)
    cut = np.concatenate([[0, highest[0] if highest else 0], which])
    offsets = np.concatenate([[0, highest[1].offset_deg if highest else 0], offset_deg[index]])
    theta_deg, phi_deg = cuts.angles(offsets * (1 - cut), offsets * cut)
    sidelobe = (cuts.names[highest[0]], highest[1]) if highest else None
    return Directions(theta_deg, phi_deg, cuts, sidelobe, offset_deg, valid)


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
    scale = math.sqrt(where.cuts.peak.level)
    field = np.array(view.at(where.theta_deg, where.phi_deg)[:2]) / scale
    started: list[tuple[int, bool, bool]] = []

    def trials() -> Iterator[Trial]:
        for number, error in enumerate(errors):
            for trial in error.trials:
                started.append((number, trial.turn is not None, trial.levels_only))
                yield trial

    changes = [[(factor * field, 2 * factor.real) for factor in error.factors] for error in errors]
    for error, own in zip(errors, changes, strict=True):
        own += [(0 * field, 2 * (math.sqrt(1 + power) - 1)) for power in error.powers]
    respond = partial(_respond, chain, where.theta_deg, where.phi_deg)
    for index, (found, power) in enumerate(executor.map(respond, trials())):
        number, is_turn, levels_only = started[index]
        lag = np.angle(np.sum(found.conj() * field, axis=0))
        found = found * np.exp(1j * (lag if levels_only else lag[0]))  # no figure has a phase
        # Where a trial's probe is blind, the trial says nothing.
        change = (found / scale - field) * found.any(axis=0)
        if is_turn:
            change[:, :2] = 0
        changes[number].append((change, 2 * (math.sqrt(power / view.power()) - 1)))
    return field, [
        Effect(error.term, error.law, *(error.weight * np.array(x) for x in zip(*own, strict=True)))
        for error, own in zip(errors, changes, strict=True)
    ]
