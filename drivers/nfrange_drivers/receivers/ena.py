"""Keysight ENA (E5071C), after public drivers, and its manual's table of status bits."""

from typing import cast

from pydantic import Field

from nfrange.instruments import DriverOptions, Sweep
from nfrange_drivers.receivers.base import S_PARAMETER, limit_refusals
from nfrange_drivers.receivers.journal import Journal
from nfrange_drivers.receivers.numbered import NumberedTraceAnalyser, segment_table
from nfrange_drivers.receivers.rows import (
    SHORTER_ROWS,
    RowAnalyser,
    RowOptions,
    source_port_refusals,
)

# Bits of the operation status register.
MEASURING = 16
WAITING_FOR_TRIGGER = 32


class EnaOptions(RowOptions):
    max_points: int = Field(20_001, ge=2, strict=True)
    max_segments: int = Field(201, ge=1, strict=True)


class KeysightEna(NumberedTraceAnalyser, RowAnalyser):
    options_model = EnaOptions
    options: EnaOptions

    family = "a Keysight ENA"
    identity_pattern = r"(Keysight|Agilent)[^,]*, *E50[67]\d"
    parameter_pattern = S_PARAMETER
    parameter_examples = 'an S-parameter such as "S21"'
    bandwidth = "SENS1:BAND"
    binary_format = "REAL"
    pulse_settings = ("TRIG:EXT:SLOP",)

    @classmethod
    def pulses_per_sweep(cls, sweep: Sweep, options: DriverOptions) -> int:
        return len(sweep.frequency_hz)

    @classmethod
    def row_refusals(cls, sweep: Sweep, sweeps: int, options: DriverOptions) -> list[str]:
        problems = source_port_refusals(sweep, cls.family)
        if sweeps * len(sweep.frequency_hz) < 2:
            problems.append(
                f'{cls.family} cannot trigger a row of one point. Use motion = "stepped"'
            )
        return problems + cls._table_refusals(sweep, sweeps, options, SHORTER_ROWS)

    def row_complete(self) -> bool:
        return not self._status() & (MEASURING | WAITING_FOR_TRIGGER)

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        return cls._table_refusals(sweep, 1, options, "Use fewer frequencies")

    @classmethod
    def _table_refusals(
        cls, sweep: Sweep, repeats: int, options: DriverOptions, remedy: str
    ) -> list[str]:
        limits = cast(EnaOptions, options)
        points = len(sweep.frequency_hz) * repeats
        entries = len(segment_table(sweep.frequency_hz, repeats))
        what = "segments (one for each uneven frequency, or even sweep, at each position)"
        return [
            *limit_refusals(points, limits.max_points, "points", cls.family, remedy),
            *limit_refusals(entries, limits.max_segments, what, cls.family, remedy),
        ]

    def _adopt(self, parameters: tuple[str, ...], journal: Journal) -> list[str]:
        queries = super()._adopt(parameters, journal)
        self._source_ports = {name.rstrip(")")[-1] for name in self._traces}
        return queries

    def _abandon_row(self) -> None:
        self._scpi.apply("INIT1:CONT OFF;:ABOR")

    def _trigger_by_pulse(self, sweeps: int) -> None:
        self._scpi.apply("TRIG:SOUR EXT", "TRIG:POIN ON")
        # A preset leaves it rising, and not every model has the command.
        found = self._journal and self._journal.found["TRIG:EXT:SLOP"]
        if self.options.trigger_slope != "rising" or found:
            self._scpi.apply(f"TRIG:EXT:SLOP {self.options.slope_word}")
        self._scpi.confirm("TRIG:POIN?", "1")

    def _start_row(self) -> None:
        self._scpi.apply("INIT1")
        # This also proves the status bits, without which every row would look complete.
        self._wait_until(lambda: bool(self._status() & WAITING_FOR_TRIGGER), "it to arm")

    def _status(self) -> int:
        return self._ask_count("STAT:OPER:COND?")
