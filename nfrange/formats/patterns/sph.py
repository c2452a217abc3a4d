"""TICRA's .sph: a pattern as spherical mode coefficients."""

import math
from pathlib import Path

import numpy as np

from nfrange.data.limits import MAX_MODE_ORDER, check_grid, check_limit
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.data.unfolding import beyond_poles, whole_sphere
from nfrange.formats.options import ExportOptions, PatternOptions, number_list
from nfrange.formats.patterns.directions import make_pattern
from nfrange.formats.patterns.levels import TICRA_POWER_W, caption, captioned
from nfrange.formats.patterns.sph_coefficients import (
    Coefficients,
    read_coefficients,
    write_coefficients,
)
from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.spherical import Modes, far_field_from_modes, modes_from_pattern

_STEPS_DEG = (5, 2, 1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.025)
_MISFIT_WARNING_DB = -60


def read(path: Path, options: PatternOptions) -> Pattern:
    """On the grid asked for; by default, on a round one that is fine enough for every mode."""
    blocks = read_coefficients(path)
    modes = [Modes(block.q) for block in blocks]
    theta = _angles(180, min(1, 180 / (max(one.order for one in modes) + 1)))
    phi = _angles(360, 180 / (max(one.max_m for one in modes) + 1))[:-1]
    theta = theta if options.theta_deg is None else number_list("theta_deg", options.theta_deg)
    phi = phi if options.phi_deg is None else number_list("phi_deg", options.phi_deg)
    check_grid(f"{path} on the output grid", len(blocks), len(theta), len(phi))
    fields = np.empty((2, len(blocks), len(theta), len(phi)), complex)
    for index, one in enumerate(modes):
        fields[:, index] = far_field_from_modes(one).on_grid(theta, phi)[:2]
    # Feko's levels are those of its model's own source; so is any above what 4π W could radiate.
    power = max(float(one.power_by_n().sum()) for one in modes)
    absolute = power < 1.02 and "feko" not in blocks[0].text.lower()
    return make_pattern(
        [block.frequency_hz for block in blocks],
        theta,
        phi,
        fields,
        provenance={"source_power_w": TICRA_POWER_W},
        **captioned(blocks[0].text, absolute=absolute),
    )


def _angles(stop_deg: float, largest_step_deg: float) -> FloatArray:
    step = next(step for step in _STEPS_DEG if step <= largest_step_deg)
    return np.linspace(0, stop_deg, round(stop_deg / step) + 1)


def write(pattern: Pattern, path: Path, options: ExportOptions) -> list[Notice]:
    """With every mode that the pattern's grid holds."""
    pattern, notes = whole_sphere(pattern)
    theta, phi = pattern.theta_deg, pattern.phi_deg
    check_limit(path, len(theta) - 1, MAX_MODE_ORDER, "as the mode order")
    blocks, misfit = [], 1e-20
    for frequency, *fields in zip(
        pattern.frequency_hz, pattern.e_theta, pattern.e_phi, strict=True
    ):
        modes = _modes(np.array(fields), theta, phi)
        blocks.append(Coefficients(frequency, modes.q, caption(pattern)))
        error = np.array(far_field_from_modes(modes).on_grid(theta, phi)[:2]) - fields
        peak = np.linalg.norm(fields, axis=0).max() or 1.0
        misfit = max(misfit, np.linalg.norm(error, axis=0).max() / peak)
    write_coefficients(blocks, path)
    if 20 * math.log10(misfit) > _MISFIT_WARNING_DB:
        notes.append(
            Notice(
                Code.FILE_OMISSION,
                f"The modes reproduce the pattern to {20 * math.log10(misfit):.0f} dB of its peak "
                "only. It has an edge or noise, or its grid is too coarse",
            )
        )
    return notes


def _modes(fields: ComplexArray, theta_deg: FloatArray, phi_deg: FloatArray) -> Modes:
    """From pole to pole, TICRA's order is 180°/step: one more than the samples fix unaided.

    That last order is the term cos Nθ of the Fourier series through them, so the series is
    sampled again at half the step.
    """
    order = len(theta_deg) - 1
    if theta_deg[0] > 1e-6 or theta_deg[-1] < 180 - 1e-6 or order < 2:
        return modes_from_pattern(fields[0], fields[1], theta_deg, phi_deg)
    all_round = np.concatenate([fields, beyond_poles(fields, theta_deg, odd=True)], axis=1)
    half_step = np.exp(1j * np.pi * np.fft.fftfreq(2 * order))
    half_step[order] = 0  # cos Nθ vanishes midway between the samples
    fine = np.empty((2, 2 * order + 1, len(phi_deg)), complex)
    fine[:, ::2] = fields
    fine[:, 1::2] = np.fft.ifft(np.fft.fft(all_round, axis=1) * half_step[:, None], axis=1)[
        :, :order
    ]
    return modes_from_pattern(fine[0], fine[1], np.linspace(0, 180, 2 * order + 1), phi_deg, order)
