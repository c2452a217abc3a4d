"""The numbered settings of Grbl and grblHAL, as on a board that was set up for the range."""

import math
from collections.abc import Mapping

from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.positioners.gcode import Refused

REPORT_MASK, REPORT_INCHES, SOFT_LIMITS, HARD_LIMITS, HOMING, PULL_OFF = 10, 13, 20, 21, 22, 27
SEEK_RATE, FIRST_CYCLE, DOOR_OPTIONS, AUTO_REPORT = 25, 44, 61, 481
STEPS, RATE, ACCELERATION, TRAVEL, ROTARY_MASK = 100, 110, 120, 130, 376

# Each is written with as many decimals as the firmware prints.
_GRBL = """0=10 1=255 2=0 3=0 4=0 5=0 6=0 10=1 11=0.010 12=0.002 13=0 20=0 21=1 22=1 23=0 24=25.000
25=500.000 26=250 27=1.000 30=1000 31=0 32=0"""
_HAL = """0=5.0 1=255 2=0 3=0 4=15 5=0 6=0 9=1 10=511 11=0.010 12=0.002 13=0 14=0 15=0 17=0 18=0
19=0 20=0 21=1 22=7 23=0 24=25.0 25=500.0 26=250 27=1.000 28=0.100 29=0.0 30=1000.000 31=0.000 32=0
33=5000.0 34=0.0 35=0.0 36=100.0 37=0 39=1 40=0 41=0 42=2 43=1 44=4 45=3 46=0 47=0 56=5.0 57=100.0
58=-5.0 59=500.0 60=0 61=0 62=0 63=3 64=0 65=0 341=0 342=30.0 343=25.0 344=200.0 345=200.0 346=1
376=0 384=0 392=4.0 393=1.0 394=0.0 398=100 481=0 484=1 485=0 486=0 538=0 539=0.0 673=0.0
676=15 680=0 701=0"""


class Settings:
    def __init__(self, axes: Mapping[str, SimulatedAxis], hal: bool) -> None:
        self._hal = hal
        self._index = {letter: index for index, letter in enumerate(axes)}
        pairs = (pair.split("=") for pair in (_HAL if hal else _GRBL).split())
        self._text = {int(number): text for number, text in pairs}
        mask = 0
        for index, axis in enumerate(axes.values()):
            steps = max(250, math.ceil(4 / (axis.config.tolerance * axis.config.scale)))
            self._text[STEPS + index] = f"{steps:.{5 if hal else 3}f}"
            for first, value in (
                (RATE, 60 * axis.speed),
                (ACCELERATION, axis.acceleration),
                (TRAVEL, axis.travel[1] - axis.travel[0]),
            ):
                self._text[first + index] = f"{math.ceil(round(value * 1000, 6)) / 1000:.3f}"
            if index >= 3 and axis.config.unit == "deg":
                mask |= 1 << (index - 3)
        if hal:
            self._text[ROTARY_MASK] = str(mask)
            self._text[FIRST_CYCLE + 2] = str(2 ** len(axes) - 8)

    def value(self, number: int) -> float:
        return float(self._text.get(number, 0))

    @property
    def homing_cycle(self) -> list[str]:
        """grblHAL's. That of Grbl 1.1 is fixed when it is built."""
        cycles = range(FIRST_CYCLE, FIRST_CYCLE + 4)
        return [a for a, i in self._index.items() if any(self.flag(n, i) for n in cycles)]

    def of_axis(self, first: int, letter: str) -> float:
        return float(self._text[first + self._index[letter]])

    def flag(self, number: int, bit: int = 0) -> bool:
        return bool(int(self._text.get(number, 0)) >> bit & 1)

    @property
    def rotary(self) -> list[str]:
        return [a for a, i in self._index.items() if i >= 3 and self.flag(ROTARY_MASK, i - 3)]

    def line(self, number: int) -> str:
        if number not in self._text:
            raise Refused(53 if self._hal else 3)
        return f"${number}={self._text[number]}"

    def lines(self) -> list[str]:
        return [self.line(number) for number in sorted(self._text)]

    def store(self, number: int, value: float) -> None:
        decimals = len(self.line(number).partition(".")[2])
        # The firmware would take a zero scale, rate or acceleration, and then never arrive.
        if value < 0 or (STEPS <= number < TRAVEL and round(value, decimals) == 0):
            raise Refused(4)
        if number == SOFT_LIMITS and value and not self.flag(HOMING):
            raise Refused(10)
        self._text[number] = f"{value:.{decimals}f}" if decimals else str(int(value))
        if not self.flag(HOMING):
            self._text[SOFT_LIMITS] = "0"
