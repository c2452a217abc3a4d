"""The course of a measurement on a SCPI network analyser. A family supplies its own commands."""

import contextlib
import re
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np

from nfrange.instruments import DriverOptions, InstrumentError, Link, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import PresetOptions, Segment, SweptReceiver, read_back
from nfrange_drivers.receivers.scpi import SLOW_COMMAND_S, Scpi, number

# The highest that any of these families is preset to.
FACTORY_POWER_DBM = 0.0


class Analyser(SweptReceiver):
    """Uses channel 1 after a preset, so that no delay, gate or calibration is left in the data."""

    options_model: ClassVar[type[DriverOptions]] = PresetOptions

    identity_pattern: ClassVar[str]
    preset: ClassVar[str] = "*RST"
    output: ClassVar[str] = "OUTP"
    bandwidth: ClassVar[str] = "SENS1:BWID"
    power: ClassVar[str] = "SOUR1:POW"
    start_sweep: ClassVar[str]
    """A command that starts one sweep and makes *OPC? wait for it."""

    binary_format: ClassVar[str | None]
    """The word for 64-bit blocks; None to transfer text."""

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._scpi = Scpi(link)
        self._identity = ""
        self._data_queries: list[str] = []
        self._points = 0
        self._spare_points = 0

    def connect(self) -> str:
        self._set_up = None
        # A sweep that is still running holds back the answer.
        identity = self._scpi.reconnect(self._sweep_timeout_s + SLOW_COMMAND_S)
        if not re.match(self.identity_pattern, identity):
            raise self._wrong_instrument(repr(identity))
        self._identity = identity
        return identity

    def rf_off(self) -> bool:
        command = f"{self.output} OFF"
        with contextlib.suppress(TransientError):
            self._scpi.write(command)
        # That may lie behind an unread reply or on a dead link, so repeat it on a new one.
        self.connect()
        self._scpi.write(command)
        self._scpi.confirm(f"{self.output}?", "0")
        return True

    @abstractmethod
    def _define(self, parameters: tuple[str, ...]) -> list[str]:
        """Create the traces, and return the query for the data of each."""

    @abstractmethod
    def _trigger_by_command(self) -> None:
        """Stop sweeping, and get ready for `start_sweep`."""

    @abstractmethod
    def _set_stimulus(self, frequency_hz: tuple[float, ...], repeats: int) -> FloatArray:
        """Sweep the frequencies `repeats` times over; return the frequency of every point.

        A spare point may come first, where the instrument cannot sweep a single one.
        """

    def _reported_duration_s(self, sweep: Sweep) -> float:
        return sweep.duration_s

    def _preset(self) -> None:
        """It turns the source on at a power that nobody chose, until the command behind it."""
        self._check_preset_power(FACTORY_POWER_DBM)
        self._scpi.apply(f"*CLS;{self.preset};:{self.output} OFF")

    def _set_power(self, power_dbm: float) -> float:
        scpi = self._scpi
        scpi.apply(f"{self.output} OFF", f"{self.power} {number(power_dbm)}")
        self._check_power(power_dbm, taken_dbm := scpi.ask_number(f"{self.power}?"))
        self._turn_on()
        return taken_dbm

    def _turn_on(self) -> None:
        self._scpi.apply(f"{self.output} ON")
        self._scpi.confirm(f"{self.output}?", "1")

    def _configure(self, sweep: Sweep) -> Sweep:
        scpi = self._scpi
        self._preset()
        self._data_queries = self._define(sweep.parameters)
        self._trigger_by_command()
        if sweep.if_bandwidth_hz is not None:
            scpi.apply(f"{self.bandwidth} {number(sweep.if_bandwidth_hz)}")
        if sweep.power_dbm is not None:
            scpi.apply(f"{self.power} {number(sweep.power_dbm)}")
        axis_hz = self._set_stimulus(sweep.frequency_hz, 1)
        self._points = len(axis_hz)
        self._spare_points = len(axis_hz) - len(sweep.frequency_hz)
        bandwidth_hz = scpi.ask_positive(f"{self.bandwidth}?")
        power_dbm = scpi.ask_number(f"{self.power}?")
        self._check_power(sweep.power_dbm, power_dbm)
        actual = read_back(sweep, axis_hz[self._spare_points :], bandwidth_hz, power_dbm)
        actual = replace(actual, duration_s=self._reported_duration_s(actual))
        self._turn_on()
        return actual

    def _sweep(self) -> ComplexArray:
        if self._ask_checked(f"{self.start_sweep};*OPC?", self._sweep_timeout_s) not in ("1", "+1"):
            raise TransientError(f"{self.link.name}: did not confirm the end of the sweep")
        return self._read_traces(self._data_queries, self._points)[:, self._spare_points :]

    def _ask_checked(self, query: str, timeout_s: float | None = None) -> str:
        """The reply, with the byte order and the error queue checked in the same exchange.

        After a refused trigger *OPC? answers at once, and the trace is the last position's.
        """
        order = ["SWAP"] if self.binary_format else []
        reply = self._scpi.ask(f"{query}{';:FORM:BORD?' * len(order)};:SYST:ERR?", timeout_s)
        fields = reply.split(";", len(order) + 1)
        if len(fields) < 2 or fields[1:-1] != order:
            raise self.link.garbled(reply, ";".join(["a value", *order, "an error code"]))
        self._scpi.check_entry(fields[-1])
        return fields[0]

    def _read_traces(self, queries: list[str], points: int) -> ComplexArray:
        values = np.empty((len(queries), 2 * points))
        for trace, query in enumerate(queries):
            values[trace] = self._ask_array(query, 2 * points)
        return values.view(np.complex128)

    def _ask_array(self, query: str, count: int) -> FloatArray:
        if self.binary_format:
            return self._scpi.ask_block(query, count)
        return self._scpi.ask_list(query, count)

    def _load(self, *commands: str) -> None:
        """Send stimulus commands, in text since a segment table follows the data format."""
        scpi = self._scpi
        scpi.apply("FORM:DATA ASC", *commands)
        if self.binary_format:
            scpi.apply(f"FORM:DATA {self.binary_format}", "FORM:BORD SWAP")
            scpi.confirm("FORM:DATA?", self.binary_format)
            scpi.confirm("FORM:BORD?", "SWAP")

    def _load_points(self, points: int, *commands: str) -> None:
        self._load(*commands, f"SENS1:SWE:POIN {points}")
        if (taken := self._scpi.ask_positive("SENS1:SWE:POIN?")) != points:
            raise InstrumentError(
                f"{self.link.name}: set {taken:g} points when asked for {points}. "
                "Use fewer frequencies or shorter rows"
            )

    def _load_linear(self, segment: Segment) -> None:
        self._load_points(
            segment.points,
            "SENS1:SWE:TYPE LIN",
            f"SENS1:FREQ:STAR {number(segment.start_hz)}",
            f"SENS1:FREQ:STOP {number(segment.stop_hz)}",
        )

    def _load_cw(self, sweep_type: str, frequency_hz: float, points: int) -> FloatArray:
        cw = f"SENS1:FREQ:CW {number(frequency_hz)}"
        self._load_points(points, f"SENS1:SWE:TYPE {sweep_type}", cw)
        # The axis of such a sweep is time, and a query for its start frequency gets no reply.
        return np.full(points, self._scpi.ask_positive("SENS1:FREQ:CW?"))

    def _read_axis(self, query: str, points: int) -> FloatArray:
        axis_hz = self._ask_array(query, points)
        if not np.all((axis_hz > 1) & (axis_hz < 1e13)):
            raise self.link.garbled(str(axis_hz[:4]), "frequencies")
        return axis_hz
