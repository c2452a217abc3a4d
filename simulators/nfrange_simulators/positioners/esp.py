"""A Newport ESP301 with three closed-loop stages."""

import math
import re
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.positioners.controller import LINK_FAULTS, CommandController, NotYet, fixed
from nfrange_simulators.timeline import Timeline

_CHANNELS = ("1", "2", "3")
_COMMAND = re.compile(r"([0-9]{0,3})([A-Z]{2})(.*)")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(E[-+]?[0-9]{1,2})?")
_NEEDS_AXIS = re.compile(r"A[CGU]|D[HP]|FE|ID|M[DFO]|O[HMR]|P[AR]|S[HLNR]|T[PV]|V[AU]|WS")
_MUTE_S = 3.0
_QUEUE_DEPTH = 10
_SERVO_TICK_S = 4e-4
_UNITS_PER = {
    "m": {2: 1e3, 3: 1e6, 4: 1 / 0.0254, 5: 1e3 / 0.0254, 6: 1e6 / 0.0254},
    "deg": {7: 1.0, 8: 10 / 9, 9: math.pi / 180, 10: math.pi / 0.18, 11: math.pi / 0.00018},
}
_GENERAL_ERRORS = {
    0: "NO ERROR DETECTED",
    4: "EMERGENCY STOP ACTIVATED",
    6: "COMMAND DOES NOT EXIST",
    7: "PARAMETER OUT OF RANGE",
    9: "AXIS NUMBER OUT OF RANGE",
    37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
}
_AXIS_ERRORS = {
    1: "PARAMETER OUT OF RANGE",
    3: "FOLLOWING ERROR THRESHOLD EXCEEDED",
    4: "POSITIVE HARDWARE LIMIT DETECTED",
    5: "NEGATIVE HARDWARE LIMIT DETECTED",
    6: "POSITIVE SOFTWARE LIMIT DETECTED",
    7: "NEGATIVE SOFTWARE LIMIT DETECTED",
    8: "MOTOR / STAGE NOT CONNECTED",
    10: "MAXIMUM VELOCITY EXCEEDED",
    11: "MAXIMUM ACCELERATION EXCEEDED",
    13: "MOTOR NOT ENABLED",
    20: "HOMING ABORTED",
    30: "COMMAND NOT ALLOWED DURING HOMING",
}
_CEILINGS = {"VA": ("VU", 10), "OH": ("VU", 10), "AC": ("AU", 11), "AG": ("AU", 11)}
"""The setting that bounds each, and the error for going beyond it."""


class _Failed(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def _number(text: str) -> float:
    if not text:
        raise _Failed(38)
    if not _NUMBER.fullmatch(text):
        raise _Failed(7)
    return float(text)


def _decimal(value: float) -> str:
    return fixed(value, 6).rstrip("0").rstrip(".")


class _Stage:
    def __init__(self, channel: str, axis: SimulatedAxis, report: Callable[[int], None]) -> None:
        self.axis = axis
        self.motor_on = self.homing = False
        self.target = axis.position
        self._first_code = 100 * int(channel)
        self._report = report
        units = _UNITS_PER[axis.config.unit].items()
        self.settings = {
            "SN": next(
                (n for n, s in units if math.isclose(s, axis.config.scale, rel_tol=1e-4)), 0
            ),
            "VA": axis.speed,
            "OH": axis.speed,
            "VU": 2 * axis.speed,
            "AC": axis.acceleration,
            "AG": axis.acceleration,
            "AU": 2 * axis.acceleration,
            "SL": -2e9 if axis.config.slip_ring else axis.travel[0],
            "SR": 2e9 if axis.config.slip_ring else axis.travel[1],
            "SH": 0.0,
            "OM": 1,
            "FE": 10 * axis.config.tolerance * axis.config.scale,
        }

    def execute(self, name: str, argument: str) -> str | None:
        axis = self.axis
        if name in self.settings:
            return self._setting(name, argument)
        match name, argument:
            case "TP", "" | "?":
                return _decimal(axis.position)
            case "DP", "" | "?":
                return _decimal(axis.commanded)
            case "TV", "" | "?":
                return _decimal(axis.velocity)
            case "MD", "" | "?":
                return str(int(not axis.moving))
            case "ID", "" | "?":
                return f"SIM-STAGE,SN{self._first_code:06d}"
            case "MO" | "MF", "?":
                return str(int(self.motor_on))
            case "PA", "?":
                return _decimal(self.target)
            case "MO", "":
                axis.release()
                self.motor_on = True
            case "MF", "":
                self.cut_power()
            case "ST", "":
                self.stop()
            case "PA", _:
                self._move(_number(argument))
            case "PR", _:
                self._move(_number(argument) + (self.target if axis.moving else axis.position))
            case "DH", _:
                self.target = _number(argument or "0")
                axis.redefine(self.target)
            case "OR", _:
                self._home(_number(argument) if argument else self.settings["OM"])
            case "WS", _:
                if axis.timeline.now < axis.end_s + _number(argument or "0") / 1000:
                    raise NotYet
            case _:
                raise _Failed(6)
        return None

    def stop(self) -> None:
        self._abandon_homing()
        self.axis.stop(self.settings["AG"])
        self.axis.release()

    def cut_power(self, error: int = 0) -> None:
        if error:
            self._report(self._first_code + error)
        self._abandon_homing()
        self.axis.halt()
        self.motor_on = False
        self.target = self.axis.position

    def _abandon_homing(self) -> None:
        if self.homing:
            self.homing = False
            self._report(self._first_code + 20)

    def _require(self, condition: bool, error: int) -> None:
        if not condition:
            raise _Failed(self._first_code + error)

    def _setting(self, name: str, argument: str) -> str | None:
        if argument == "?":
            return _decimal(self.settings[name])
        value = _number(argument)
        if name in ("SN", "OM"):
            self._require(value in range(12 if name == "SN" else 7), 1)
        elif name not in ("SL", "SR", "SH"):
            self._require(value > 0, 1)
        if name in _CEILINGS:
            ceiling, error = _CEILINGS[name]
            self._require(value <= self.settings[ceiling], error)
        self.settings[name] = value
        return None

    def _move(self, target: float) -> None:
        axis, settings = self.axis, self.settings
        self._require(not self.homing, 30)
        self._require(self.motor_on, 13)
        self._require(target <= settings["SR"], 6)
        self._require(target >= settings["SL"], 7)
        self._require(target <= axis.position or not axis.at_limit(1), 4)
        self._require(target >= axis.position or not axis.at_limit(-1), 5)
        self.target = target
        axis.move_to(target, settings["VA"], settings["AC"], settings["AG"])

    def _home(self, mode: float) -> None:
        axis = self.axis
        self._require(mode in range(7), 1)
        self._require(not self.homing, 30)
        self._require(self.motor_on, 13)
        low, high = axis.travel
        ends = (0.0, axis.home, axis.home, *(axis.home + high, axis.home + low) * 2)
        axis.move_to(ends[int(mode)], self.settings["OH"], self.settings["AC"])
        self.homing = True
        if axis.moving:
            axis.during_move(axis.end_s, self._end_homing)
        else:
            self._end_homing()

    def _end_homing(self) -> None:
        self.homing = False
        self.target = self.settings["SH"]
        self.axis.redefine(self.target)


class NewportEsp(CommandController):
    transport = "serial"
    move_faults = (
        *("limit", "stall", "following-error", "unrequested-error"),
        *("emergency-stop", "panel-stop"),
    )
    fault_names = (*LINK_FAULTS, *move_faults, "controller-reset")

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults, axes)
        self.check_channels(_CHANNELS)
        self._power_on()
        faults.on("controller-reset", self._power_cycle)

    def press(self, button: str) -> None:
        if button == "emergency-stop":
            self._report(4)
            self._emergency_stop()
        else:
            for stage in self._stages.values():
                stage.stop()

    def split(self, text: str) -> tuple[list[str], str]:
        *lines, rest = text.split("\r")
        return [command for line in lines for command in line.split(";")], rest

    def execute(self, command: str, connection: Connection) -> str:
        if self.timeline.now < self._mute_until_s:
            raise NotYet
        command = "".join(command.split()).upper()
        try:
            answer = self._dispatch(command) if command else None
        except _Failed as failure:
            self._report(failure.code)
            return ""
        return "" if answer is None else answer + "\r\n"

    def _power_on(self) -> None:
        self._stages = {
            channel: _Stage(channel, axis, self._report) for channel, axis in self.axes.items()
        }
        for stage in self._stages.values():
            stage.axis.on_limit = partial(self._meet_switch, stage)
        self._errors: deque[tuple[int, float]] = deque(maxlen=_QUEUE_DEPTH)
        self._mute_until_s = self._started_s = self.timeline.now

    def _power_cycle(self) -> None:
        for axis in self.axes.values():
            axis.lose_reference()
        self.forget_input()
        self._power_on()

    def _report(self, code: int) -> None:
        self._errors.append((code, self.timeline.now))

    def _describe(self, code: int, time_s: float) -> str:
        text = _GENERAL_ERRORS[code] if code < 100 else _AXIS_ERRORS[code % 100]
        return f"{code}, {int((time_s - self._started_s) / _SERVO_TICK_S)}, {text}"

    def _dispatch(self, command: str) -> str | None:
        found = _COMMAND.fullmatch(command)
        if found is None:
            raise _Failed(6)
        number, name, argument = found.groups()
        stages = self._stages.values()
        match name:
            case "VE":
                return "ESP301 Version 3.0.1 6/1/99"
            case "TE" | "TB":
                code, time_s = self._errors.popleft() if self._errors else (0, self.timeline.now)
                return str(code) if name == "TE" else self._describe(code, time_s)
            case "TS":
                moving = self._bits(lambda axis: axis.moving)
                return chr(0x40 | any(stage.motor_on for stage in stages) << 4 | moving)
            case "PH":
                limits = self._bits(lambda axis: axis.at_limit(1))
                limits |= self._bits(lambda axis: axis.at_limit(-1)) << 8
                homes = self._bits(lambda axis: axis.position >= axis.home)
                return f"{0x18000000 | limits:X}H, {homes:X}H"
            case "AB":
                self._emergency_stop()
            case "RS":
                self._power_cycle()
            case "ST" if not number:
                for stage in stages:
                    stage.stop()
            case _:
                return self._to_stage(number, name, argument)
        return None

    def _to_stage(self, number: str, name: str, argument: str) -> str | None:
        if not number:
            raise _Failed(37 if _NEEDS_AXIS.fullmatch(name) else 6)
        channel = str(int(number))
        if channel not in _CHANNELS:
            raise _Failed(9)
        if channel not in self._stages:
            if name == "ID":
                return "Unknown"
            raise _Failed(100 * int(channel) + 8)
        stage = self._stages[channel]
        answer = stage.execute(name, argument)
        if name in ("PA", "PR") and answer is None:
            self.tempt_fate(stage.axis, partial(self._strike, stage))
        return answer

    def _bits(self, test: Callable[[SimulatedAxis], bool]) -> int:
        return sum(test(axis) << (int(channel) - 1) for channel, axis in self.axes.items())

    def _emergency_stop(self) -> None:
        for stage in self._stages.values():
            stage.cut_power()

    def _meet_switch(self, stage: _Stage, way: int) -> None:
        stage.cut_power(4 if way > 0 else 5)
        self._mute_until_s = self.timeline.now + _MUTE_S

    def _strike(self, stage: _Stage, fault: str, way: int) -> None:
        axis = stage.axis
        if fault in ("emergency-stop", "panel-stop"):
            self.press(fault)
        elif fault == "following-error":
            stage.cut_power(3)
        elif fault == "stall":
            axis.jam()
            time_s = axis.time_at(axis.position + way * stage.settings["FE"], way, commanded=True)
            axis.during_move(time_s, lambda: stage.cut_power(3))
        else:
            axis.stuck_switch = way
            self._meet_switch(stage, way)
            if fault == "unrequested-error":
                for connection in self.clients:
                    connection.send(f"{self._describe(*self._errors[-1])}\r\n".encode("ascii"))
