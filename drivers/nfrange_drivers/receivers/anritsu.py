"""Anritsu VectorStar and ShockLine analysers."""

import contextlib
import re

import numpy as np

from nfrange.instruments import DriverOptions, InstrumentError, Link, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import (
    PresetOptions,
    Segment,
    SweptReceiver,
    limit_refusals,
    read_back,
    uneven_refusals,
)
from nfrange_drivers.receivers.scpi import SLOW_COMMAND_S, Scpi, number

MAX_POINTS = 16_001
FACTORY_POWER_DBM = 10.0
"""The most that any model is taken to be preset to."""

TWO_LEVEL_POWER_DBM = 5.0
"""The most that is taken to come from a model whose power is only high or low."""

_IDENTITY = re.compile(r"(?i)ANRITSU *, *MS46(\d)")
_VECTORSTAR, _ADJUSTABLE = "4", "45"  # the digit that follows MS46
_SPARE_BELOW_HZ = 1e3  # a span cannot be zero
_LONGEST_NUMBER = 32


class Anritsu(SweptReceiver):
    """Its error queue has no numbers, and even text comes in a block, so it is no `Analyser`.

    It has no RF switch, only one for while it holds. So it always holds between sweeps.
    """

    options_model = PresetOptions
    can_be_borrowed = False
    family = "an Anritsu analyser"
    parameter_pattern = "S[1-4][1-4]"
    parameter_examples = '"S21"'

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._scpi = Scpi(link, has_error_queue=False)
        self._series = ""
        self._traces = self._points = self._spare_points = 0
        self._ports: list[str] = []

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        points = len(sweep.frequency_hz)
        too_many = limit_refusals(points, MAX_POINTS, "frequencies", cls.family, "Use fewer")
        return too_many + uneven_refusals(sweep, f"the driver for {cls.family}")

    def connect(self) -> str:
        self._set_up = None
        identity = self._scpi.reconnect(self._sweep_timeout_s + SLOW_COMMAND_S)
        if not (found := _IDENTITY.match(identity)):
            raise self._wrong_instrument(repr(identity))
        self._series = found[1]
        return identity

    def rf_off(self) -> bool:
        commands = [":SENS:HOLD:FUNC HOLD", *[":SYST:HOLD:RF 0"] * (self._series in _ADJUSTABLE)]
        with contextlib.suppress(TransientError):
            self._scpi.write(*commands)
        # That may lie behind an unread reply or on a dead link, so repeat it on a new one.
        self.connect()
        self._scpi.write(*commands)
        self._scpi.confirm(":SENS:HOLD:FUNC?", "HOLD")
        if self._series in _ADJUSTABLE:
            self._scpi.confirm(":SYST:HOLD:RF?", "0")
        return self._series in _ADJUSTABLE

    def _configure(self, sweep: Sweep) -> Sweep:
        scpi, adjustable = self._scpi, self._series in _ADJUSTABLE
        if adjustable:
            self._check_preset_power(FACTORY_POWER_DBM)
        elif self.max_power_dbm < TWO_LEVEL_POWER_DBM:
            raise InstrumentError(
                f"{self.link.name}: its power cannot be set, and may reach "
                f"{TWO_LEVEL_POWER_DBM:g} dBm. Fit a pad if that is too much, and raise max_power"
            )
        native = ["LANG NATIVE"] * (self._series == _VECTORSTAR)
        scpi.write(
            *native, "*CLS", "*RST", ":SENS:HOLD:FUNC HOLD", *[":SYST:HOLD:RF 0"] * adjustable
        )
        # A user may have chosen what a reset restores.
        self._apply(":SENS1:CORR:STAT 0", ":SENS1:AVER 0", ":SENS1:SWE:TYP LIN", ":FORM:DATA ASC")
        self._apply(*["FDH1"] * len(native), f":CALC1:PAR:COUN {len(sweep.parameters)}")
        for trace, name in enumerate(sweep.parameters, 1):
            self._apply(f":CALC1:PAR{trace}:DEF {name}")
            scpi.confirm(f":CALC1:PAR{trace}:DEF?", name)
        span = Segment(sweep.frequency_hz[0], sweep.frequency_hz[-1], len(sweep.frequency_hz))
        if span.points == 1:
            span = Segment(span.stop_hz - _SPARE_BELOW_HZ, span.stop_hz, 2)
        # The stop comes twice, since a start beyond the present stop may be cut back to it.
        stop = f":SENS1:FREQ:STOP {number(span.stop_hz)}"
        self._apply(stop, f":SENS1:FREQ:STAR {number(span.start_hz)}", stop)
        self._apply(f":SENS1:SWE:POIN {span.points}")
        if sweep.if_bandwidth_hz is not None:
            self._apply(f":SENS1:BAND {number(sweep.if_bandwidth_hz)}")
        self._traces, self._points = len(sweep.parameters), span.points
        self._spare_points = span.points - len(sweep.frequency_hz)
        self._ports = sorted({name[-1] for name in sweep.parameters})
        axis_hz = self._ask_array(":SENS1:FREQ:DATA?", span.points)[self._spare_points :]
        bandwidth_hz = scpi.ask_positive(":SENS1:BAND?")
        return read_back(sweep, axis_hz, bandwidth_hz, self._power(sweep.power_dbm))

    def _set_power(self, power_dbm: float) -> float | None:
        return self._power(power_dbm)

    def _power(self, power_dbm: float | None) -> float | None:
        if self._series not in _ADJUSTABLE:
            return None
        self._apply(":SYST:HOLD:RF 0")
        for port in self._ports if power_dbm is not None else ():
            self._apply(f":SOUR1:POW:PORT{port} {number(power_dbm or 0.0)}")
        taken_dbm = max(self._scpi.ask_number(f":SOUR1:POW:PORT{port}?") for port in self._ports)
        self._check_power(power_dbm, taken_dbm)
        self._apply(":SYST:HOLD:RF 1")  # so that an amplifier stays warm between sweeps
        return taken_dbm

    def _sweep(self) -> ComplexArray:
        self._scpi.write(":TRIG:SING", "*OPC?")
        if (reply := self._scpi.read_line(self._sweep_timeout_s)) not in ("1", "+1"):
            raise self.link.garbled(reply, "1")
        queries = (f":CALC1:PAR{trace + 1}:DATA:SDAT?" for trace in range(self._traces))
        values = np.array([self._ask_array(query, 2 * self._points) for query in queries])
        if error := self._error():
            raise TransientError(f"{self.link.name}: reported {error} while measuring")
        return values.view(np.complex128)[:, self._spare_points :]

    def _apply(self, *commands: str) -> None:
        for command in commands:
            self._scpi.write(command)
            if error := self._error(self.link.timeout_s + SLOW_COMMAND_S):
                raise InstrumentError(
                    f"{self.link.name}: reported {error} at {command!r}. Check the job and the "
                    "range file against the instrument's limits and options"
                )

    def _error(self, timeout_s: float | None = None) -> str:
        reply = self._scpi.ask(":SYST:ERR?", timeout_s)
        if not re.search("[A-Za-z]{3} ", reply + " "):
            raise self.link.garbled(reply, "an entry of the error queue")
        return "" if "no error" in reply.lower() else repr(reply)

    def _ask_array(self, query: str, count: int) -> FloatArray:
        """As text, whose byte order cannot be wrong. A ShockLine puts line feeds inside it."""
        link = self.link
        self._scpi.write(query)
        if not re.fullmatch(rb"#[1-9]", header := link.read_exactly(2)):
            raise link.garbled(header, "a block")
        length = link.read_exactly(header[1] - ord("0"))
        if not length.isdigit() or int(length) > _LONGEST_NUMBER * count:
            raise link.garbled(header + length, f"a block of {count} numbers")
        block = link.read_exactly(int(length) + 1, self._scpi.transfer_timeout_s(4 * count))
        if not block.endswith(b"\n"):
            raise link.garbled(block[-16:], "a line feed at the end of the block")
        return self._scpi.parse_list(re.sub(r"[,\s]+", ",", block.decode("latin-1").strip()), count)
