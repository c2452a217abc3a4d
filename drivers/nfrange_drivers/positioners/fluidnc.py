"""FluidNC: Grbl's protocol, with alarms of its own and its settings in a YAML file."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

from nfrange.instruments import (
    AxisSetup,
    DriverOptions,
    InstrumentError,
    Link,
    MotionError,
    TransientError,
)
from nfrange_drivers.positioners import common, grbl_wire
from nfrange_drivers.positioners.grbl import Grbl, GrblOptions
from nfrange_drivers.positioners.grbl_settings import GrblSettings
from nfrange_drivers.positioners.grbl_wire import LETTERS, GrblWire, Status

_KEYS = {
    100: "steps_per_mm",
    110: "max_rate_mm_per_min",
    120: "acceleration_mm_per_sec2",
    130: "max_travel_mm",
}
_TRAVEL = 130
_ALWAYS_ON = 255
_NO_SUCH_SETTING = "error:3"
_SETS_POSITION_ONLY = -1
_SECOND_TOUCH_S = 30.0  # of one axis: its pull-offs, its slow approach and their pauses


class _FluidWire(GrblWire):
    alarms = {code: text for code, text in grbl_wire.ALARMS.items() if code < 10} | {
        11: "an input was active at start-up",
        12: "homing failed: it cannot tell which limit switch is closed",
        13: "emergency stop, or a motor driver's fault",
        14: "homing is required",
        15: "the controller has just started",
        16: "its pin expander has restarted: restart the controller",
    }
    errors = {code: text for code, text in grbl_wire.ERRORS.items() if code < 45} | {
        5: "no axis has a homing cycle in its configuration file"
    }

    def setting(self, path: str) -> str | None:
        """None if the configuration file has no such section."""
        try:
            lines = self.command(f"$/{path}")
        except TransientError as error:
            if self.refused and str(error).endswith(_NO_SUCH_SETTING):
                return None
            raise
        for line in lines:
            if line.startswith(f"$/{path}="):
                return line.partition("=")[2]
        raise self._link.garbled(" ".join(lines), f"$/{path}=...")

    def _note(self, line: str) -> None:
        super()._note(line)
        if self.strict and "Feedhold ignored while homing" in line:
            raise MotionError(f"{grbl_wire.HELD_IN_HOMING}. nfrange has reset it")

    def _parse(self, line: str) -> Status:
        status = super()._parse(line)
        # The fault input stops it just as the emergency stop does, and often is one.
        return replace(status, pins=status.pins.replace("F", "E"))


class _FluidSettings(GrblSettings):
    """`$$` gives a few of them, which cannot be set by those numbers."""

    def __init__(
        self,
        link: Link,
        lines: Iterable[str],
        axes: Collection[AxisSetup],
        setting: Callable[[str], str | None],
    ) -> None:
        def number(path: str) -> float:
            return common.number(link, setting(path) or "0")

        lines = list(lines)
        own = [a for i, a in enumerate(LETTERS) if any(s.startswith(f"$10{i}=") for s in lines)]
        self._cycles = {a: number(f"axes/{a.lower()}/homing/cycle") for a in own}
        self._idle_ms = number("stepping/idle_ms")
        self._seek: dict[str, float] = {}
        self._soft_ends: dict[str, tuple[float, int]] = {}
        for letter in own:
            root = f"axes/{letter.lower()}"
            if self._cycles[letter] > 0:
                rate = number(f"{root}/homing/seek_mm_per_min") / 60
                self._seek[letter] = rate / (number(f"{root}/homing/seek_scaler") or 1)
            if setting(f"{root}/soft_limits") == "true":
                rises = setting(f"{root}/homing/positive_direction") == "false"
                self._soft_ends[letter] = number(f"{root}/homing/mpos_mm"), 1 if rises else -1
        super().__init__(link, "FluidNC", lines, axes)

    @property
    def homing_cycle(self) -> frozenset[str]:
        return frozenset(letter for letter, cycle in self._cycles.items() if cycle > 0)

    @property
    def renumbered(self) -> frozenset[str]:
        """The axes that `$H` gives a position wherever they stand."""
        return frozenset(a for a, cycle in self._cycles.items() if cycle == _SETS_POSITION_ONLY)

    def homing_time_s(self) -> float | None:
        times_s = (self._of(_TRAVEL, a) / rate + _SECOND_TOUCH_S for a, rate in self._seek.items())
        return sum(times_s) or None

    def cautions(self) -> list[str]:
        found = [
            f"homing may give up before it has crossed the travel of {axis.name}. "
            f"Set {self._wide_enough(axis)}"
            for axis in self._axes
            if axis.channel in self.homing_cycle
            and self._of(_TRAVEL, axis.channel) < axis.maximum - axis.minimum - axis.tolerance
        ]
        if self._idle_ms != _ALWAYS_ON:
            found.append(
                f"it lets its motors go {self._idle_ms:g} ms after each move, so an axis can slip "
                f"unnoticed. Set stepping/idle_ms={_ALWAYS_ON} in its configuration file"
            )
        return [f"{self._link.name}: {caution}" for caution in found]

    def _key(self, first: int, axis: AxisSetup) -> str:
        return f"axes/{axis.channel.lower()}/{_KEYS[first]}"

    def _soft_limit_mismatches(self, axis: AxisSetup) -> list[str]:
        if axis.channel not in self._soft_ends:
            return []
        home, way = self._soft_ends[axis.channel]
        low, high = sorted((home, home + way * self._of(_TRAVEL, axis.channel)))
        if max(low - axis.minimum, axis.maximum - high) <= self.step(axis.channel):
            return []
        return [
            f"Its soft limits hold {axis.name} within {low:g} to {high:g}, and the range file "
            f"allows {axis.minimum:g} to {axis.maximum:g}: correct min, max and offset there, or "
            f"{self._key(_TRAVEL, axis)}."
        ]


class FluidNc(Grbl):
    options_model = DriverOptions  # type: ignore[assignment]
    channels = tuple(LETTERS)

    _wire_class = _FluidWire
    _wire: _FluidWire
    _settings: _FluidSettings

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, GrblOptions(homing_cycle=()), axes)

    def _read_settings(self, build: str) -> GrblSettings:
        if "FluidNC" not in build:
            raise InstrumentError(
                f"{self.link.name}: is not FluidNC. Use the driver grbl or grblhal for it"
            )
        for macro in ("after_reset", "after_unlock", "after_homing"):
            if self._wire.setting(f"macros/{macro}"):
                raise InstrumentError(
                    f"{self.link.name}: has the macro {macro}, which could move it when nfrange "
                    "does not expect that. Remove it from its configuration file"
                )
        lines = self._wire.command("$$")
        return _FluidSettings(self.link, lines, self.axes.values(), self._wire.setting)

    def _name(self, version: str, build: Sequence[str]) -> str:
        return re.sub(r"^.*?(?=FluidNC)", "", version).strip()

    def _end_homing(self) -> None:
        mark, origin = self._before_homing
        kept = mark.homed - self._settings.renumbered.intersection(self._off(origin))
        self._before_homing = replace(mark, homed=kept), origin
        super()._end_homing()
