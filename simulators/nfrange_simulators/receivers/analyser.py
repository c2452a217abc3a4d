"""The commands that the PNA, ENA, Rohde & Schwarz and Copper Mountain analysers share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar

import numpy as np

from nfrange.physics import ComplexArray, FloatArray
from nfrange_simulators.receivers.arrays import definite_block, displayed, pairs
from nfrange_simulators.receivers.channel import Channel, Trace
from nfrange_simulators.receivers.scpi import ScpiReceiver
from nfrange_simulators.receivers.sweeper import Setup, Source
from nfrange_simulators.receivers.syntax import Call, ScpiError, boolean, choice, string

MOST_CHANNELS = 16
FACTORY_POWER_DBM = 0.0


def decades(steps: tuple[float, ...], low_hz: float, high_hz: float) -> tuple[float, ...]:
    """IF bandwidths, ascending."""
    values = (round(step * 10**power, 1) for power in range(8) for step in steps)
    return tuple(float(value) for value in values if low_hz <= value <= high_hz)


class Analyser(ScpiReceiver):
    fault_names: ClassVar[tuple[str, ...]] = (
        *ScpiReceiver.fault_names,
        "no-final-newline",
        "newline-in-block",
        "swapped-bytes",
        "unknown-trace",
        "missed-trigger",
        "extra-trigger",
    )

    point_limits: ClassVar[tuple[int, int]]
    if_bandwidths_hz: ClassVar[tuple[float, ...]]
    preset_if_bandwidth_hz: ClassVar[float]
    retune_s: ClassVar[float] = 1e-4
    """Its own time for each frequency in a simulated range, whatever the range file says."""
    preset_byte_order: ClassVar[str] = "NORM"
    block_digits: ClassVar[int] = 1
    """The least number of digits in a block's byte count."""
    stored_as: ClassVar[type[np.complexfloating]] = np.complex128

    channels: dict[int, Channel]
    bits: int
    """Of a binary number; 0 for text."""
    byte_order: str
    _newline_in_blocks = False
    presets: tuple[float | None, ...] = ()
    """The power that each preset left the source at, or None for off. The first is power-on."""
    saved_states: Mapping[str, str] = {}
    """By file name, the commands that lead from a preset to the state."""
    correction: complex = 1
    """What a calibration multiplies the readings by."""

    @abstractmethod
    def source_of(self, channel: Channel) -> Source:
        """Where the channel's triggers come from."""

    def trigger(self) -> None:
        """A pulse at the trigger input."""
        for channel in self.channels.values():
            channel.sweeper.pulse()

    def reset(self) -> None:
        self.bits, self.byte_order = 0, self.preset_byte_order
        self.preset()

    def preset(self) -> None:
        """Channel 1 sweeps continuously. The data format is left alone."""
        for channel in getattr(self, "channels", {}).values():
            channel.sweeper.discard()
        self.kept.clear()
        self.rf_on = self.rf_after_preset()
        self.channels = {}
        self.active_channel = 1
        channel = self.open_channel(1)
        channel.power_dbm = FACTORY_POWER_DBM  # it knows nothing of the range's amplifier
        channel.sweeper.start(math.inf)
        self.presets += (channel.power_dbm if self.rf_on else None,)

    def rf_after_preset(self) -> bool:
        return True

    def rf_after_recall(self, was_on: bool) -> bool:
        return self.rf_on

    def recall(self, call: Call) -> None:
        """A state holds its own power, and whether RF is on. It is listed among the `presets`."""
        if (name := string(call.args[-1])) not in self.saved_states:
            raise ScpiError(-256)
        was_on, presets = self.rf_on, self.presets
        self.preset()
        self.rf_on = True
        if commands := self.saved_states[name]:
            self.perform(commands)
        self.rf_on = self.rf_after_recall(was_on)
        self.presets = (*presets, self.channels[1].power_dbm if self.rf_on else None)
        self.retrigger()

    def _correct(self, channel: Channel) -> None:
        """Turning correction on for the first time stands for calibrating at these frequencies."""
        if channel.corrected and channel.calibrated_hz is None:
            channel.calibrated_hz = channel.frequencies().min(), channel.frequencies().max()
        self.changed(channel)

    def leave_used(self) -> None:
        self.bits, self.byte_order = 32, "SWAP" if self.preset_byte_order == "NORM" else "NORM"
        self.rf_on = False
        self.report(-113)
        channel = self.channels[1]
        channel.kind, channel.points, channel.trigger_unit = "LOG", 11, "POIN"
        channel.averaging, channel.average_count = True, 16
        for trace in channel.traces:
            trace.format = "PHAS"
        self.retrigger()

    def open_channel(self, number: int) -> Channel:
        if not 1 <= number <= MOST_CHANNELS:
            raise ScpiError(-114)
        if number not in self.channels:
            channel = self.channels[number] = self.new_channel()
            channel.sweeper.source = self.source_of(channel)
        return self.channels[number]

    def new_channel(self) -> Channel:
        return Channel(self, self.describe, self.preset_if_bandwidth_hz)

    def describe(self, channel: Channel) -> Setup:
        return channel.setup()

    def channel(self, call: Call) -> Channel:
        if call.suffixes[0] not in self.channels:
            raise ScpiError(-114)
        return self.channels[call.suffixes[0]]

    def changed(self, channel: Channel) -> None:
        """Any change of setting starts the sweep, and its average, afresh."""
        if channel.kind == "SEGM" and not any(segment.on for segment in channel.segments):
            channel.kind = "LIN"
        if channel.corrected and channel.calibrated_hz:  # it interpolates within its band only
            (low_hz, high_hz), frequency_hz = channel.calibrated_hz, channel.frequencies()
            channel.corrected = bool(low_hz <= frequency_hz.min() <= frequency_hz.max() <= high_hz)
        channel.sweeper.source = self.source_of(channel)
        channel.sweeper.restart()

    def retrigger(self, _: object = None) -> None:
        for channel in self.channels.values():
            self.changed(channel)

    def sweep_setting(self, notation: str, attribute: str, parse: Callable[[str], object]) -> None:
        self.setting(notation, attribute, parse, self.channel, self.changed)

    def define_commands(self) -> None:
        super().define_commands()
        low_hz, high_hz = self.hardware.min_frequency_hz, self.hardware.max_frequency_hz
        self.frequency = self.real(low_hz, high_hz, "HZ")
        most_dbm = max(self.hardware.max_power_dbm, FACTORY_POWER_DBM)
        self.power = self.real(self.hardware.min_power_dbm, most_dbm, "DBM")
        self.seconds = self.real(0, 86400, "S")
        for notation, attribute, parse in (
            ("FREQuency:STARt", "start_hz", self.frequency),
            ("FREQuency:STOP", "stop_hz", self.frequency),
            ("FREQuency:CENTer", "centre_hz", self.frequency),
            ("FREQuency:SPAN", "span_hz", self.real(0, high_hz - low_hz, "HZ")),
            ("FREQuency{:CW|:FIXed}", "cw_hz", self.frequency),
            ("SWEep:POINts", "points", self.whole(*self.point_limits)),
            ("SWEep:TIME[:DATA]", "least_sweep_s", self.seconds),
            ("{BANDwidth|BWIDth}[:RESolution]", "if_bandwidth_hz", self.if_bandwidth),
            ("AVERage[:STATe]", "averaging", boolean),
            ("AVERage:COUNt", "average_count", self.whole(1, 999)),
        ):
            self.sweep_setting("[SENSe#:]" + notation, attribute, parse)
        self.sweep_setting(
            "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]", "power_dbm", self.power
        )
        self.sweep_setting("[SENSe#:]SWEep:TIME:AUTO", "automatic_time", boolean)
        self.add("[SENSe#:]SWEep:TIME[:DATA]?", lambda call: self.sweep_time_s(self.channel(call)))
        self.add("[SENSe#:]AVERage:CLEar", lambda call: self.channel(call).sweeper.clear_average())
        self.setting("OUTPut#[:STATe]", "rf_on", boolean, then=self.retrigger)
        self.setting("FORMat:BORDer", "byte_order", choice("NORMal|SWAPped"))
        self.setting(
            "[SENSe#:]CORRection[:STATe]", "corrected", boolean, self.channel, self._correct
        )
        self.add("MMEMory:LOAD[:STATe]", self.recall, 1, 2)
        self.add("ABORt", self.abort)
        self.add("SYSTem:PRESet", lambda _: self.preset())
        self.add("SYSTem:ERRor[:NEXT]?", lambda _: self.next_error())

    def if_bandwidth(self, text: str) -> float:
        """Rounded up to one that exists."""
        asked_hz = self.real(self.if_bandwidths_hz[0], self.if_bandwidths_hz[-1], "HZ")(text)
        return next(valid for valid in self.if_bandwidths_hz if valid >= asked_hz * (1 - 1e-12))

    def sweep_time_s(self, channel: Channel) -> float:
        return channel.sweep_time_s()

    def abort(self, call: Call) -> None:
        for channel in self.channels.values():
            channel.sweeper.start(math.inf if channel.sweeper.remaining == math.inf else 0)

    def selected(self, call: Call) -> Trace:
        if (trace := self.channel(call).selected) is None:
            raise ScpiError(-200)
        return trace

    def stimulus(self, call: Call) -> bytes:
        return self.encode(self.channel(call).sweeper.setup.frequency_hz)

    def trace_data(self, channel: Channel, trace: Trace, *, formatted: bool = False) -> bytes:
        if self.faults.strikes("unknown-trace"):
            raise ScpiError(-200)
        values = self.as_reported(trace.parameter, self.readings(channel, trace))
        values = values.astype(self.stored_as).astype(complex)
        return self.encode_readings(self.display(values, trace) if formatted else pairs(values))

    def readings(self, channel: Channel, trace: Trace) -> ComplexArray:
        return channel.sweeper.trace(trace.parameter) * (
            self.correction if channel.corrected else 1
        )

    def display(self, values: ComplexArray, trace: Trace) -> FloatArray:
        return displayed(values, trace.format)

    def encode_readings(self, numbers: FloatArray) -> bytes:
        if self.bits and self.faults.strikes("swapped-bytes"):
            self.byte_order = "SWAP" if self.byte_order == "NORM" else "NORM"
        if self.bits == 64 and (self._newline_in_blocks or self.faults.strikes("newline-in-block")):
            # Only the lowest byte of each mantissa changes, which big-endian puts last.
            self._newline_in_blocks = True
            bits = np.ascontiguousarray(numbers).view(np.int64)
            numbers = (bits & ~0xFF | 0x0A).view(np.float64)
        return self.encode(numbers)

    def as_text(self, numbers: FloatArray) -> bytes:
        return ",".join(map(self.spell, numbers.tolist())).encode()

    def encode(self, numbers: FloatArray) -> bytes:
        if not self.bits:
            return self.as_text(numbers)
        layout = f"{'>' if self.byte_order == 'NORM' else '<'}f{self.bits // 8}"
        return definite_block(numbers.astype(layout).tobytes(), self.block_digits)
