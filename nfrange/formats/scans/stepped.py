"""Positions for samples whose file has none, from --step and --points."""

import math
import re
from numbers import Real

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.errors import InputError
from nfrange.formats.options import Lack, ScanOptions, number_list
from nfrange.formats.text.columns import Quantities
from nfrange.geometry import Geometry, ScanAxis
from nfrange.physics import ComplexArray, FloatArray
from nfrange.units import format_position, parse_quantity

_LIKE_AN_AXIS = re.compile(r"^(x|y|az|el|th|phi)|[\W_][xy]\b|pos|axis", re.I)


def add_positions(
    source: object,
    quantities: Quantities,
    geometry: Geometry | None,
    options: ScanOptions,
    signal: ComplexArray,
    shape: tuple[int, ...],
) -> list[Notice]:
    """Adds the geometry's two axes to columns that had this shape. Gives what was assumed.

    What is missing for that is added to their problems.
    """
    if len(shape) == 3 and "frequency" not in quantities:
        given = (
            ()
            if options.frequency_hz is None
            else number_list("frequency_hz", options.frequency_hz)
        )
        if len(given) in shape:
            along = 2 - shape[::-1].index(len(given))
            quantities.add("frequency", "hz", np.take(given, np.indices(shape)[along].ravel()))
        else:
            text = (
                f"{source} has arrays of {' x '.join(map(str, shape))} and no frequencies. Give "
                f"one for each of the {min(shape)} layers, as in --frequency 9GHz,10GHz"
            )
            quantities.problems.append(Lack("frequency_hz", text, min(shape)))
    if options.step is None and signal.size:
        quantities.problems.append(_lack_of_positions(source, signal.size, quantities.unused))
    if geometry is None or quantities.problems:
        return []
    # Each frequency and rotation lists the same positions, in the same order.
    kinds = [quantities.plain(name) for name in ("frequency", "chi") if name in quantities]
    _, group = np.unique([np.zeros(signal.size), *kinds], axis=1, return_inverse=True)
    counts, order = np.bincount(group := group.ravel()), np.argsort(group, kind="stable")
    if np.ptp(counts):
        raise InputError(
            f"{source} has {counts.max():,} samples at one frequency or rotation and "
            f"{counts.min():,} at another. If it was cut off, copy it again"
        )
    first = signal[group == 0]
    if len(shape) > 1:
        spans = tuple(len(np.unique(index)) for index in np.nonzero(group.reshape(shape) == 0))
        first = first.reshape(spans).squeeze()
    if first.ndim > 2:
        raise InputError(f"{source}: the arrays have {len(shape)} dimensions. Save each axis too")
    positions, notice = _grid(source, geometry, options, first)
    for axis in geometry.axes:
        column = np.empty(signal.size)
        column[order] = np.tile(positions[axis.name].ravel(), len(counts))
        quantities.add(axis.name, axis.unit, column)
    return [notice]


def _lack_of_positions(source: object, count: int, unused: list[str]) -> Lack:
    """A step is asked for, unless the file seems to have positions under other names."""
    cause = f"{source} has {count:,} samples and no positions named x, y, z, theta or phi"
    step = 'the step between them, as in --step "14 mm"'
    likely = [title for title in unused if _LIKE_AN_AXIS.search(title)]
    if len(likely) < 2:
        return Lack("step", f"{cause}. Give {step}; or name them with --columns")
    naming = f"If they are {likely[0]!r} and {likely[1]!r}, name them with --columns"
    return Lack("columns", f"{cause}. {naming}; if not, give {step}")


def _grid(
    source: object, geometry: Geometry, options: ScanOptions, signal: ComplexArray
) -> tuple[dict[str, FloatArray], Notice]:
    """Each axis at every sample of a matrix, or of a list of rows; and what was assumed.

    A length is centred on the origin, and an angle starts at 0.
    """
    steps = dict(zip(geometry.axes, _steps(geometry, options.step), strict=True))
    axes, counts = _points(geometry, options.points)
    if counts is None:
        counts = signal.shape if signal.ndim == 2 else _likely_shape(source, axes, signal)
    if math.prod(counts) != signal.size or (signal.ndim == 2 and counts != signal.shape):
        has = " x ".join(map(str, signal.shape))
        raise InputError(
            f"{source} has {has} samples, and --points gives {counts[0]} x {counts[1]}. Correct "
            "it; if the file was cut off, copy it again"
        )
    indices = np.indices(counts)
    zigzags = signal.ndim == 1 and _zigzags(signal.reshape(counts))
    if zigzags:
        indices[1, 1::2] = indices[1, 1::2, ::-1]
    positions = {
        axis.name: steps[axis]
        * (index.reshape(signal.shape) - (count - 1) / 2 * (axis.unit == "m"))
        for axis, index, count in zip(axes, indices, counts, strict=True)
    }
    spans = (
        f"{count} of {axis.name} from {format_position(positions[axis.name].min(), axis.unit)} to "
        f"{format_position(positions[axis.name].max(), axis.unit)}"
        for axis, count in zip(axes, counts, strict=True)
    )
    slow, fast = (axis.name for axis in axes)
    order = f"{slow} the first index" if signal.ndim == 2 else f"{fast} running fastest"
    text = (
        f"{source} has no positions. They are taken as {' and '.join(spans)}, with {order}"
        f"{' and every second row backwards' * zigzags}. For the other order, give --points "
        f"{fast}={counts[0]},{slow}={counts[1]}"
    )
    return positions, Notice(Code.FILE_ASSUMPTION, text)


def _steps(geometry: Geometry, given: object) -> list[float]:
    """One for each axis. A plain number is in metres or degrees, as its axis is."""
    parts = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, object))
    units = [axis.unit for axis in geometry.axes]
    if len(parts) not in ((1, 2) if units[0] == units[1] else (2,)):
        raise InputError(
            f"--step {given}: give a step for {' and for '.join(a.name for a in geometry.axes)}, "
            f"as in --step {','.join('14mm' if unit == 'm' else '5deg' for unit in units)}"
        )
    steps = []
    for part, unit in zip([*parts] * (3 - len(parts)), units, strict=True):
        is_bare = unit == "deg" and isinstance(part, str) and re.fullmatch(r"[\d.\s]+", part)
        try:
            steps.append(
                float(part)
                if isinstance(part, Real) or is_bare
                else parse_quantity(part, unit, "14 mm" if unit == "m" else "5 deg")
            )
        except ValueError as error:
            raise InputError(f"--step: {error}") from None
    if not all(1e-9 < abs(step) < 1e4 for step in steps):
        raise InputError(f"--step {given} is impossible. Give the distance between two samples")
    return steps


def _points(geometry: Geometry, given: object) -> tuple[list[ScanAxis], tuple[int, ...] | None]:
    """The axes from the slower to the faster, and their counts if those are given."""
    if given is None:
        return list(geometry.axes), None
    by_name = {axis.name: axis for axis in geometry.axes}
    if not isinstance(given, str):
        given = ",".join(f"{count:g}" for count in number_list("points", np.asarray(given)))
    parts = re.split(r",|(?<=\d)\s*[x×](?=\s*\d)", given.lower())
    found = [re.fullmatch(r"\s*([a-z]*)\s*=?\s*(\d{0,9})\s*", part) for part in parts]
    names, counts = ([one[n] for one in found if one and one[n]] for n in (1, 2))
    is_whole = len(found) == 2 and all(found) and len(counts) != 1 and (names or counts)
    if not is_whole or (names and sorted(names) != sorted(by_name)):
        first, second = by_name
        raise InputError(
            f"--points {given}: give both axes with their counts, the one that runs fastest last, "
            f"as in --points {first}=35,{second}=51"
        )
    return [by_name[name] for name in names or by_name], tuple(map(int, counts)) or None


def _likely_shape(source: object, axes: list[ScanAxis], signal: ComplexArray) -> tuple[int, ...]:
    """At the true length, each row is more like the next than if that is shifted by a sample."""
    count = len(signal)
    small = [n for n in range(3, math.isqrt(count) + 1) if count % n == 0]
    fitting = {*small, *(count // n for n in small)}
    likely = []
    for length in fitting | set(range(3, min(2 * math.isqrt(count), count // 3))):
        rows = signal[: count - count % length].reshape(-1, length)
        rows = rows[max(len(rows) // 2 - 12, 0) :][:24]
        for later, earlier in ((rows[1:], rows[:-1]), (rows[1:], rows[:-1, ::-1])):
            left, right = (later[:, 1:], earlier[:, :-1]), (later[:, :-1], earlier[:, 1:])
            unlike = _unlikeness(later, earlier)
            if unlike < 0.8 * min(_unlikeness(*left), _unlikeness(*right), 0.5):
                likely.append((unlike, length))
    if likely or len(fitting) == 1:
        length = min(likely)[1] if likely else min(fitting)
        if length not in fitting:
            raise InputError(
                f"{source} has {count:,} samples, but seems to have rows of {length}. If it was "
                "cut off or lacks a line, copy it again; otherwise give the counts with --points"
            )
        return count // length, length
    text = (
        f"{source} has {count:,} samples, which do not show how many make a row. Give the counts, "
        f"the axis that runs fastest last, as in --points {axes[0].name}=35,{axes[1].name}=51"
    )
    raise InputError(Lack("points", text))


def _unlikeness(later: ComplexArray, earlier: ComplexArray) -> float:
    """0 if each row is a multiple of its partner, and near 1 if they have nothing in common."""
    shared = np.abs((later * earlier.conj()).sum(axis=1)).sum()
    most = (np.linalg.norm(later, axis=1) * np.linalg.norm(earlier, axis=1)).sum()
    return 1 - float(shared / most) if most else 1.0


def _zigzags(rows: ComplexArray) -> bool:
    """Whether each row is clearly more like its neighbour when that is reversed."""
    forwards = _unlikeness(rows[1:], rows[:-1])
    return _unlikeness(rows[1:], rows[:-1, ::-1]) + 1e-9 < 0.8 * forwards
