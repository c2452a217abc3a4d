"""A Galil DMC-40x0 with servo axes, on Ethernet."""

import re
from collections.abc import Callable, Mapping
from functools import partial

from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.positioners.controller import LINK_FAULTS, CommandController, NotYet
from nfrange_simulators.positioners.galil_axis import (
    ABORT_INPUT,
    ABORTED,
    SETTINGS,
    Compare,
    GalilAxis,
)
from nfrange_simulators.positioners.galil_language import ERRORS, Rejected, evaluate, show
from nfrange_simulators.timeline import Timeline

_LETTERS = tuple("ABCDEFGH")
_ALIASES = dict(zip("XYZW", "ABCD", strict=True))
_LINE_LENGTH = 80
_SERIAL_NUMBER = 10427
_POSITIONS = frozenset(("BL", "DE", "DP", "FL", "PA", "PR", "RP", "TD", "TE", "TP"))
_OPTIONS: dict[str, tuple[float, float, float]] = {
    "CW": (2, 0, 2),
    "EO": (0, 0, 1),
    "LZ": (1, 0, 1),
    "PF": (10.0, -8.4, 10.4),
    "TM": (1000, 1000, 1000),
    "VF": (10.4, -8.4, 10.4),
}
"""The value at power-on, the least and the greatest. Only the default servo period is modelled."""

_ASSIGNMENT = re.compile(r"(?![A-Z]{2})([A-Za-z][A-Za-z0-9_]{0,7}) *=(.*)")
_MESSAGE_ITEM = re.compile(r'"[^"]*"|\{[^}]*\}|[^,"{]+|["{]')
_MESSAGE_LAYOUT = re.compile(r"\{([FZ$])(\d{1,2}(?:\.\d)?)\}")


class Galil(CommandController):
    transport = "tcp"
    move_faults = ("limit", "stall", "following-error", "emergency-stop", "panel-stop")
    fault_names = (
        *LINK_FAULTS,
        *move_faults,
        "controller-reset",
        "moves-ignored",
        "home-polarity",
        "unsolicited-text",
    )

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults, axes)
        self.check_channels(_LETTERS)
        self.compare_output: Callable[[], None] | None = None
        self._mechanics = {
            letter: axes.get(letter) or self.spare_axis(-1e9, 1e9, 25000)
            for letter in _LETTERS[: _LETTERS.index(max(axes, default="A")) + 1]
        }
        self._compares = (Compare(self._pulse), Compare(self._pulse))
        self._commands: dict[str, Callable[[str], str | None]] = {
            "\x12\x16": lambda _: f"DMC40{len(self._mechanics)}0 Rev 1.3c\r\n",
            "AB": self._abort,
            "AM": self._wait,
            "BG": self._begin,
            "CF": self._choose_port,
            "CN": self._configure,
            "MC": self._wait,
            "MG": self._message,
            "MO": partial(self._power, False),
            "OC": self._compare,
            "RS": lambda _: self._restart(),
            "SH": partial(self._power, True),
            "ST": self._stop,
            "TC": self._tell_code,
        }
        for names, handler in (
            (SETTINGS, self._setting),
            (_OPTIONS, self._option),
            (("RP", "SC", "TD", "TE", "TP", "TS", "TV"), self._tell),
            (("FE", "FI", "HM"), self._search),
        ):
            self._commands.update({name: partial(handler, name) for name in names})
        self._abort_input = False
        self.has_homing_velocity = True
        """False is the firmware of an Optima or older, which creeps home at 256 counts/s."""

        self.has_index = True
        self._power_on()
        faults.on("controller-reset", self._power_cycle)
        faults.on("unsolicited-text", self._print)

    def press(self, button: str) -> None:
        """A panel's stop button is wired to a program on the controller, which sends ST."""
        self._abort_input |= button == "emergency-stop"
        for axis in self._axes.values():
            if button == "emergency-stop":
                axis.abort(ABORT_INPUT)
            else:
                axis.stop()

    def release(self) -> None:
        self._abort_input = False

    def connect(self) -> Connection:
        if self._ignoring_moves:
            # Only a restart cures it, and whoever connects again is taken to have made one.
            self._power_cycle()
        return super().connect()

    def split(self, text: str) -> tuple[list[str], str]:
        *lines, rest = text.split("\r")
        commands = [part for line in lines for part in line[:_LINE_LENGTH].split(";")]
        *ended, rest = rest[:_LINE_LENGTH].split(";")
        return commands + ended, rest

    def execute(self, command: str, connection: Connection) -> str:
        echo = command + "\r\n" if self._options["EO"] else ""
        command = command.strip(" \n")
        try:
            if handler := self._commands.get(command[:2]):
                return f"{echo}{handler(command[2:].lstrip(' ')) or ''}:"
            return f"{echo}{self._assign(command) if command else ''}:"
        except Rejected as rejection:
            self._error = rejection.code
            return echo + "?"

    def _power_on(self) -> None:
        self._axes = {letter: GalilAxis(axis) for letter, axis in self._mechanics.items()}
        self._options = {name: default for name, (default, _, _) in _OPTIONS.items()}
        self._configuration = [-1.0, -1.0, -1.0, 0.0, 0.0]
        self._variables: dict[str, float] = {}
        self._error = 0
        self._started_s = self.timeline.now
        self._ignoring_moves = False

    def _restart(self) -> None:
        for compare in self._compares:
            compare.disarm()
        for axis in self._mechanics.values():
            axis.lose_reference()
        self._power_on()

    def _power_cycle(self) -> None:
        self._restart()
        self.drop_clients()

    def _pulse(self) -> None:
        if self.compare_output is not None:
            self.compare_output()

    def _print(self) -> None:
        mark = 0x80 if self._options["CW"] == 1 else 0
        for connection in self.clients:
            connection.send(bytes(byte | mark for byte in b" 1.0000\r\n"))

    def _strike(self, axis: GalilAxis, fault: str, way: int) -> None:
        if fault == "limit":
            axis.axis.stuck_switch = way
            axis.meet_switch(way)
        elif fault in ("emergency-stop", "panel-stop"):
            self.press_for_a_while(fault)
        else:
            axis.stall(way, at_once=fault == "following-error")

    def _axis(self, letter: str) -> GalilAxis:
        axis = self._axes.get(_ALIASES.get(letter, letter))
        if axis is None:
            raise Rejected(4)
        return axis

    def _named(self, letters: str) -> list[GalilAxis]:
        return [self._axis(letter) for letter in letters or self._axes]

    def _look_up(self, name: str) -> float:
        if name[0] != "_":
            if name == "TIME":
                return int((self.timeline.now - self._started_s) * 1024) % 2**31
            if name not in self._variables:
                raise Rejected(9)
            return self._variables[name]
        if len(name) == 4 and name[3].isalpha():
            return self._axis(name[3]).read(name[1:3])
        operands = {
            **self._options,
            **{f"CN{index}": value for index, value in enumerate(self._configuration)},
            "AB": not self._abort_input,
            "BN": _SERIAL_NUMBER,
            "BV": len(self._axes),
            "OC": self._compares[0].has_pulsed,
            "TC": self._error,
        }
        if name[1:] not in operands:
            raise Rejected(4)
        return operands[name[1:]]

    def _value(self, text: str) -> float:
        return evaluate(text, self._look_up)

    def _show(self, name: str, axis: GalilAxis) -> str:
        padded = not self._options["LZ"]
        if name in _POSITIONS:
            return show(axis.read(name), self._options["PF"], padded)
        layout = {"KS": 2.3, "MT": 1.1, "SC": 3.0, "TS": 3.0}.get(name, 10.0)
        return show(axis.read(name), layout, padded)

    def _assign(self, command: str) -> str:
        found = _ASSIGNMENT.fullmatch(command)
        if found is None:
            raise Rejected(1)
        if found[2].strip() in ("", "?"):
            return self._message(found[1])
        self._variables[found[1]] = round(self._value(found[2]) * 65536) / 65536
        return ""

    def _setting(self, name: str, text: str) -> str | None:
        if name == "HV" and not self.has_homing_velocity:
            raise Rejected(1)
        if text[1:2] == "=":
            fields = [(axis, text[2:]) for axis in self._named(text[0].strip("*"))]
        elif not text or text.count(",") >= len(self._axes):
            raise Rejected(4)
        else:
            pairs = zip(self._axes.values(), text.split(","), strict=False)
            fields = [(axis, field) for axis, field in pairs if field.strip()]
        answers = []
        for axis, field in fields:
            if field.strip() == "?":
                answers.append(self._show(name, axis))
            else:
                axis.set(name, self._value(field))
        return ",".join(answers) + "\r\n" if answers else None

    def _option(self, name: str, text: str) -> str | None:
        if text == "?":
            return show(self._options[name], 2.1 if name in ("PF", "VF") else 4.0, False) + "\r\n"
        value = self._value(text.partition(",")[0] if name == "CW" else text)
        if not _OPTIONS[name][1] <= value <= _OPTIONS[name][2]:
            raise Rejected(6)
        self._options[name] = value
        return None

    def _configure(self, text: str) -> None:
        for index, field in enumerate(text.split(",")):
            if field.strip():
                value = self._value(field)
                if index > 4 or value not in ((-1, 1) if index < 3 else (0, 1)):
                    raise Rejected(6)
                self._configuration[index] = value
        for axis in self._axes.values():
            axis.switches_inverted = self._configuration[0] > 0
            axis.home_inverted = self._configuration[1] > 0

    def _choose_port(self, text: str) -> None:
        if text not in (*_LETTERS, "I", "S"):
            raise Rejected(4)

    def _tell(self, name: str, letters: str) -> str:
        return ",".join([self._show(name, axis) for axis in self._named(letters)]) + "\r\n"

    def _tell_code(self, text: str) -> str:
        if text not in ("", "0", "1"):
            raise Rejected(6)
        code, self._error = self._error, 0
        return f"{code} {ERRORS[code] if text == '1' else ''}".rstrip() + "\r\n"

    def _message(self, text: str) -> str:
        items = [item.strip() for item in _MESSAGE_ITEM.findall(text)]
        layout, padded = self._options["VF"], not self._options["LZ"]
        for item in items:
            if found := _MESSAGE_LAYOUT.fullmatch(item):
                layout, padded = float(found[2]) * (-1 if found[1] == "$" else 1), found[1] == "F"
        message = ""
        for item in items:
            if len(item) > 1 and item[0] == '"':
                message += item[1:-1]
            elif item and item != "{N}" and not _MESSAGE_LAYOUT.fullmatch(item):
                number = show(self._value(item), layout, padded)
                message += " " + number.lstrip() if message else number
        return message if "{N}" in items else message + "\r\n"

    def _begin(self, letters: str) -> None:
        axes = self._named(letters)
        searching = any(axis.mode in ("HM", "FE") for axis in axes)
        wrong_way = searching and self.faults.strikes("home-polarity")
        targets = [axis.check_begin(wrong_way) for axis in axes]
        self._ignoring_moves |= self.faults.strikes("moves-ignored")
        if self._ignoring_moves:
            return
        for axis, target in zip(axes, targets, strict=True):
            axis.begin(target, self.has_index)
            if axis.mode in ("PA", "PR"):
                self.tempt_fate(axis.axis, partial(self._strike, axis))

    def _search(self, mode: str, letters: str) -> None:
        axes = self._named(letters)
        if any(axis.axis.moving for axis in axes):
            raise Rejected(7)
        for axis in axes:
            axis.mode = mode

    def _stop(self, letters: str) -> None:
        for axis in self._named(letters):
            axis.stop()

    def _abort(self, text: str) -> None:
        if text not in ("", "0", "1"):
            raise Rejected(6)
        for axis in self._axes.values():
            axis.abort(ABORTED)

    def _power(self, on: bool, letters: str) -> None:
        for axis in self._named(letters):
            axis.power(on)

    def _wait(self, letters: str) -> None:
        if any(axis.axis.moving for axis in self._named(letters)):
            raise NotYet

    def _compare(self, text: str) -> None:
        if text[1:2] != "=" or text.count(",") > 1:
            raise Rejected(4)
        axis = self._axis(text[0])
        first, interval, *_ = [*(int(self._value(field)) for field in text[2:].split(",")), 0]
        compare = self._compares[text[0] in "EFGH"]
        if first == interval == 0:
            compare.disarm()
        elif axis.stepper or abs(interval) > 65535:
            raise Rejected(6)
        else:
            compare.arm(axis, first, interval)
