"""The ways to home a Galil axis, each as a series of moves, and how long they can take."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from nfrange.instruments import AxisSetup, MotionError

HomeMode = Literal["index", "edge", "forward-limit", "reverse-limit"]

# Bits of TS, and codes of SC.
FORWARD_CLEAR, REVERSE_CLEAR, HOME_INPUT = 8, 4, 2
AT_TARGET, FORWARD_LIMIT, REVERSE_LIMIT, AT_EDGE, AT_HOME = 1, 2, 3, 9, 10

FIXED_CREEP = 256
"""In counts/s, on firmware that has no HV."""

_SEARCH_SHARE = 0.2
_SAMPLES_PER_S = 1000
# An index is at most a turn of the encoder away. It is allowed the larger of these.
_INDEX_COUNTS, _INDEX_SHARE = 65536, 0.05
# A switch opens a little farther out than it closes. This is a share of the travel.
_DIFFERENTIAL = 0.002


@dataclass(frozen=True)
class Stage:
    """What precedes a BG, and the stop code that must follow it."""

    commands: tuple[str, ...]
    code: int


def even_speed(counts_per_s: float) -> int:
    return max(int(counts_per_s + 1e-6) // 2 * 2, 2)


class Homing:
    def __init__(self, axis: AxisSetup, mode: HomeMode) -> None:
        self._axis, self.mode = axis, mode
        self.speed = even_speed(axis.homing_speed or _SEARCH_SHARE * axis.speed)
        # Neither a servo sample nor braking may carry it more than a part of the tolerance.
        precise = min(
            _SAMPLES_PER_S * axis.tolerance / 10, math.sqrt(axis.acceleration * axis.tolerance / 2)
        )
        self.creep = even_speed(min(self.speed / 10, precise))
        self._travel = axis.maximum - axis.minimum
        self._overrun = self.speed**2 / (2 * axis.acceleration) + _DIFFERENTIAL * self._travel

    def longest_s(self, has_hv: bool) -> float:
        """Across the whole travel, and then back over what it overran, at a creep."""
        creep, distance = self.creep, 2 * self._overrun
        if self.mode == "index":
            creep = creep if has_hv else FIXED_CREEP
            distance += min(self._travel, max(_INDEX_COUNTS, _INDEX_SHARE * self._travel))
        ramps_s = 8 * self.speed / self._axis.acceleration
        return self._travel / self.speed + distance / creep + ramps_s

    def stages(self, switches: Callable[[], int], has_hv: bool) -> Iterator[Stage]:
        """Each is to be asked for when the one before has ended. `switches` reads TS."""
        channel = self._axis.channel
        if self.mode == "index":
            creep = [f"HV{channel}={self.creep}"] * has_hv
            yield Stage((f"SP{channel}={self.speed}", *creep, f"HM{channel}"), AT_HOME)
        elif self.mode == "edge":
            yield from self._to_edge(switches)
        else:
            yield from self._to_limit(switches)

    def _to_edge(self, switches: Callable[[], int]) -> Iterator[Stage]:
        """FE brakes beyond the edge. A creep back finds it, and always ends on the same side."""
        channel = self._axis.channel
        for speed in (self.speed, self.creep, self.creep):
            before = switches() & HOME_INPUT
            yield Stage((f"SP{channel}={speed}", f"FE{channel}"), AT_EDGE)
            if (after := switches() & HOME_INPUT) == before:
                raise MotionError("the home input is the same after FE as before it", channel)
            if after and speed == self.creep:
                return

    def _to_limit(self, switches: Callable[[], int]) -> Iterator[Stage]:
        """Run on to the switch, back off it, creep on to it, and return to the travel."""
        axis, channel = self._axis, self._axis.channel
        forward = self.mode == "forward-limit"
        way, clear = (1, FORWARD_CLEAR) if forward else (-1, REVERSE_CLEAR)
        code = FORWARD_LIMIT if forward else REVERSE_LIMIT
        if switches() & clear:
            yield Stage((f"JG{channel}={way * self.speed}",), code)
        back = -way * math.ceil(self._overrun)
        yield Stage((f"SP{channel}={self.speed}", f"PR{channel}={back}"), AT_TARGET)
        if not switches() & clear:
            raise MotionError("the limit switch stays closed when the axis backs off it", channel)
        yield Stage((f"JG{channel}={way * self.creep}",), code)
        inside = math.floor(axis.maximum) if forward else math.ceil(axis.minimum)
        yield Stage(
            (f"DP{channel}=0", f"SP{channel}={self.speed}", f"PA{channel}={inside}"), AT_TARGET
        )
