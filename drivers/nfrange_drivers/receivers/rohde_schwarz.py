"""Rohde & Schwarz ZNA, ZNB and ZVA, after their manuals and the maker's examples."""

import re
from typing import ClassVar

from nfrange.instruments import DriverOptions, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import S_PARAMETER, limit_refusals, segments
from nfrange_drivers.receivers.journal import Journal
from nfrange_drivers.receivers.rows import SHORTER_ROWS, ArmDelayOptions, RowAnalyser
from nfrange_drivers.receivers.scpi import number, trace_name

# A ZVA stops at 60,001, which the read-back finds.
MAX_POINTS = 100_001
MAX_SWEEPS = 100_000

_WAVE = "[AB][1-9](?:D[1-9])?"


class RohdeSchwarz(RowAnalyser):
    options_model = ArmDelayOptions
    options: ArmDelayOptions

    family = "a Rohde & Schwarz network analyser"
    identity_pattern = r"Rohde[-&]Schwarz, *Z(N[AB]|VA)"
    parameter_pattern = f"{S_PARAMETER}|{_WAVE}/{_WAVE}"
    parameter_examples = '"S21", or a ratio of waves with their drive port such as "B2D1/A1D1"'
    output = "OUTP1"
    bandwidth = "SENS1:BAND"
    start_sweep = "INIT1:IMM"
    binary_format = "REAL,64"
    recall = "MMEM:LOAD:STAT 1,'{}'"
    trigger_settings = ("TRIG1:SOUR", "SENS1:SWE:COUN", "INIT1:CONT")
    pulse_settings = ("TRIG1:SLOP", "TRIG1:LINK")
    plain_settings: ClassVar = {
        "SOUR1:POW:SLOP": (0, "a power slope"),
        "SENS1:SEGM:POW:CONT": (0, "a power for each segment"),
        "SENS1:SEGM:BWID:CONT": (0, "a bandwidth for each segment"),
    }

    _names: tuple[str, ...] = ()

    @classmethod
    def row_refusals(cls, sweep: Sweep, sweeps: int, options: DriverOptions) -> list[str]:
        return limit_refusals(sweeps, MAX_SWEEPS, "positions in a row", cls.family, SHORTER_ROWS)

    def row_complete(self) -> bool:
        return self._sweeps_done() >= (self._row if self._buffers_sweeps() else 1)

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        points = len(sweep.frequency_hz)
        return limit_refusals(points, MAX_POINTS, "frequencies", cls.family, "Use fewer")

    def _define(self, parameters: tuple[str, ...]) -> list[str]:
        for trace, name in enumerate(parameters, 1):
            # The preset leaves Trc1.
            self._scpi.apply(f"CALC1:PAR:{'MEAS' if trace == 1 else 'SDEF'} 'Trc{trace}','{name}'")
            # A ratio comes back in other words, with its detector.
            if re.fullmatch(S_PARAMETER, name):
                self._scpi.confirm(f"CALC1:PAR:MEAS? 'Trc{trace}'", name)
        return self._use(*(f"Trc{trace + 1}" for trace in range(len(parameters))))

    def _adopt(self, parameters: tuple[str, ...], journal: Journal) -> list[str]:
        """With traces of its own, since the data of the lab's include their gates and maths."""
        scpi = self._scpi
        for channel in scpi.ask("CONF:CHAN:CAT?").strip("'").split(",")[::2]:
            if (number_ := round(scpi.parse_number(channel))) != 1:
                journal.note(f"INIT{number_}:CONT")
                scpi.apply(f"INIT{number_}:CONT OFF")
        journal.note("CALC1:PAR:SEL")
        present = scpi.ask("CALC1:PAR:CAT?").strip("'").split(",")[::2]
        names = [trace_name(parameter) for parameter in parameters]
        for name, parameter in zip(names, parameters, strict=True):
            scpi.apply(f"CALC1:PAR:SDEF '{name}','{parameter}'")
            if name not in present:
                journal.add(f"CALC1:PAR:DEL '{name}'")
        return self._use(*names)

    def _use(self, *names: str) -> list[str]:
        self._names = names
        return [self._of_trace(trace, "CALC1:DATA? SDAT") for trace in range(len(names))]

    def _axis_query(self) -> str:
        return "CALC1:DATA:STIM?"

    def _trigger_by_command(self) -> None:
        self._scpi.apply("INIT1:CONT OFF", "ABOR", "TRIG1:SOUR IMM", "SENS1:SWE:COUN 1")

    def _set_stimulus(self, frequency_hz: tuple[float, ...], repeats: int) -> FloatArray:
        if len(frequency_hz) == 1:
            # Its "CW" is a time sweep, which cannot be triggered point by point.
            return self._load_cw("POIN", frequency_hz[0], repeats)
        table = segments(frequency_hz)
        if len(table) == 1:
            self._load_linear(table[0])
        else:
            commands = [
                f"SENS1:SEGM{n}:ADD;:SENS1:SEGM{n}:FREQ:STAR {number(start)};"
                f":SENS1:SEGM{n}:FREQ:STOP {number(stop)};:SENS1:SEGM{n}:SWE:POIN {points}"
                for n, (start, stop, points) in enumerate(table, 1)
            ]
            self._load("SENS1:SEGM:CLE", *commands, "SENS1:SWE:TYPE SEGM")
        return self._read_axis(len(frequency_hz))

    def _reported_duration_s(self, sweep: Sweep) -> float:
        # The ordinary query is wrong for segments.
        segmented = len(segments(self._asked.frequency_hz)) > 1
        return self._scpi.ask_number("SENS1:SEGM:SWE:TIME:SUM?" if segmented else "SENS1:SWE:TIME?")

    def _abandon_row(self) -> None:
        self._scpi.apply("ABOR")

    def _trigger_by_pulse(self, sweeps: int) -> None:
        unit, count = ("SWE", sweeps) if self._buffers_sweeps() else ("POIN", 1)
        self._scpi.apply(
            "TRIG1:SOUR EXT",
            f"TRIG1:SLOP {self.options.slope_word}",
            f"TRIG1:LINK '{unit}'",
            f"SENS1:SWE:COUN {count}",
        )
        self._scpi.confirm("TRIG1:LINK?", unit)
        self._scpi.confirm("SENS1:SWE:COUN?", str(count))

    def _start_row(self) -> None:
        self._scpi.apply(self.start_sweep)
        self.link.clock.sleep(self.options.arm_delay_s)
        if self._sweeps_done():
            raise TransientError(
                f"{self.link.name}: counts a sweep before the row's first pulse. "
                "Check the trigger cable for noise"
            )

    def _buffers_sweeps(self) -> bool:
        return len(self._axis_hz) > 1

    def _read_buffer(self) -> ComplexArray:
        traces = len(self._data_queries)
        queries = [
            self._of_trace(trace, f"CALC1:DATA:NSW:FIRS? SDAT,{sweep + 1}")
            for sweep in range(self._row)
            for trace in range(traces)
        ]
        return self._read_traces(queries, self._points).reshape(self._row, traces, self._points)

    def _sweeps_done(self) -> int:
        return self._ask_count("CALC1:DATA:NSW:COUN?")

    def _of_trace(self, index: int, query: str) -> str:
        # A ZVA has no query that names its trace.
        return f"CALC1:PAR:SEL '{self._names[index]}';:{query}"
