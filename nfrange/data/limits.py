"""Sizes past which a file is refused, before any memory is taken for it."""

import math

from nfrange.errors import InputError

MAX_SAMPLES = 1_000_000_000
"""Complex numbers in one array: positions × probe rotations × frequencies. That is 16 GB."""

MAX_POINTS = 100_000_000
"""Positions or directions at one frequency."""

MAX_FREQUENCIES = 100_001
MAX_MODE_ORDER = 5000
MAX_TEXT_BYTES = 4_000_000_000


def check_limit(where: object, count: float, limit: int, what: str) -> None:
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e18 else "over 10^18"
        raise InputError(
            f"{where}: {shown} {what}, and the limit is {limit:,}. "
            "If that size is right, split the data; if not, correct it"
        )


def check_samples(where: object, *shape: int) -> None:
    check_limit(where, math.prod(shape), MAX_SAMPLES, "samples")


def check_grid(where: object, frequencies: int, *shape: int) -> None:
    check_limit(where, frequencies, MAX_FREQUENCIES, "frequencies")
    check_limit(where, math.prod(shape), MAX_POINTS, "points")
    check_samples(where, frequencies, *shape)
