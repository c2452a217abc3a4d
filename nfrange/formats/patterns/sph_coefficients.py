"""The numbers in a TICRA .sph file, with no field computed from them."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfrange.data.limits import MAX_MODE_ORDER, check_grid, check_limit
from nfrange.formats.patterns.levels import stated_frequency_hz
from nfrange.formats.text.numbers import Lines, write_fields
from nfrange.physics import ComplexArray
from nfrange.storage.atomic import writing_text


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One block of the file.

    `q[s − 1, m, n]` is [2, 2·MMAX + 1, NMAX + 1], with a negative m as a negative index; s = 1 is
    TE. With the far-field functions K of Hansen's *Spherical Near-Field Antenna Measurements*,
    the exp(+jωt) pattern is conj(Σ q K), and the radiated power is 4π Σ|q|² watts.
    """

    frequency_hz: float
    """NaN if the file states none."""

    q: ComplexArray
    text: str = ""


def read_coefficients(path: str | os.PathLike[str]) -> list[Coefficients]:
    lines = Lines(Path(path))
    blocks: list[Coefficients] = []
    while lines.left:
        blocks.append(_read_block(lines))
        check_grid(lines.place, len(blocks))
    return blocks


def _read_block(lines: Lines) -> Coefficients:
    text = [lines.take("the header") for _ in range(2)]
    while not text[0] and lines.peek()[:1].isalpha():  # empty lines between blocks
        text = [text[1], lines.take("the header")]
    sizes = lines.numbers(4, "NTHE NPHI NMAX MMAX", or_more=True)
    order, max_m = lines.whole(sizes[2], "NMAX"), lines.whole(sizes[3], "MMAX", 0)
    check_limit(lines.place, order, MAX_MODE_ORDER, "as the mode order")
    if max_m > order:
        raise lines.fault(f"MMAX is {max_m}, more than NMAX, {order}")
    lines.expect(order + max_m * (2 * order - max_m + 1), "coefficients")
    text += [lines.take("the header") for _ in range(5)]
    frequency = stated_frequency_hz("\n".join(text))
    if lines.peek().lower().startswith("frequency"):  # HFSS adds this line, in hertz
        frequency = stated_frequency_hz(lines.take("the frequency") + " Hz")
    q = np.zeros((2, 2 * max_m + 1, order + 1), complex)
    for m in range(max_m + 1):
        if lines.numbers(2, f"m = {m} and its power")[0] != m:
            raise lines.fault(f"expected the coefficients of m = {m}")
        signs = [-m, m] if m else [0]
        rows = lines.block((order + 1 - max(m, 1)) * len(signs), 4, "coefficients")
        pairs = (rows[:, ::2] + 1j * rows[:, 1::2]).reshape(-1, len(signs), 2)
        q[:, signs, max(m, 1) :] = pairs.transpose(2, 1, 0)
    return Coefficients(frequency, q, "\n".join(text))


def write_coefficients(blocks: Iterable[Coefficients], path: Path) -> None:
    with writing_text(path) as file:
        for block in blocks:
            order, max_m = block.q.shape[2] - 1, block.q.shape[1] // 2
            frequency = block.frequency_hz
            file.write(
                f"Spherical wave expansion, Freq [GHz]: {frequency / 1e9:.12f}\n{block.text}\n"
                f" {2 * order + 2:5d} {max(2 * max_m + 2, 4):5d} {order:5d} {max_m:5d}\n"
                f" Frequency = {frequency:.14E} Hz\n"
                + "  0.0000      180.00      0.0000      359.99      0.00000\n" * 2
                + "unused\n" * 2
            )
            for m in range(max_m + 1):
                pairs = block.q[:, [-m, m] if m else [0], max(m, 1) :].swapaxes(1, 2)
                file.write(f" {m:5d} {math.fsum(np.abs(pairs.ravel()) ** 2) / 2: .16E}\n")
                write_fields(file, " % .16E % .16E % .16E % .16E", pairs)
