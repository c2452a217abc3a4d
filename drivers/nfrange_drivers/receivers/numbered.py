"""The dialect of the E5071, which Copper Mountain follows: numbered traces and a bus trigger."""

from typing import ClassVar

import numpy as np

from nfrange.physics import FloatArray
from nfrange_drivers.receivers.analyser import Analyser
from nfrange_drivers.receivers.base import Segment, at_least_two_points, segments
from nfrange_drivers.receivers.journal import Journal
from nfrange_drivers.receivers.scpi import keyword, number


def segment_table(frequency_hz: tuple[float, ...], repeats: int) -> list[Segment]:
    if len(frequency_hz) == 1:
        return [at_least_two_points(Segment(frequency_hz[0], frequency_hz[0], repeats))]
    return segments(frequency_hz) * repeats


class NumberedTraceAnalyser(Analyser):
    # Of the commands that trigger, only this one makes *OPC? wait.
    start_sweep = "TRIG:SING"
    trigger_settings = ("TRIG:POIN", "TRIG:SOUR", "INIT1:CONT")
    plain_settings: ClassVar = {
        "SOUR1:POW:PORT:COUP": (1, "a power for each port"),
        "SOUR1:POW:SLOP:STAT": (0, "a power slope"),
    }
    cw_setting = ()

    _traces: tuple[str, ...] = ()

    def _define(self, parameters: tuple[str, ...], present: tuple[str, ...] = ()) -> list[str]:
        self._traces = (*present, *(name for name in parameters if name not in present))
        self._scpi.apply(f"CALC1:PAR:COUN {len(self._traces)}")
        for trace, name in list(enumerate(self._traces, 1))[len(present) :]:
            self._define_trace(trace, name)
            self._scpi.confirm(f"CALC1:PAR{trace}:DEF?", name)
        return [f"CALC1:TRAC{self._traces.index(name) + 1}:DATA:SDAT?" for name in parameters]

    def _adopt(self, parameters: tuple[str, ...], journal: Journal) -> list[str]:
        scpi = self._scpi
        if "TRIG:SCOP" not in journal.found:
            journal.add(f"DISP:WIND{round(scpi.ask_positive('SERV:CHAN:ACT?'))}:ACT")
        journal.note("TRIG:SCOP", "CALC1:PAR:COUN")
        scpi.apply("DISP:WIND1:ACT", "TRIG:SCOP ACT")
        traces = range(1, round(scpi.ask_positive("CALC1:PAR:COUN?")) + 1)
        return self._define(
            parameters, tuple(keyword(scpi.ask(f"CALC1:PAR{trace}:DEF?")) for trace in traces)
        )

    def _axis_query(self) -> str:
        return "SENS1:FREQ:DATA?"

    def _present_axis(self) -> FloatArray:
        """Empty too for a table with bandwidths or powers of its own, so that it is replaced."""
        scpi = self._scpi
        if keyword(scpi.ask("SENS1:SWE:TYPE?")).startswith("SEGM"):
            scpi.apply("FORM:DATA ASC")
            if any(map(scpi.parse_number, scpi.ask("SENS1:SEGM:DATA?").split(",")[2:4])):
                return np.empty(0)
        return super()._present_axis()

    def _define_trace(self, trace: int, name: str) -> None:
        self._scpi.apply(f"CALC1:PAR{trace}:DEF {name}")

    def _trigger_by_command(self) -> None:
        # ABOR ends a sweep begun under the last source; the channel must be waiting.
        self._scpi.apply("TRIG:SOUR BUS", "TRIG:POIN OFF", "ABOR", "INIT1:CONT ON")

    def _set_stimulus(self, frequency_hz: tuple[float, ...], repeats: int) -> FloatArray:
        table = segment_table(frequency_hz, repeats)
        if len(table) == 1:
            self._load_linear(table[0])
        else:
            # 5 opens every table; the zeros ask for start and stop, and for no further columns.
            entries = ",".join(f"{number(start)},{number(stop)},{n}" for start, stop, n in table)
            self._load(f"SENS1:SEGM:DATA 5,0,0,0,0,0,{len(table)},{entries}", "SENS1:SWE:TYPE SEGM")
        return self._read_axis(sum(segment.points for segment in table))
