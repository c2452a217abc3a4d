"""The files that calibrate a scan: a through reading, a gain table, a pair of antennas, and the
receiver's linearity and ripple curves.

A through reading is a two-port Touchstone file whose S21 is what the receiver read with the
antenna's cable joined to the probe's. A comment "! pad_loss: 30 dB" states the loss of a pad that
was between them.
"""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike

from nfrange.data.linearity import Linearity
from nfrange.errors import InputError
from nfrange.formats.overwrite import writing_result
from nfrange.formats.text import side_table
from nfrange.formats.text.touchstone import interpolate, read_touchstone
from nfrange.physics import ComplexArray, FloatArray
from nfrange.storage.atomic import writing_text
from nfrange.units import parse_quantity

_GAIN = "frequency_hz,gain_dbi"
LINEARITY = "frequency_hz,level_db,error_db,error_deg"
RIPPLE = "frequency_hz,distance_m,re,im"
PAIR = "frequency_hz,distance_m,chi_deg,re,im"
_DB_A_NEPER = 20 / math.log(10)


def is_ripple(path: Path) -> bool:
    try:
        _, columns = side_table.find_columns(path, RIPPLE)
    except InputError:
        return False
    return "distance_m" in {column.name for column in columns}


def _write(
    path: Path,
    header: str,
    columns: Sequence[FloatArray],
    simulated: bool,
    writing: Callable[[Path], AbstractContextManager[TextIO]] = writing_result,
) -> None:
    table = np.column_stack([column.ravel() for column in np.broadcast_arrays(*columns)])
    with writing(path) as file:
        file.write("# simulated\n" * simulated + header + "\n")
        file.writelines(",".join(f"{number:.15g}" for number in row) + "\n" for row in table)


def _read(path: Path, header: str, least: int) -> FloatArray:
    """[column, frequency, step], ascending in the first two columns."""
    with side_table.reading(path, "such a curve", header):
        rows = np.column_stack(list(side_table.read_columns(path, header).values()))
        rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        counts = np.unique(rows[:, 0], return_counts=True)[1]
        if (
            np.ptp(counts)
            or counts[0] < least
            or np.abs(rows[:, 1:]).max() >= 1e4
            or len(np.unique(rows[:, :2], axis=0)) < len(rows)
        ):
            raise InputError(
                f"Give each frequency as many different rows, at least {least}, within ±10,000"
            )
    return rows.T.reshape(4, len(counts), -1)


def write_linearity(path: Path, curve: Linearity, simulated: bool) -> None:
    errors = curve.error.real * _DB_A_NEPER, np.degrees(curve.error.imag)
    _write(path, LINEARITY, [curve.frequency_hz[:, None], curve.level_db, *errors], simulated)


def read_linearity(path: Path) -> Linearity:
    frequency_hz, level_db, error_db, error_deg = _read(path, LINEARITY, 2)
    if np.abs(error_db).max() > 20:
        raise InputError(f"{path}: an error_db of over 20 dB is not a receiver's. Record it again")
    return Linearity(
        frequency_hz[:, 0], level_db, error_db / _DB_A_NEPER + 1j * np.radians(error_deg)
    )


def write_ripple(
    path: Path,
    frequency_hz: FloatArray,
    distance_m: FloatArray,
    values: ComplexArray,
    simulated: bool,
) -> None:
    _write(path, RIPPLE, [frequency_hz[:, None], distance_m, values.real, values.imag], simulated)


def read_ripple(path: Path) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """The frequencies, and the distances and readings as [frequency, step]."""
    frequency_hz, distance_m, real, imaginary = _read(path, RIPPLE, 7)
    if not np.hypot(real, imaginary).all():
        raise InputError(f"{path} has a reading of zero. Record it again in the beam")
    return frequency_hz[:, 0], distance_m, real + 1j * imaginary


def write_through(
    path: str | os.PathLike[str],
    frequency_hz: ArrayLike,
    s21: ArrayLike,
    pad_loss_db: float,
    *,
    simulated: bool = False,
) -> None:
    """`s21` is the reading as it was taken, through the pad."""
    readings = zip(np.asarray(frequency_hz, float), np.asarray(s21, complex), strict=True)
    with writing_result(path) as file:
        file.write(f"! nfrange through reading{' (simulated)' * simulated}: only S21 is measured\n")
        file.write(f"! pad_loss: {pad_loss_db:.12g} dB\n# Hz S RI R 50\n")
        for frequency, value in sorted(readings, key=lambda reading: reading[0]):
            file.write(f"{frequency:.15g} 0 0 {value.real:.17g} {value.imag:.17g} 0 0 0 0\n")


def read_through(path: Path, frequency_hz: FloatArray) -> tuple[ComplexArray, float]:
    """The cables' S21 at these frequencies with the pad's loss removed, and that loss in dB."""
    network = read_touchstone(path)
    if network.s.shape[1] != 2 or not network.s[:, 1, 0].all():
        raise InputError(f"{path} has no S21, or a zero in it. Record it with `nfrange through`")
    loss_db = 0.0
    for comment in network.comments:
        if stated := re.fullmatch(r"pad[_ ]loss\s*[:=]?(.*)", comment, re.IGNORECASE):
            try:
                loss_db = parse_quantity(stated[1], "dB", "30 dB")
            except ValueError:
                loss_db = -1
            if not 0 <= loss_db <= 200:
                raise InputError(
                    f'{path}: "{comment}" is not a loss. Write it as in: ! pad_loss: 30 dB'
                )
    reading = interpolate(path, network.frequency_hz, network.s[:, 1, 0], frequency_hz)
    return reading * 10 ** (loss_db / 20), loss_db


def read_gain_dbi(path: Path, frequency_hz: FloatArray) -> FloatArray:
    """The gain at these frequencies, from a table of frequency and gain."""
    with side_table.reading(path, "a gain table", _GAIN):
        known_hz, gain_dbi = side_table.read_columns(path, _GAIN).values()
        if np.abs(gain_dbi).max() >= 100 or len(np.unique(known_hz)) < len(known_hz):
            raise InputError("Give each frequency once, with a gain within 100 dB of 0 dBi")
    order = np.argsort(known_hz)
    known_hz, gain_dbi = known_hz[order], gain_dbi[order]
    return 20 * np.log10(interpolate(path, known_hz, 10 ** (gain_dbi / 20), frequency_hz).real)


def read_gain_uncertainty_db(path: Path, frequency_hz: FloatArray) -> FloatArray | None:
    """From a gain table's further column, if it has one. The table covers these frequencies."""
    header = f"{_GAIN},uncertainty_db"
    with side_table.reading(path, "a gain table", header):
        if "uncertainty_db" not in {one.name for one in side_table.find_columns(path, header)[1]}:
            return None
        known_hz, _, doubt_db = side_table.read_columns(path, header).values()
        if not 0 <= doubt_db.min() <= doubt_db.max() <= 10:
            raise InputError("Give uncertainties from 0 to 10 dB")
    order = np.argsort(known_hz)
    return np.interp(frequency_hz, known_hz[order], doubt_db[order])


def write_gain_table(
    path: Path, frequency_hz: FloatArray, columns: Mapping[str, FloatArray], simulated: bool
) -> None:
    header = ",".join(("frequency_hz", *columns))
    _write(path, header, [frequency_hz, *(one.round(4) for one in columns.values())], simulated)


@dataclass(frozen=True, eq=False)
class PairRecord:
    """Two antennas that face each other. Frequencies and distances rise."""

    frequency_hz: FloatArray
    distance_m: FloatArray
    values: ComplexArray
    """[frequency, rotation of 0° or 90°, distance]"""

    has_cross: bool
    """Whether the second rotation was read. If not, its values are zero."""

    simulated: bool


def write_pair(
    path: Path,
    frequency_hz: FloatArray,
    distance_m: FloatArray,
    values: ComplexArray,
    simulated: bool,
) -> None:
    """`values` is [distance, rotation, frequency]. It replaces the record so far."""
    axes = [frequency_hz, distance_m[:, None, None], np.array([[0.0], [90.0]])]
    _write(path, PAIR, [*axes, values.real, values.imag], simulated, writing_text)


def read_pair(path: Path) -> PairRecord:
    with side_table.reading(path, "the record of a pair of antennas", PAIR):
        table, columns = side_table.find_columns(path, PAIR)
        has_chi = "chi_deg" in {column.name for column in columns}
        rows = side_table.read_columns(path, PAIR, () if has_chi else ("chi_deg",))
        chi_deg = rows.get("chi_deg", np.zeros(len(rows["re"])))
        if not np.isin(chi_deg, (0, 90)).all() or chi_deg.min():
            raise InputError("Give the rotations chi = 0 and 90 deg, or 0 alone")
        (frequency_hz, i), (distance_m, j) = (
            np.unique(rows[key], return_inverse=True) for key in ("frequency_hz", "distance_m")
        )
        has_cross, cells = bool(chi_deg.any()), (i, (chi_deg > 0).astype(int), j)
        count = len(frequency_hz) * len(distance_m) * (1 + has_cross)
        if not len(i) == count == np.unique(cells, axis=1).shape[1]:
            raise InputError("Give each frequency once at each distance and rotation")
        values = np.zeros((len(frequency_hz), 2, len(distance_m)), complex)
        values[cells] = rows["re"] + 1j * rows["im"]
        if min(frequency_hz[0], distance_m[0]) <= 0 or not values.any(axis=1).all():
            raise InputError("Give frequencies and distances above zero, with a signal at each")
    simulated = any(line.strip('# ,;"') == "simulated" for _, line in table.comments)
    return PairRecord(frequency_hz, distance_m, values, has_cross, simulated)
