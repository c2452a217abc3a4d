"""What the Grbl driver leaves on the controller, to know it again.

Grbl has no variables, but a restart clears its G-code modes, which `$G` reports. The spindle speed,
with the spindle off, therefore holds a random number and the axes that have been homed. It stays
below 2²³, so that the firmware's 32-bit float reads and prints it exactly.
"""

import re
from dataclasses import dataclass
from typing import Self

from nfrange_drivers.positioners.grbl_wire import LETTERS

BOOT_DIGITS = 5
_BOOT_IDS = range(10 ** (BOOT_DIGITS - 1), 10**BOOT_DIGITS)
_SOME_HOMED = 10**6
_MASKS = 1 << len(LETTERS)
_LOST_DIGIT = 2


@dataclass(frozen=True)
class Mark:
    boot_id: int | None = None
    homed: frozenset[str] = frozenset()
    lost: bool = False
    """Whether the axes that are not homed are known to be wrong, and not merely unproved."""

    @property
    def spindle_speed(self) -> int:
        assert self.boot_id is not None
        if mask := sum(1 << LETTERS.index(letter) for letter in self.homed):
            return _SOME_HOMED + _MASKS * self.boot_id + mask
        return 10 * self.boot_id + _LOST_DIGIT * self.lost

    @classmethod
    def from_modes(cls, reply: str) -> Self:
        """From the reply to `$G`. With no mark in it, nothing is known."""
        found = re.search(r"\[GC:.* S(\d+)", reply)
        speed = int(found[1]) if found else 0
        if speed < _SOME_HOMED:
            boot_id, digit = divmod(speed, 10)
            valid = boot_id in _BOOT_IDS and digit <= _LOST_DIGIT
            return cls(boot_id, lost=digit == _LOST_DIGIT) if valid else cls()
        boot_id, mask = divmod(speed - _SOME_HOMED, _MASKS)
        homed = frozenset(letter for bit, letter in enumerate(LETTERS) if mask >> bit & 1)
        return cls(boot_id, homed, lost=True) if boot_id in _BOOT_IDS and homed else cls()
