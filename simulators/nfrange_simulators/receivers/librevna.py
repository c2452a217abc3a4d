"""A LibreVNA, as LibreVNA-GUI 1.6 serves it."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nfrange_simulators.device import Connection
from nfrange_simulators.receivers.channel import Channel, Trace
from nfrange_simulators.receivers.scpi import ScpiReceiver
from nfrange_simulators.receivers.syntax import Call, ScpiError, choice, number

_SERIAL = "SIM000000001"
_MOST_POINTS = 4501
_IF_BANDWIDTH_HZ = (6.0, 50e3)
_STALE_S = 0.4
_TRUTH = choice("TRUE|FALSE|1|0")
# The range is reciprocal and its ports alike, so two readings serve for four traces.
_TRACES = {"S11": "S11", "S12": "S21", "S21": "S21", "S22": "S11"}


def _bounded(low: float, high: float) -> Callable[[str], float]:
    """A plain number: no unit, no MIN or MAX."""
    return lambda text: float(min(max(number(text), low), high))


def _count(low: int, high: int) -> Callable[[str], int]:
    return lambda text: round(_bounded(low, high)(text))


class LibreVna(ScpiReceiver):
    fault_names = (*ScpiReceiver.fault_names, "stale-finished")
    separator = b"\n"
    channel: Channel
    _connected = True
    default_calibration: complex = 1
    """The correction of the calibration that its user has set to be loaded by every reset."""

    def connect(self) -> Connection:
        self.evict()
        return super().connect()

    def reset(self) -> None:
        if hasattr(self, "channel"):
            self.channel.sweeper.discard()
        self.channel = channel = Channel(self, Channel.setup, 1e3)
        channel.traces = [Trace(name, name, 0) for name in ("S11", "S21")]
        channel.points, channel.averaging = 501, True
        channel.power_dbm = min(max(-10.0, self.hardware.min_power_dbm), channel.power_dbm)
        self.single = False
        self._correction = self.default_calibration
        self._stops_at_s = 0.0
        self._finished_until_s = 0.0
        self._awaiting: list[Connection] = []
        self._acquire()

    def leave_used(self) -> None:
        self.channel.kind, self.channel.points, self.channel.average_count = "LOG", 11, 16
        self.report(-113)
        self._acquire()

    def spell(self, value: str | float) -> str:
        if isinstance(value, bool):
            return str(value).upper()
        return value if isinstance(value, str) else f"{value:.15g}"

    def report(self, code: int) -> None:
        """There is no error queue, only the status bits."""
        super().report(code)
        self.errors.clear()

    def operation_pending(self) -> bool:
        return self.channel.sweeper.remaining > 0 and self.single

    def resume(self) -> None:
        if self._stops_at_s == math.inf and not self.channel.sweeper.remaining:
            # The program stops only when the first point of a further sweep arrives.
            self._stops_at_s = self.timeline.now + self.channel.sweeper.setup.point_s
        super().resume()
        while self._awaiting and not self.operation_pending():
            self.reply(self._awaiting.pop(), b"1\n")

    def define_commands(self) -> None:
        super().define_commands()
        hardware = self.hardware
        self.add("*IDN?", lambda _: f"LibreVNA,LibreVNA-GUI,{self._serial()},1.6.0")
        self.add("*OPC?", self._completion)
        self.add("DEVice:CONNect", self._connect_device, 0, 1)
        self.add("DEVice:CONNect?", lambda _: self._serial())
        self.add("DEVice:DISConnect", self._disconnect_device)
        self.add("DEVice:LIST?", lambda _: _SERIAL)
        self.keep("DEVice:MODE", choice("VNA"), "VNA")
        self.keep("VNA:SWEEP", choice("FREQUENCY"), "FREQUENCY")
        band_hz = hardware.min_frequency_hz, hardware.max_frequency_hz
        levels_dbm = max(hardware.min_power_dbm, -40), min(hardware.max_power_dbm, 0)
        for notation, attribute, parse in (
            ("FREQuency:START", "start_hz", _bounded(*band_hz)),
            ("FREQuency:STOP", "stop_hz", _bounded(*band_hz)),
            ("FREQuency:CENTer", "centre_hz", _bounded(*band_hz)),
            ("FREQuency:SPAN", "span_hz", _bounded(0, band_hz[1])),
            ("SWEEPTYPE", "kind", choice("LIN|LOG")),
            ("ACQuisition:POINTS", "points", _count(2, _MOST_POINTS)),
            ("ACQuisition:IFBW", "if_bandwidth_hz", _bounded(*_IF_BANDWIDTH_HZ)),
            ("ACQuisition:AVG", "average_count", _count(1, 99)),
            ("STIMulus:LVL", "power_dbm", _bounded(*levels_dbm)),
        ):
            self.setting("VNA:" + notation, attribute, parse, lambda _: self.channel, self._acquire)
        limits = {
            "MINFrequency": band_hz[0],
            "MAXFrequency": band_hz[1],
            "MINIFBW": _IF_BANDWIDTH_HZ[0],
            "MAXIFBW": _IF_BANDWIDTH_HZ[1],
            "MAXPoints": _MOST_POINTS,
            "MINPOWer": levels_dbm[0],
            "MAXPOWer": levels_dbm[1],
        }
        for name, limit in limits.items():
            self.add(f"DEVice:INFo:LIMits:{name}?", partial(lambda value, _: value, limit))
        self.add("VNA:FREQuency:ZERO", self._zero_span)
        root = "VNA:ACQuisition"
        self.add(root + ":SINGLE", self._set_single, 1)
        self.add(root + ":SINGLE?", lambda _: self.single)
        self.add(root + ":RUN", self._acquire)
        self.add(root + ":RUN?", lambda _: self.channel.sweeper.remaining > 0)
        self.add(root + ":STOP", self._stop)
        self.add("VNA:CALibration:RESET", lambda _: setattr(self, "_correction", 1))
        self.add(root + ":AVGLEVel?", lambda _: self.channel.sweeper.averaged)
        self.add(root + ":FINished?", lambda _: self._finished())
        self.add("VNA:TRACe:LIST?", lambda _: ",".join(_TRACES))
        self.add("VNA:TRACe:DATA?", self._data, 1)

    def _serial(self) -> str:
        return _SERIAL if self._connected else "Not connected"

    def _connect_device(self, call: Call) -> None:
        if call.args not in ((), (_SERIAL,)):
            raise ScpiError(-200)
        self._connected = True
        self._acquire()

    def _disconnect_device(self, call: Call) -> None:
        self._connected = False
        self._acquire()

    def _completion(self, call: Call) -> int | None:
        """Answered when the sweep ends; later commands go ahead meanwhile."""
        if not self.operation_pending():
            return 1
        self._awaiting.append(self.client)
        return None

    def _acquire(self, _: object = None) -> None:
        sweeps = self.channel.average_count if self.single else math.inf
        self.channel.sweeper.discard()
        self.channel.sweeper.start(sweeps if self._connected else 0)
        self._stops_at_s = math.inf

    def _stop(self, call: Call) -> None:
        self.channel.sweeper.start(0)
        self._stops_at_s = 0.0

    def _zero_span(self, call: Call) -> None:
        self.channel.span_hz = 0.0
        self._acquire()

    def _set_single(self, call: Call) -> None:
        was_single, self.single = self.single, _TRUTH(call.args[0]) in ("TRUE", "1")
        if was_single and self.single and self.timeline.now < self._stops_at_s:
            return
        if self._finished() and self.faults.strikes("stale-finished"):
            self._finished_until_s = self.timeline.now + _STALE_S
        self._acquire()

    def _finished(self) -> bool:
        stale = self.timeline.now < self._finished_until_s
        return stale or self.channel.sweeper.averaged == self.channel.average_count

    def _data(self, call: Call) -> bytes:
        name, sweeper = call.args[0].upper(), self.channel.sweeper
        if name not in _TRACES:
            raise ScpiError(-200)
        values = sweeper.trace(_TRACES[name]) * self._correction
        if not (sweeper.averaged or values.any()):
            return b"EMPTY"
        values = self.as_reported(f"{name} {self.channel.start_hz}", values)
        x = sweeper.setup.frequency_hz
        if self.channel.span_hz == 0:
            x = np.arange(len(x), dtype=float) * sweeper.setup.point_s
        rows = zip(x.tolist(), values.tolist(), strict=True)
        return ",".join(f"[{at:g},{value.real:g},{value.imag:g}]" for at, value in rows).encode()
