"""A chain of Zaber devices with firmware 7, each with encoders, on the ASCII protocol."""

import re
from collections.abc import Mapping
from functools import partial

from nfrange.errors import InputError
from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.positioners.controller import LINK_FAULTS, CommandController
from nfrange_simulators.timeline import Timeline

_MESSAGE = re.compile(r"/(?:(\d+)\b ?)?(?:(\d+)\b ?)?(?:(\d+)\b ?)?(.*)")
_FLAGS = ("FH", "FO", "FS", "FE", "WL", "WR", "WH", "NC", "NI")  # the most urgent first
_CLEARED = {"FS", "FE", "WL"}
_TICKS = 1.6384
_FASTEST = 1_048_576
_STALL_S = 0.05


class _Rejected(Exception):
    """Its argument is the reason, as the reply gives it."""


class _Stage:
    def __init__(self, axis: SimulatedAxis) -> None:
        self.axis = axis
        self.flags: set[str] = set()
        # As it left the factory, which knew nothing of the range.
        self.settings = {
            "maxspeed": 153600,
            "accel": 205,
            "limit.min": round(axis.travel[0]),
            "limit.max": round(axis.travel[1]),
            "cloop.enable": 1,
        }

    @property
    def acceleration(self) -> float:
        return self.settings["accel"] * 10_000 / _TICKS

    def begin(self) -> None:
        """Any movement command."""
        if self.flags & {"FH", "FO"}:
            raise _Rejected("DRIVERDISABLED")
        interrupts = self.axis.moving and "NC" not in self.flags
        self.flags -= {"NC", "NI"}
        self.flags |= {"NI"} if interrupts else set()
        self.axis.release()

    def fail(self, flag: str) -> None:
        self.axis.halt()
        self.flags.add(flag)


class Zaber(CommandController):
    transport = "tcp"
    move_faults = ("limit", "stall", "emergency-stop", "panel-stop")
    fault_names = (*LINK_FAULTS, *move_faults, "controller-reset", "alerts")

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults, axes)
        self.devices: dict[int, dict[int, _Stage]] = {}
        for channel, axis in axes.items():
            if not (found := re.fullmatch(r"([1-9]\d?)(?:\.([1-9]))?", channel)):
                raise InputError(f'a Zaber has no channel "{channel}". Write "1" or "1.2"')
            stage = self.devices.setdefault(int(found[1]), {})[int(found[2] or 1)] = _Stage(axis)
            axis.on_limit = partial(self._strike, stage, "limit")
        self._alerts = False
        faults.on("controller-reset", self._power_cycle)
        faults.on("alerts", lambda: setattr(self, "_alerts", True))

    def _stages(self) -> list[_Stage]:
        return [stage for device in self.devices.values() for stage in device.values()]

    def press(self, button: str) -> None:
        for stage in self._stages():
            if button == "emergency-stop":
                stage.fail("FH")
            elif stage.axis.moving:  # a push on the knob
                stage.axis.stop(stage.acceleration)
                stage.flags |= {"NC", "NI"}

    def release(self) -> None:
        for stage in self._stages():
            if "FH" in stage.flags:
                stage.flags ^= {"FH", "FO"}

    def carry_on(self) -> None:
        for stage in self._stages():
            stage.flags -= {"FH", "FO"}

    def split(self, text: str) -> tuple[list[str], str]:
        *commands, rest = re.split(r"[\r\n]", text)
        return [command for command in commands if command], rest

    def execute(self, command: str, connection: Connection) -> str:
        text, colon, stated = command.partition(":")
        if colon and (sum(text[1:].encode("latin-1")) + int(stated or "0", 16)) % 256:
            return ""
        if not (found := _MESSAGE.fullmatch(text)):
            return ""
        address, number, words = int(found[1] or 0), int(found[2] or 0), found[4].split()
        tag, replies = f" {int(found[3]):02d}" if found[3] else "", ""
        for own, device in self.devices.items():
            if address not in (0, own):
                continue
            stages = [stage for index, stage in device.items() if number in (0, index)]
            try:
                if not stages:
                    raise _Rejected("BADAXIS")
                verdict, data = "OK", self._obey(own, stages, words, number)
            except _Rejected as rejected:
                verdict, data = "RJ", rejected.args[0]
            status = "BUSY" if any(stage.axis.moving for stage in stages) else "IDLE"
            flag = next(iter(_flags(stages)), "--")
            body = f"{own:02d} {number}{tag} {verdict} {status} {flag} {data}"
            replies += f"@{body}{f':{(256 - sum(body.encode())) % 256:02X}' * bool(colon)}\r\n"
        return replies

    def _obey(self, address: int, stages: list[_Stage], words: list[str], number: int) -> str:
        about = {
            "deviceid": "50106",
            "device.id": "50106",
            "version": "7.38",
            "system.serial": str(70000 + address),
            "system.axiscount": str(len(self.devices[address])),
        }
        match words:
            case []:
                return "0"
            case ["get", name] if name in about:
                if number:
                    raise _Rejected("DEVICEONLY")
                return about[name]
            case ["warnings"] | ["warnings", "clear"]:
                flags = _flags(stages)
                for stage in stages if len(words) > 1 else ():
                    stage.flags -= _CLEARED
                return " ".join([f"{len(flags):02d}", *flags])
        answers = [self._obey_on(address, stage, words) for stage in stages]
        return " ".join(answers) if words[0] == "get" else "0"

    def _obey_on(self, address: int, stage: _Stage, words: list[str]) -> str:
        axis, settings = stage.axis, stage.settings
        match words:
            case ["get", "pos"]:
                return str(round(axis.position))
            case ["get", name] if name in settings:
                return str(settings[name])
            case ["set", "pos", value]:
                axis.redefine(_whole(value, -(10**9), 10**9))
                stage.flags -= {"WR"}
            case ["set", "maxspeed" | "accel" as name, value]:
                settings[name] = _whole(value, 1, _FASTEST)
            case ["set", "limit.min" | "limit.max" as name, value]:
                settings[name] = _whole(value, -(10**9), 10**9)
            case ["move", "abs" | "rel" as kind, value]:
                origin = round(axis.position) if kind == "rel" else 0
                low, high = (settings[f"limit.{end}"] - origin for end in ("min", "max"))
                target = origin + _whole(value, low, high)
                if "WR" in stage.flags:
                    raise _Rejected("BADDATA")
                stage.begin()
                axis.move_to(target, settings["maxspeed"] / _TICKS, stage.acceleration)
                self.tempt_fate(axis, partial(self._strike, stage))
                axis.during_move(axis.end_s, partial(self._alert, address, stage))
            case ["home"]:
                stage.begin()
                axis.move_to(axis.home, settings["maxspeed"] / _TICKS / 2, stage.acceleration)
                axis.during_move(axis.end_s, partial(_homed, stage))
            case ["stop"]:
                if not stage.flags & {"FH", "FO"}:
                    stage.begin()
                    axis.stop(stage.acceleration)
            case _:
                raise _Rejected("BADCOMMAND")
        return "0"

    def _alert(self, address: int, stage: _Stage) -> None:
        number = next(index for index, one in self.devices[address].items() if one is stage)
        for connection in self.clients if self._alerts else ():
            connection.send(f"!{address:02d} {number} IDLE --\r\n".encode())

    def _strike(self, stage: _Stage, fault: str, way: int) -> None:
        if fault == "limit":
            stage.fail("WL")
        elif fault == "stall":
            stage.axis.jam()
            self.timeline.call_later(_STALL_S, partial(stage.fail, "FS"))
        else:
            self.press_for_a_while(fault)

    def _power_cycle(self) -> None:
        self.forget_input()
        for stage in self._stages():
            stage.axis.lose_reference()
            stage.axis.redefine(stage.settings["limit.max"])
            stage.flags = stage.flags & {"FH"} | {"WR", "WH"}


def _homed(stage: _Stage) -> None:
    stage.axis.redefine(stage.axis.position - stage.axis.home)
    stage.flags -= {"WR", "WH"}


def _flags(stages: list[_Stage]) -> list[str]:
    return [flag for flag in _FLAGS if any(flag in stage.flags for stage in stages)]


def _whole(text: str, low: int, high: int) -> int:
    if not re.fullmatch(r"-?\d+", text) or not low <= int(text) <= high:
        raise _Rejected("BADDATA")
    return int(text)
