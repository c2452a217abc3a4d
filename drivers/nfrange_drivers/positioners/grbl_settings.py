"""Grbl's settings are in EEPROM and belong to the machine, so they are checked and never set."""

import re
from collections.abc import Collection, Iterable

from nfrange.instruments import AxisSetup, InstrumentError, Link
from nfrange_drivers.positioners.common import fixed
from nfrange_drivers.positioners.grbl_wire import LETTERS

_SETTING = re.compile(r"\$(\d+)=(-?\d+\.?\d*)")
_IDLE_DELAY, _INCHES, _SOFT_LIMITS, _HOMING = 1, 13, 20, 22
_LOCATE_RATE, _SEEK_RATE, _PULL_OFF = 24, 25, 27
_DOOR_OPTIONS = 61
_CYCLES = range(44, 50)
_STEPS, _TOP_RATE, _ACCELERATION, _TRAVEL = 100, 110, 120, 130
_ALWAYS_ON = 255
_ALLOWED_MISMATCH = 0.05
# Homing looks for a switch over this multiple of the travel, and again over this of the pull-off.
_SEARCH, _LOCATE = 1.5, 5.0


class GrblSettings:
    """The reply to `$$`. Making one refuses every mismatch with the range file at once."""

    def __init__(
        self, link: Link, build: str, lines: Iterable[str], axes: Collection[AxisSetup]
    ) -> None:
        """`build` is the reply to `$I`."""
        self._link, self._axes = link, axes
        self._values = {int(m[1]): float(m[2]) for line in lines if (m := _SETTING.fullmatch(line))}
        if not self._values.keys() >= {_INCHES, _STEPS}:
            raise link.garbled(f"{len(self._values)} settings", "those of Grbl 1.1")
        # Option Z puts the origin at the switch, whichever end that is. FluidNC puts it anywhere.
        self._travel_is_negative = not re.search(r"\[OPT:[^,\]]*Z|FluidNC", build)
        problems = ["It reports inches: set $13=0."] if self._values[_INCHES] else []
        if (door := int(self._values.get(_DOOR_OPTIONS, 0))) & 1:
            problems.append(
                "It ignores its door between moves, so a scan would go on with somebody inside: "
                f"set ${_DOOR_OPTIONS}={door - 1}."
            )
        for axis in axes:
            problems += self._mismatches(axis)
        if problems:
            raise InstrumentError(
                f"{link.name}: does not match the range file. {' '.join(problems)}"
            )

    @property
    def homing_cycle(self) -> frozenset[str] | None:
        """The axes that `$H` homes. Only grblHAL tells."""
        masks = [int(self._values[number]) for number in _CYCLES if number in self._values]
        homed = (a for bit, a in enumerate(LETTERS) if any(mask >> bit & 1 for mask in masks))
        return frozenset(homed) if masks else None

    @property
    def pull_off(self) -> float:
        return self._values.get(_PULL_OFF, 0.0)

    def step(self, channel: str) -> float:
        return 1 / self._of(_STEPS, channel)

    def homing_time_s(self) -> float | None:
        """Of the whole cycle, if every axis searched alone and as far as it may."""
        seek, locate = (self._values.get(rate, 0.0) / 60 for rate in (_SEEK_RATE, _LOCATE_RATE))
        if not (seek and locate):
            return None
        return sum(
            _SEARCH * travel / min(seek, self._of(_TOP_RATE, letter) / 60 or seek)
            + (_LOCATE + 2) * self.pull_off / locate
            for letter in LETTERS
            if (travel := self._of(_TRAVEL, letter))
        )

    def cautions(self) -> list[str]:
        found = []
        if (delay_ms := self._values.get(_IDLE_DELAY, _ALWAYS_ON)) != _ALWAYS_ON:
            found.append(
                f"it lets its motors go {delay_ms:g} ms after each move, so an axis can slip "
                f"unnoticed. Set $1={_ALWAYS_ON}"
            )
        cycle = self.homing_cycle
        for axis in self._axes if self._values.get(_HOMING) else ():
            search, span = _SEARCH * self._of(_TRAVEL, axis.channel), axis.maximum - axis.minimum
            if 0 < search < span and (cycle is None or axis.channel in cycle):
                found.append(
                    f"homing gives up after {search:g}, and {axis.name} has a travel of {span:g}. "
                    f"Set {self._wide_enough(axis)}"
                )
        return [f"{self._link.name}: {caution}" for caution in found]

    def _of(self, first: int, channel: str) -> float:
        return self._values.get(first + LETTERS.index(channel), 0.0)

    def _key(self, first: int, axis: AxisSetup) -> str:
        """What a user sets."""
        return f"${first + LETTERS.index(axis.channel)}"

    def _wide_enough(self, axis: AxisSetup) -> str:
        needed = max(axis.maximum - axis.minimum, -axis.minimum * self._travel_is_negative)
        return f"{self._key(_TRAVEL, axis)}={fixed(needed, 3)} or more"

    def _mismatches(self, axis: AxisSetup) -> list[str]:
        per_unit, rate, acceleration = (
            self._of(first, axis.channel) for first in (_STEPS, _TOP_RATE, _ACCELERATION)
        )
        if not per_unit:
            return [f"It has no axis {axis.channel}: change the channel of {axis.name}."]
        problems = []
        if axis.tolerance < 0.5 / per_unit:
            problems.append(
                f"A step of {axis.name} is {1 / per_unit:.4g} ({self._key(_STEPS, axis)}): "
                "raise its tolerance to half of that or more."
            )
        if rate < 60 * axis.speed * (1 - _ALLOWED_MISMATCH):
            problems.append(
                f"It holds {axis.name} to {rate / 60:.4g} a second: lower its speed in the range "
                f"file, or set {self._key(_TOP_RATE, axis)}={fixed(60 * axis.speed, 3)}."
            )
        if abs(acceleration - axis.acceleration) > _ALLOWED_MISMATCH * axis.acceleration:
            problems.append(
                f"It accelerates {axis.name} at {acceleration:g}: give that acceleration in the "
                f"range file, or set {self._key(_ACCELERATION, axis)}="
                f"{fixed(axis.acceleration, 3)}."
            )
        return problems + self._soft_limit_mismatches(axis)

    def _soft_limit_mismatches(self, axis: AxisSetup) -> list[str]:
        problems, travel = [], self._of(_TRAVEL, axis.channel)
        # grblHAL applies soft limits only to an axis that it has homed, and that has a travel.
        cycle, slack = self.homing_cycle, 0.001
        if self._values.get(_SOFT_LIMITS) and travel and (cycle is None or axis.channel in cycle):
            negative = self._travel_is_negative
            if negative and axis.maximum > slack:
                problems.append(
                    f"Its soft limits allow no machine position above 0, and {axis.name} goes to "
                    f"{axis.maximum:g}: correct its offset, or set $20=0."
                )
            elif (0.0 if negative else axis.maximum) - axis.minimum > travel + slack:
                problems.append(
                    f"Its soft limits give {axis.name} a travel of {travel:g}: narrow min and max "
                    f"in the range file, or set {self._wide_enough(axis)}."
                )
        return problems
