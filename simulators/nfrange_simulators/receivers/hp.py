"""An HP 8720D, behind a gateway that passes on whatever it has to say."""

import math
import re
from collections import deque
from dataclasses import dataclass

import numpy as np

from nfrange.config.range import ReceiverHardware
from nfrange.physics import FloatArray
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.receivers.arrays import pairs
from nfrange_simulators.receivers.base import SimulatedReceiver
from nfrange_simulators.receivers.sweeper import Setup, Sweeper
from nfrange_simulators.signal import Signal
from nfrange_simulators.timeline import Timeline

_COMMAND = re.compile(r"(STAR|STOP|POIN|IFBW|POWE|CWFREQ|SWET) ?([-+.\dE]*)(\??)")
_PARAMETERS = {"S11": "S11", "S12": "S12", "S21": "S21", "S22": "S22", "AR": "A/R", "BR": "B/R"}
_BANDWIDTHS_HZ = (10, 30, 100, 300, 1000, 3000, 3700)
_POINTS = (3, 11, 21, 26, 51, 101, 201, 401, 801, 1601)
_FORMATS = {"FORM2": ">f4", "FORM3": ">f8", "FORM5": "<f4"}
_MOST_SEGMENTS = 30
_PRESET_POWER_DBM = 5.0
_SYNTAX, _TOO_MANY, _NO_LOCK = (
    (33, "SYNTAX ERROR"),
    (50, "TOO MANY SEGMENTS OR POINTS"),
    (7, "NO IF FOUND: CHECK R INPUT LEVEL"),
)


@dataclass
class _Span:
    start_hz: float
    stop_hz: float
    points: int


class Hp8753(SimulatedReceiver):
    transport = "visa"
    fault_names = (*SimulatedReceiver.fault_names, "phase-lock")

    identity = "HEWLETT PACKARD,8720D,0,7.74"
    has_source_switch = True

    def __init__(
        self, timeline: Timeline, faults: Faults, hardware: ReceiverHardware, signal: Signal
    ) -> None:
        super().__init__(timeline, faults, hardware, signal)
        self.errors: deque[tuple[int, str]] = deque(maxlen=20)
        self._input: deque[tuple[Connection, str]] = deque()
        self._unended: dict[Connection, str] = {}
        self._confirm: Connection | None = None  # after OPC?, until the next command has ended
        self._sweeper = Sweeper(self, self._describe, self._work)
        self._working = False
        self._preset()

    def _preset(self) -> None:
        hardware = self.hardware
        self._linear = _Span(hardware.min_frequency_hz, hardware.max_frequency_hz, 201)
        self._list: list[_Span] = []
        self._edited: _Span | None = None
        self._on_list = self._dual = False
        self._parameters, self._channel = ["S11", "S21"], 0
        self._format, self._active = "FORM4", ""
        self._bandwidth_hz, self.power_dbm, self.rf_on = 3000.0, _PRESET_POWER_DBM, True
        self.errors.clear()
        self._sweeper.discard()
        self._sweeper.start(math.inf)

    def leave_used(self) -> None:
        self._format, self._channel, self.rf_on = "FORM5", 1, not self.has_source_switch
        self._list, self._on_list = [_Span(self._linear.stop_hz, self._linear.stop_hz, 1)], True
        self.errors.append(_SYNTAX)
        self._sweeper.restart()

    def _frequencies(self) -> FloatArray:
        spans = self._list if self._on_list and self._list else [self._linear]
        return np.sort(
            np.concatenate([np.linspace(s.start_hz, s.stop_hz, s.points) for s in spans])
        )

    def _describe(self) -> Setup:
        frequency_hz = self._frequencies().round()
        shown = self._parameters if self._dual else [self._parameters[self._channel]]
        return Setup(
            frequency_hz=frequency_hz,
            parameters=tuple(dict.fromkeys(shown)),
            power_dbm=self.power_dbm if self.rf_on else None,
            if_bandwidth_hz=self._bandwidth_hz,
            point_s=self.hardware.point_overhead_s + 1 / self._bandwidth_hz,
            overhead_s=self.hardware.sweep_overhead_s,
            stops=(len(frequency_hz),),
        )

    def receive(self, connection: Connection, data: bytes) -> None:
        text = self._unended.pop(connection, "") + data.decode("latin-1").upper()
        *commands, self._unended[connection] = re.split(r"[;\n]", text)
        self._input.extend((connection, c.strip()) for c in commands if c.strip())
        self._work()

    def _work(self) -> None:
        """A single sweep holds back every command."""
        if self._working:
            return
        self._working, confirming = True, self._confirm
        while self._sweeper.remaining != 1:
            if confirming:
                self._confirm = None
                self.reply(confirming, b"1\n")
            if not self._input:
                break
            connection, command = self._input.popleft()
            confirming = None
            if command == "OPC?" and self._input:
                self._confirm = confirming = connection
                connection, command = self._input.popleft()
            answer = self._execute(command)
            if isinstance(answer, bytes):
                self.reply(connection, answer, bulk=True)
            elif answer is not None:
                self.reply(connection, f"{answer}\n".encode())
        self._working = False

    def _execute(self, command: str) -> str | bytes | None:
        if found := _COMMAND.fullmatch(command):
            self._active = found[1]
            if found[2]:
                self._enter(found[1], float(found[2]))
            return self._value() if found[3] else None
        if command.removesuffix("?") in _PARAMETERS:
            if command.endswith("?"):
                return str(int(self._parameters[self._channel] == _PARAMETERS[command[:-1]]))
            self._parameters[self._channel] = _PARAMETERS[command]
        elif command.startswith(("OUTP", "IDN?", "TRIG?", "SOUP?")):
            return self._output(command)
        elif command in ("CHAN1", "CHAN2"):
            self._channel = int(command[-1]) - 1
            if self._dual or self._parameters[self._channel] in self._sweeper.setup.parameters:
                return None
        elif command in (*_FORMATS, "FORM4"):
            self._format = command
            return None
        elif command in ("CONT", "HOLD", "SING"):
            self._sweeper.start({"CONT": math.inf, "HOLD": 0, "SING": 1}[command])
            if command == "SING" and (not self.rf_on or self.faults.strikes("phase-lock")):
                self.errors.append(_NO_LOCK)
            return None
        else:
            self._set(command)
        self._sweeper.restart()
        return None

    def _set(self, command: str) -> None:
        match command:
            case "PRES":
                self._preset()
            case "SOUPON" | "SOUPOFF" if self.has_source_switch:
                self.rf_on = command == "SOUPON"
            case "DUACON" | "DUACOFF":
                self._dual = command == "DUACON"
            case "LISFREQ" | "LINFREQ":
                self._on_list = command == "LISFREQ"
            case "CLEL":
                self._list = []
            case "SADD" if len(self._list) == _MOST_SEGMENTS:
                self.errors.append(_TOO_MANY)
            case "SADD":
                self._edited = _Span(self._linear.start_hz, self._linear.stop_hz, 201)
                self._list.append(self._edited)
            case "SDON" | "EDITDONE":
                self._edited = None
            case "EDITLIST" | "DEBUON" | "DEBUOFF":
                pass
            case _:
                self.errors.append(_SYNTAX)

    def _enter(self, name: str, value: float) -> None:
        """A value out of range becomes the nearest that it has, with no error."""
        hardware, span = self.hardware, self._edited or self._linear
        hertz = min(max(value, hardware.min_frequency_hz), hardware.max_frequency_hz)
        if name == "STAR":
            span.start_hz, span.stop_hz = hertz, max(hertz, span.stop_hz)
        elif name == "STOP":
            span.start_hz, span.stop_hz = min(hertz, span.start_hz), hertz
        elif name == "CWFREQ":
            span.start_hz, span.stop_hz, span.points = hertz, hertz, 1
        elif name == "POIN":
            choices = range(1, 1602) if self._edited else _POINTS
            span.points = min(choices, key=lambda points: abs(points - value))
        elif name == "IFBW":
            self._bandwidth_hz = min(_BANDWIDTHS_HZ, key=lambda hz: abs(hz - value))
        elif name == "POWE":
            self.power_dbm = min(max(value, -70.0), _PRESET_POWER_DBM)
        self._sweeper.restart()

    def _value(self) -> str:
        span, setup = self._edited or self._linear, self._sweeper.setup
        values = {
            "STOP": span.stop_hz,
            "POIN": span.points,
            "IFBW": self._bandwidth_hz,
            "POWE": self.power_dbm,
            "SWET": len(setup.frequency_hz) * setup.point_s,
        }
        return _spell(values.get(self._active, span.start_hz))

    def _output(self, command: str) -> str | bytes | None:
        match command:
            case "OUTPIDEN" | "IDN?":
                return self.identity
            case "OUTPACTI":
                return self._value()
            case "OUTPERRO":
                return '{},"{}"'.format(*self.errors.popleft() if self.errors else (0, "NO ERRORS"))
            case "TRIG?":
                return str(int(self._sweeper.remaining != math.inf))
            case "SOUP?" if self.has_source_switch:
                return str(int(self.rf_on))
            case "OUTPLIML":
                rows = ((hertz, -1, 0, 0) for hertz in self._sweeper.setup.frequency_hz)
                return "".join(",".join(map(_spell, row)) + "\n" for row in rows).encode()
            case "OUTPDATA":
                return self._data()
        self.errors.append(_SYNTAX)
        return None

    def _data(self) -> bytes:
        """Only EOI ends a binary block, and a socket has none."""
        name = self._parameters[self._channel]
        numbers = pairs(self.as_reported(name, self._sweeper.trace(name)))
        if self._format == "FORM4":
            rows = numbers.reshape(-1, 2)
            return "".join(f"{_spell(real)},{_spell(imag)}\n" for real, imag in rows).encode()
        payload = numbers.astype(_FORMATS[self._format]).tobytes()
        order = ">" if self._format != "FORM5" else "<"
        return b"#A" + np.array(len(payload), f"{order}u2").tobytes() + payload


def _spell(value: float) -> str:
    return f"{value:24.15E}"
