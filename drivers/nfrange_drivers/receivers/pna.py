"""Keysight PNA, PNA-X, PNA-L, Streamline and E5080, after the Keysight VNA help."""

import re
from typing import Literal, cast

from nfrange.instruments import DriverOptions, InstrumentError, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import S_PARAMETER, limit_refusals, segments
from nfrange_drivers.receivers.rows import (
    SHORTER_ROWS,
    ArmDelayOptions,
    RowAnalyser,
    source_port_refusals,
)
from nfrange_drivers.receivers.scpi import UnknownQueryError, number

MAX_POINTS = 100_003
# The help gives both this and MAX_POINTS as the total of a segment table.
MAX_TABLE_POINTS = 20_001
MAX_FIFO_READ = 1_000_000

# The firmware that brought CALC:X?, and that which brought CALC:MEAS.
_OLDEST_FIRMWARE, _NUMBERED_MEASUREMENTS = (9, 0), (12, 70)
_PRESET_POWER = "SYST:PREF:ITEM:PRES:POW"

_RECEIVER = "(?:[A-D]|R[1-4]?|[ab][1-9])"


class PnaOptions(ArmDelayOptions):
    fifo: bool = False
    """Whether option S93118, the FIFO, is fitted."""

    trigger_input: Literal["MAIN", "MATH", "SMB", "CTRL_S", "REAR1", "REAR2"] = "MAIN"


def _uses_fifo(sweep: Sweep, options: DriverOptions) -> bool:
    # The help does not say whether two measurements alternate in it by point or by sweep.
    one_trace = len(sweep.parameters) == 1
    return cast(PnaOptions, options).fifo and one_trace and len(sweep.frequency_hz) > 1


class KeysightPna(RowAnalyser):
    options_model = PnaOptions
    options: PnaOptions

    family = "a Keysight PNA"
    identity_pattern = r"(Keysight|Agilent)[^,]*, *(N52|E836|E508|P50|P93|M93|M98)"
    parameter_pattern = f"{S_PARAMETER}|{_RECEIVER}/{_RECEIVER}, ?[1-9]"
    parameter_examples = '"S21", or a ratio and its source port such as "B/R1,1"'
    preset = "SYST:FPR"
    power = "SOUR1:POW1"
    start_sweep = "SENS1:SWE:MODE SING"
    binary_format = "REAL,64"

    _preference: str | None = None
    """The user's choice of RF after a preset, for as long as it may not be in force."""

    def connect(self) -> str:
        identity = super().connect()
        if model := re.search(r"N5264[A-Z]?", identity):
            why = (
                f"an {model[0]} has no source, and a preset would remove the frequency offset "
                "that it measures by. Use an analyser with a source of its own"
            )
        elif self._firmware() < _OLDEST_FIRMWARE:
            why = f"{identity!r} lacks commands that are needed. Install firmware A.09.00 or later"
        else:
            return identity
        self.link.close()
        raise InstrumentError(f"{self.link.name}: {why}")

    @classmethod
    def pulses_per_sweep(cls, sweep: Sweep, options: DriverOptions) -> int:
        return 1 if _uses_fifo(sweep, options) else len(sweep.frequency_hz)

    @classmethod
    def row_refusals(cls, sweep: Sweep, sweeps: int, options: DriverOptions) -> list[str]:
        if _uses_fifo(sweep, options):
            limit = MAX_FIFO_READ
        else:
            limit = MAX_POINTS if len(sweep.frequency_hz) == 1 else MAX_TABLE_POINTS
        points = sweeps * len(sweep.frequency_hz)
        return [
            *source_port_refusals(sweep, cls.family),
            *limit_refusals(points, limit, "points in a row", cls.family, SHORTER_ROWS),
        ]

    def row_complete(self) -> bool:
        mode = self._ask_checked("SENS1:SWE:MODE?")
        if mode not in ("HOLD", "SING", "GRO"):
            raise self.link.garbled(mode, "HOLD, SING or GRO")
        return mode == "HOLD"

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        limit = MAX_POINTS if len(segments(sweep.frequency_hz)) == 1 else MAX_TABLE_POINTS
        points = len(sweep.frequency_hz)
        return limit_refusals(points, limit, "frequencies", cls.family, "Use fewer")

    def _firmware(self) -> tuple[int, int]:
        found = re.search(r", *[A-Z]\.(\d+)\.(\d+)[^,]*$", self._identity)
        return (int(found[1]), int(found[2])) if found else _NUMBERED_MEASUREMENTS

    def _preset(self) -> None:
        """A preference lets it keep RF off. That outlasts the session, so it is put back."""
        scpi = self._scpi
        scpi.apply("*CLS;:OUTP OFF")
        try:
            preference = self._preference or scpi.ask(f"{_PRESET_POWER}?")
        except UnknownQueryError:
            super()._preset()
            return
        if preference not in ("ON", "AUTO"):
            raise self.link.garbled(preference, "ON or AUTO")
        self._preference = preference
        scpi.apply(
            f"{_PRESET_POWER} AUTO", f"{self.preset};:OUTP OFF", f"{_PRESET_POWER} {preference}"
        )
        self._preference = None

    def _of_measurement(self, n: int, numbered: str, selected: str) -> str:
        if self._firmware() >= _NUMBERED_MEASUREMENTS:
            return f"CALC1:MEAS{n}:{numbered}"
        return f"CALC1:PAR:SEL 'nfrange{n}';:CALC1:{selected}"

    def _define(self, parameters: tuple[str, ...]) -> list[str]:
        # The preset leaves no measurement, so these are numbered from 1.
        numbered = list(enumerate(parameters, 1))
        self._scpi.apply(
            *(f"CALC1:PAR:DEF:EXT 'nfrange{n}','{name}'" for n, name in numbered),
            "SENS1:SWE:GEN STEP",
        )
        return [self._of_measurement(n, "DATA:SDATA?", "DATA? SDATA") for n, _ in numbered]

    def _trigger_by_command(self) -> None:
        self._scpi.apply(
            "SENS1:SWE:MODE HOLD",
            "SENS1:SWE:TRIG:MODE CHAN",
            "TRIG:SCOP ALL",
            "TRIG:SOUR IMM",
            *(["SYST:FIFO OFF"] if self.options.fifo else []),
        )

    def _set_stimulus(self, frequency_hz: tuple[float, ...], repeats: int) -> FloatArray:
        if len(frequency_hz) == 1:
            return self._load_cw("CW", frequency_hz[0], repeats)
        table = segments(frequency_hz) * repeats
        if len(table) == 1:
            self._load_linear(table[0])
        else:
            entries = ",".join(f"1,{n},{number(start)},{number(stop)}" for start, stop, n in table)
            self._load(
                "SENS1:SEGM:ARB ON",
                f"SENS1:SEGM:LIST SSTOP,{len(table)},{entries}",
                "SENS1:SWE:TYPE SEGM",
            )
        return self._read_axis(self._of_measurement(1, "X?", "X?"), len(frequency_hz) * repeats)

    def _reported_duration_s(self, sweep: Sweep) -> float:
        return self._scpi.ask_number("SENS1:SWE:TIME?")

    def _abandon_row(self) -> None:
        self._scpi.apply("SENS1:SWE:MODE HOLD;:ABOR")

    def _trigger_by_pulse(self, sweeps: int) -> None:
        self._scpi.apply(
            "TRIG:SOUR EXT",
            "TRIG:TYPE EDGE",
            f"TRIG:SLOP {self.options.slope_word}",
            f"TRIG:ROUTE:INP {self.options.trigger_input}",
        )
        if self._is_n52_b():
            # A remembered edge would be taken as the next row's first.
            self._scpi.apply("CONT:SIGN:TRIG:ATBA OFF")
        if self._buffers_sweeps():
            self._scpi.apply("SYST:FIFO ON", f"SENS1:SWE:GRO:COUN {sweeps}")
            self._scpi.confirm("SYST:FIFO?", "1")
        else:
            self._scpi.apply("TRIG:SCOP CURR", "SENS1:SWE:TRIG:MODE POIN")
            self._scpi.confirm("SENS1:SWE:TRIG:MODE?", "POIN")

    def _start_row(self) -> None:
        # In point mode, SING takes as many pulses as the sweep has points.
        buffered = "SYST:FIFO:DATA:CLE;:SENS1:SWE:MODE GRO"
        self._scpi.apply(buffered if self._buffers_sweeps() else self.start_sweep)
        if self._is_n52_b():
            self._wait_until(lambda: self._ask_count("TRIG:STAT:READ? MEAS") == 1, "it to arm")
        else:
            self.link.clock.sleep(self.options.arm_delay_s)

    def _is_n52_b(self) -> bool:
        """The models for which the help lists the ready query and the edge memory."""
        return bool(re.search(r", *N52\d\dB", self._identity))

    def _buffers_sweeps(self) -> bool:
        return _uses_fifo(self._asked, self.options)

    def _read_buffer(self) -> ComplexArray:
        expected = self._row * self._points

        def filled() -> bool:
            if (count := self._ask_count("SYST:FIFO:DATA:COUN?")) > expected:
                raise TransientError(f"{self.link.name}: stored {count} points, not {expected}")
            return count == expected

        # Points reach the FIFO in batches, some time after their pulses.
        self._wait_until(filled, f"{expected} points in the FIFO")
        values = self._read_traces([f"SYST:FIFO:DATA? {expected}"], expected)
        return values.reshape(self._row, 1, self._points)
