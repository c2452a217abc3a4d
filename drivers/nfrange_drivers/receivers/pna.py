"""Keysight PNA, PNA-X, PNA-L, Streamline and E5080, after the Keysight VNA help."""

import re
from typing import ClassVar, Literal, cast

from nfrange.instruments import DriverOptions, InstrumentError, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import S_PARAMETER, limit_refusals, segments
from nfrange_drivers.receivers.journal import Journal
from nfrange_drivers.receivers.rows import (
    SHORTER_ROWS,
    ArmDelayOptions,
    RowAnalyser,
    source_port_refusals,
)
from nfrange_drivers.receivers.scpi import UnknownQueryError, number, trace_name

MAX_POINTS = 100_003
# The help gives both this and MAX_POINTS as the total of a segment table.
MAX_TABLE_POINTS = 20_001
MAX_FIFO_READ = 1_000_000

# The firmware that brought CALC:X?, and that which brought CALC:MEAS.
_OLDEST_FIRMWARE, _NUMBERED_MEASUREMENTS = (9, 0), (12, 70)
_PRESET_POWER = "SYST:PREF:ITEM:PRES:POW"

_KEEP_IT = 'Set the analyser up by hand, and give [receiver] setup = "keep"'
_OWN_PORTS = "1234"

_RECEIVER = "(?:[A-D]|R[1-4]?|[ab][1-9])"


class PnaOptions(ArmDelayOptions):
    fifo: bool = False
    """Whether option S93118, the FIFO, is fitted."""

    trigger_input: Literal["MAIN", "MATH", "SMB", "CTRL_S", "REAR1", "REAR2"] = "MAIN"


def _listed(parameter: str) -> str:
    """As the catalogue of measurements spells it."""
    return parameter.replace(" ", "").replace(",", "_")


def _uses_fifo(sweep: Sweep, options: DriverOptions) -> bool:
    # The help does not say whether two measurements alternate in it by point or by sweep.
    one_trace = len(sweep.parameters) == 1
    return cast(PnaOptions, options).fifo and one_trace and len(sweep.frequency_hz) > 1


class KeysightPna(RowAnalyser):
    options_model = PnaOptions
    options: PnaOptions

    family = "a Keysight PNA"
    identity_pattern = r"(Keysight|Agilent)[^,]*, *(N52|E836|E508|P50|P93|M93|M98)"
    parameter_pattern = f"{S_PARAMETER}|{_RECEIVER}/{_RECEIVER}, ?[0-9]"
    parameter_examples = '"S21", or a ratio and its source port such as "B/R1,1"'
    preset = "SYST:FPR"
    power = "SOUR1:POW1"
    start_sweep = "SENS1:SWE:MODE SING"
    binary_format = "REAL,64"
    recall_keeps_rf_off = True
    trigger_settings = (
        "SENS1:SWE:GEN",
        "TRIG:SOUR",
        "SENS1:SWE:TRIG:MODE",
        "TRIG:SCOP",
        "SENS1:SWE:MODE",
    )
    pulse_settings = ("TRIG:TYPE", "TRIG:SLOP", "TRIG:ROUTE:INP", "SENS1:SWE:GRO:COUN")
    plain_settings: ClassVar = {
        "SOUR1:POW:SLOP:STAT": (0, "a power slope"),
        "SENS1:SEGM:POW:CONT": (0, "a power for each segment"),
        "SENS1:SEGM:BWID:CONT": (0, "a bandwidth for each segment"),
    }

    _measurements: tuple[tuple[int, str], ...] = ()
    """The number and the name of each parameter's."""

    _others = 0
    """How many more measurements channel 1 has."""

    _preference: str | None = None
    """The user's choice of RF after a preset, for as long as it may not be in force."""

    def connect(self) -> str:
        identity = super().connect()
        if self._firmware() < _OLDEST_FIRMWARE:
            self.link.close()
            raise InstrumentError(
                f"{self.link.name}: {identity!r} lacks commands that are needed. "
                "Install firmware A.09.00 or later"
            )
        return identity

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
        problems = limit_refusals(points, limit, "frequencies", cls.family, "Use fewer")
        if sweep.setup == "preset" and any(name.endswith("0") for name in sweep.parameters):
            problems.append(f"a preset leaves no set-up for source port 0. {_KEEP_IT}")
        return problems

    def _is_n5264(self) -> bool:
        """The antenna receiver, which has no source."""
        return "N5264" in self._identity

    def _firmware(self) -> tuple[int, int]:
        found = re.search(r", *[A-Z]\.(\d+)\.(\d+)[^,]*$", self._identity)
        return (int(found[1]), int(found[2])) if found else _NUMBERED_MEASUREMENTS

    def _before_preset(self) -> None:
        self._refuse_n5264()
        if self._scpi.ask_optional(f"{_PRESET_POWER}?") is None:
            super()._before_preset()

    def _refuse_n5264(self) -> None:
        if self._is_n5264():
            raise InstrumentError(
                f"{self.link.name}: an N5264 has no source, and a preset would remove the "
                f"frequency offset that it measures by. {_KEEP_IT}"
            )

    def _preset(self) -> None:
        """A preference lets it keep RF off. That outlasts the session, so it is put back."""
        scpi = self._scpi
        self._refuse_n5264()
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

    def _of_measurement(self, index: int, numbered: str, selected: str) -> str:
        n, name = self._measurements[index]
        if self._firmware() >= _NUMBERED_MEASUREMENTS:
            return f"CALC1:MEAS{n}:{numbered}"
        return f"CALC1:PAR:SEL '{name}';:CALC1:{selected}"

    def _define(self, parameters: tuple[str, ...]) -> list[str]:
        # The preset leaves no measurement, so these are numbered from 1.
        numbered = list(enumerate(parameters, 1))
        self._scpi.apply(
            *(f"CALC1:PAR:DEF:EXT 'nfrange{n}','{name}'" for n, name in numbered),
            "SENS1:SWE:GEN STEP",
        )
        return self._use(*((n, f"nfrange{n}") for n, _ in numbered))

    def _adopt(self, parameters: tuple[str, ...], journal: Journal) -> list[str]:
        scpi = self._scpi
        channels = [int(n) for n in re.findall(r"\d+", scpi.ask("SYST:CHAN:CAT?"))]
        for channel in set(channels) - {1}:
            journal.note(f"SENS{channel}:SWE:MODE")
            scpi.apply(f"SENS{channel}:SWE:MODE HOLD")
        cells = scpi.ask("CALC1:PAR:CAT:EXT?").strip('"').split(",") if 1 in channels else []
        present = [
            (name, _listed(each)) for name, each in zip(cells[::2], cells[1::2], strict=False)
        ]
        if present:
            journal.note("CALC1:PAR:SEL")
        # A name with a quote in it could not be sent back.
        names = {parameter: name for name, parameter in reversed(present) if "'" not in name}
        measurements = []
        for parameter in parameters:
            if (name := names.get(_listed(parameter))) is None:
                present.append((name := self._add(parameter, journal), parameter))
            scpi.apply(f"CALC1:PAR:SEL '{name}'")
            measurements.append((round(scpi.ask_positive("CALC1:PAR:MNUM?")), name))
        self._others = len(present) - len(parameters)
        self._source_ports = {parameter[-1:] for _, parameter in present}
        journal.note(*self.trigger_settings)
        journal.note("SENS1:SEGM:ARB", *["SYST:FIFO"] * self.options.fifo)
        scpi.apply("SENS1:SWE:GEN STEP")
        return self._use(*measurements)

    def _add(self, parameter: str, journal: Journal) -> str:
        scpi, name = self._scpi, trace_name(parameter)
        scpi.apply(f"CALC1:PAR:DEF:EXT '{name}','{parameter}'")
        journal.add(f"CALC1:PAR:DEL '{name}'")
        if self._is_n5264():  # it updates only what it displays
            trace = round(scpi.ask_positive("DISP:WIND1:TRAC:NEXT?"))
            scpi.apply(f"DISP:WIND1:TRAC{trace}:FEED '{name}'")
        return name

    def _use(self, *measurements: tuple[int, str]) -> list[str]:
        self._measurements = measurements
        indices = range(len(measurements))
        return [self._of_measurement(index, "DATA:SDATA?", "DATA? SDATA") for index in indices]

    def _axis_query(self) -> str:
        return self._of_measurement(0, "X?", "X?")

    def _sources(self, parameters: tuple[str, ...]) -> dict[str, bool]:
        """Port 0 is a source that the analyser does not control."""
        ports = sorted({name[-1] for name in parameters} - {"0"})
        return {f"SOUR1:POW{port}": port in _OWN_PORTS and not self._is_n5264() for port in ports}

    def _offset_setting(self) -> str:
        return "SENS1:FOM"

    def _sources_follow(self) -> bool:
        ranges = range(2, round(self._scpi.ask_positive("SENS1:FOM:COUN?")) + 1)
        return all(self._scpi.ask_number(f"SENS1:FOM:RANG{n}:COUP?") for n in ranges)

    def _pulse_settings(self) -> tuple[str, ...]:
        return (*self.pulse_settings, *["CONT:SIGN:TRIG:ATBA"] * self._is_n52_b())

    def _kept_row_refusals(self) -> list[str]:
        if self._buffers_sweeps() and self._calibrated:
            return [
                "its FIFO takes the readings ahead of the calibration. "
                'Turn the calibration off, or use motion = "stepped"'
            ]
        if self._buffers_sweeps() and self._others:
            return [
                "its FIFO would take the other traces of channel 1 too. "
                "Delete them, or turn the receiver's option fifo off"
            ]
        return super()._kept_row_refusals()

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
        return self._read_axis(len(frequency_hz) * repeats)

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
