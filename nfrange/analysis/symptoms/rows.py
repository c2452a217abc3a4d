"""Odd rows against even ones."""

import math

import numpy as np
from scipy import fft

from nfrange.analysis.near_field import NearField
from nfrange.analysis.symptoms.windows import EXPLAINED, LEAST, MOST, SURE, hann, lines_along
from nfrange.physics import ComplexArray
from nfrange.transforms.correction import step_of
from nfrange.transforms.far_field import intensity

_LAG_ROWS = MOST, LEAST
# The sine of an angle at which a lobe lands well away from the beam.
_WIDE = 0.8
# A larger difference between rows is a lobe of the antenna's own.
_LEAST_STEP, _MOST_STEP = 1e-3, 0.25


def alternation(samples: NearField, axis: int, centre: list[int]) -> tuple[float, complex]:
    """Of every other row along this axis: its shift, and its relative change of reading.

    Many rows average out noise, and a few leave out the antenna's own waves at wide angles. Those
    land elsewhere than the beam, so only a change that both show alike is the rows' own.
    """
    found = [lines_along(samples, axis, centre, count) for count in _LAG_ROWS]
    both = [lines[:2] for lines in found]
    if lag := next(filter(None, (_fitted_lag(samples, axis, *lines) for lines in both)), 0.0):
        return lag, 0j
    if _may_be_a_lobe(samples, 3 - axis, 0.5 - abs(found[0][2])):
        return 0.0, 0j
    many, few = (complex(np.vdot(line, other) / np.vdot(line, line)) for line, other in both)
    line, other = both[1]
    is_alike = intensity(other - few * line).sum() < (1 - SURE) * intensity(other).sum()
    is_steady = abs(many - few) < 0.3 * abs(few) and _LEAST_STEP < abs(few) < _MOST_STEP
    has_many = samples.values.shape[3 - axis] >= 2 * LEAST
    return 0.0, (many + few) / 2 if is_alike and is_steady and has_many else 0j


def _may_be_a_lobe(samples: NearField, axis: int, cycles: float) -> bool:
    """Tells whether the antenna's own wave of so many cycles a step may fall on the beam's rows."""
    step = step_of((samples.first, samples.second)[axis - 1])
    if samples.kind(axis) == "linear":
        return 2 * math.pi * cycles / step < _WIDE * samples.k
    antenna = samples.scan.antenna
    radius_m = antenna.axial_radius_m if samples.kind(axis) == "turn" else antenna.radius_m
    return 360 * cycles / step < samples.k * radius_m


def _fitted_lag(
    samples: NearField, axis: int, line: ComplexArray, alternate: ComplexArray
) -> float:
    """Rows that are shifted to and fro differ by the field's slope. A change of level or of phase
    between them, which a lobe of the antenna's own can imitate, is fitted beside it.
    """
    count, is_turn = line.shape[1], samples.kind(axis) == "turn"
    loop = line if is_turn else np.hstack([line, line[:, -2:0:-1]])
    cycles = fft.fftfreq(loop.shape[1])
    slope = fft.ifft(fft.fft(loop) * 2j * np.pi * np.where(cycles > -0.5, cycles, 0))[:, :count]
    weight = 1.0 if is_turn else np.sqrt(hann(count))
    line, slope, alternate = ((part * weight).ravel() for part in (line, slope, alternate))
    unit = line / np.linalg.norm(line)
    own, rest = (part - unit * np.vdot(unit, part) for part in (slope, alternate))
    steps = np.vdot(own, rest).real / (np.vdot(own, own).real + 1e-300)
    for model, found in ((own, rest), (slope, alternate)):
        if intensity(found - steps * model).sum() >= (1 - EXPLAINED) * intensity(found).sum():
            return 0.0
    return float(steps * step_of((samples.first, samples.second)[axis - 1]))
