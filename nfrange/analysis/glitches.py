"""Single samples that came back inverted or absurd.

A cheap screen picks a few suspects. One is reported only if the samples around it predict each
other well, and predict something quite different for it.
"""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nfrange.physics import ComplexArray

Kind = Literal["inverted", "absurd"]

# Of the peak's amplitude. A weaker sample hardly matters, and may be noise.
_FLOOR = 0.01
_SUSPECTS = 6
_SUSPECTS_AT_ONCE = 512
_PATCH = 4
# Samples are screened so many at a time, so that they stay in the processor's cache.
_AT_ONCE = 16384
_MOST_IN_A_STRETCH = 64


def find_glitches(values: ComplexArray) -> list[tuple[tuple[int, int, int], Kind]]:
    """The index and kind of each glitch in one frequency's [χ, first axis, second axis]."""
    if min(values.shape[1:]) < 7:
        return []
    flat = values.reshape(-1)
    suspects = _screen(flat, values.shape[2])
    suspects = suspects[np.argsort(-np.abs(flat[suspects]))]
    places: list[list[int]] = []
    for start in range(0, len(suspects), _SUSPECTS_AT_ONCE):
        some = np.array(np.unravel_index(suspects[start : start + _SUSPECTS_AT_ONCE], values.shape))
        places += some.T[_stand_out(values, *some)].tolist()
        if len(places) >= _SUSPECTS:
            break
    verdicts = [((c, r, s), _judge(values[c], r, s)) for c, r, s in places[:_SUSPECTS]]
    return [(place, kind) for place, kind in verdicts if kind]


def _screen(flat: ComplexArray, row_length: int) -> NDArray[np.intp]:
    """The strongest sample of each stretch, and those beside a half turn in the phase's step.

    v[i − 1]·v[i + 1]/v[i]² is positive for a wave from any direction. An inverted sample makes it
    negative at both its neighbours.
    """
    starts = range(0, len(flat), _AT_ONCE)
    tops = np.array([start + np.abs(flat[start : start + _AT_ONCE]).argmax() for start in starts])
    levels = np.abs(flat[tops])
    peak = levels.max()
    strong = levels > _FLOOR * peak
    found = [tops[strong]]
    for start in np.array(starts)[strong]:
        first = max(start - 2, 0)
        part = (flat[first : start + _AT_ONCE + 2] * (1 / peak)).astype(np.complex64)
        step = part[1:] * part[:-1].conj()
        bent = (step[1:] * step[:-1].conj()).real < -(_FLOOR**4) / 4
        between = 2 + np.flatnonzero(bent[2:] & bent[:-2])
        # Many are a sign of a field too rough to judge its weaker samples.
        found.append(first + between[np.argsort(-np.abs(part[between]))[:_MOST_IN_A_STRETCH]])
    # Near a row's end the screen has looked into the next row.
    rows = np.arange(0, len(flat), row_length)[:, None]
    ends = (rows + np.array([0, 1, row_length - 2, row_length - 1])).ravel()
    suspects = np.concatenate([*found, ends])
    suspects = np.sort(suspects[np.abs(flat[suspects]) > _FLOOR * peak])
    return np.asarray(suspects[np.diff(suspects, prepend=-1) > 0])


def _stand_out(
    values: ComplexArray, chi: NDArray[np.intp], row: NDArray[np.intp], column: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Whether each bends the phase in nearly every direction, or towers over its neighbours."""
    down, right = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, :, None]
    _, rows, columns = values.shape
    far_row, far_column = row + 2 * down, column + 2 * right
    there = (far_row >= 0) & (far_row < rows) & (far_column >= 0) & (far_column < columns)
    here = values[chi, row, column]
    near = values[chi, (row + down) % rows, (column + right) % columns] / here
    far = values[chi, far_row % rows, far_column % columns] / here
    bend = far * near.conj() ** 2
    votes = np.sum(there & (bend.real < -0.5 * np.abs(bend)), axis=0)
    inverted = votes >= np.minimum(there.sum(axis=0), 3)
    return np.asarray(inverted | (np.abs(near * there).max(axis=0) < 1 / 3))


def _judge(plane: ComplexArray, row: int, column: int) -> Kind | None:
    top, left = (
        max(min(index - _PATCH, size - 2 * _PATCH - 1), 0)
        for index, size in zip((row, column), plane.shape, strict=True)
    )
    patch = plane[top : top + 2 * _PATCH + 1, left : left + 2 * _PATCH + 1] / plane[row, column]
    row, column = row - top, column - left
    patch[row, column] = np.nan
    windows = sliding_window_view(patch, (3, 3))
    own_row = min(max(row - 1, 0), windows.shape[0] - 1)
    own_column = min(max(column - 1, 0), windows.shape[1] - 1)
    own = windows[own_row, own_column].ravel()
    others = ~np.isnan(own)
    examples = windows.reshape(-1, 9)
    examples = examples[~np.isnan(examples).any(axis=1)]
    known, wanted = examples[:, others], examples[:, ~others][:, 0]
    weights = np.linalg.lstsq(known, wanted, rcond=1e-4)[0]
    expected = own[others] @ weights
    if abs(1 - expected) < 8 * np.abs(known @ weights - wanted).max():
        return None
    if abs(1 + expected) < 0.25:
        return "inverted"
    return "absurd" if 0 < np.nanmax(np.abs(patch)) < 1 / 3 else None
