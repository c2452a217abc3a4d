"""What to do once a receiver has given an old reading for a new one."""

from collections.abc import Callable

import numpy as np

from nfrange.physics import ComplexArray

_PROOFS = 3
_MUCH_CLOSER = 0.1


class LagGuard:
    """A receiver that answers one reading late repeats itself only once, as it falls behind.

    From then on each reading is new, and belongs to the position before. So after a repeat every
    reading is taken twice and the first is dropped, until three first ones running prove fresh.
    """

    def __init__(self) -> None:
        self._proofs_needed = 0

    def note_repeat(self) -> None:
        self._proofs_needed = _PROOFS

    def fresh(
        self, first: ComplexArray, last: ComplexArray, take: Callable[[], ComplexArray]
    ) -> ComplexArray:
        """`first` has just been read, and `last` before it. `take` reads the same thing again."""
        if not self._proofs_needed:
            return first
        second = take()
        is_proof = first.shape == last.shape and (
            np.linalg.norm(first - second) < _MUCH_CLOSER * np.linalg.norm(first - last)
        )
        self._proofs_needed = self._proofs_needed - 1 if is_proof else _PROOFS
        return second
