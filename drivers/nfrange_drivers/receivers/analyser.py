"""The course of a measurement on a SCPI network analyser. A family supplies its own commands."""

import contextlib
import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import ClassVar, cast

import numpy as np

from nfrange.instruments import DriverOptions, InstrumentError, Link, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import (
    POWER_STEP_DB,
    PresetOptions,
    Segment,
    SweptReceiver,
    describe_frequencies,
    read_back,
    same_frequencies,
    segments,
)
from nfrange_drivers.receivers.journal import Journal
from nfrange_drivers.receivers.scpi import SLOW_COMMAND_S, Scpi, keyword, number

# The highest that any of these families is preset to.
FACTORY_POWER_DBM = 0.0
# A state that holds a calibration takes longer than any other command.
RECALL_S = 60.0

_CORRECTION, _SWEEP_TYPE = "SENS1:CORR:STAT", "SENS1:SWE:TYPE"
_LONGEST_AXIS = 200_001


class Analyser(SweptReceiver):
    """Uses channel 1: after a preset, so that no delay, gate or calibration is left in the data,
    or else on top of the lab's own set-up, with a journal of what is changed.
    """

    options_model: ClassVar[type[DriverOptions]] = PresetOptions
    setups = ("preset", "keep", "recall")

    identity_pattern: ClassVar[str]
    preset: ClassVar[str] = "*RST"
    recall: ClassVar[str] = 'MMEM:LOAD "{}"'
    recall_keeps_rf_off: ClassVar[bool] = False
    output: ClassVar[str] = "OUTP"
    bandwidth: ClassVar[str] = "SENS1:BWID"
    power: ClassVar[str] = "SOUR1:POW"
    start_sweep: ClassVar[str]
    """A command that starts one sweep and makes *OPC? wait for it."""

    binary_format: ClassVar[str | None]
    """The word for 64-bit blocks; None to transfer text."""

    trigger_settings: ClassVar[tuple[str, ...]]
    """The headers that `_trigger_by_command` sets, in the order in which to put them back."""

    plain_settings: ClassVar[Mapping[str, tuple[int, str]]]
    """Those that would make the power or the bandwidth another than is read back, by header.

    Each has its harmless value, and a name for any other.
    """

    cw_setting: ClassVar[tuple[str, ...]] = ("SENS1:FREQ:CW",)

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._scpi = Scpi(link)
        self._identity = ""
        self._data_queries: list[str] = []
        self._points = 0
        self._spare_points = 0
        self._journal: Journal | None = None
        """None after a preset, which leaves nothing of the lab's."""

        self._powers: tuple[str, ...] = (self.power,)
        self._calibrated: bool | None = None
        self._offset: bool | None = None
        self._one_by_one: tuple[float, ...] = ()
        """Uneven frequencies on a borrowed analyser, whose segment table could not be put back."""

    @classmethod
    def refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        problems = super().refusals(sweep, options)
        allowed = cls.recall_keeps_rf_off or cast(PresetOptions, options).allow_preset_power
        if sweep.setup == "recall" and not allowed:
            problems.append(
                f"{cls.family} may turn RF on as it recalls a state, at a power that cannot be "
                "read beforehand. Save the state with RF off or within max_power, and then add "
                "allow_preset_power = true to the receiver's options"
            )
        return problems

    def give_back(self, rf: bool) -> bool:
        was_on = self._put_back()
        self._borrowed = False
        if rf and was_on:
            self._turn_on()
        return rf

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

    @abstractmethod
    def _adopt(self, parameters: tuple[str, ...], journal: Journal) -> list[str]:
        """As `_define`, among the lab's traces. It also holds every other channel."""

    @abstractmethod
    def _axis_query(self) -> str: ...

    def _reported_duration_s(self, sweep: Sweep) -> float:
        return sweep.duration_s

    def _sources(self, parameters: tuple[str, ...]) -> dict[str, bool]:
        """The header of each source's power in a lab's set-up, and whether it may be set."""
        return {self.power: True}

    def _offset_setting(self) -> str | None:
        """The header that turns frequency offset on, where it can be read."""
        return None

    def _sources_follow(self) -> bool:
        """Whether every source and receiver would follow a change of the channel's frequencies."""
        return True

    def _before_preset(self) -> None:
        """Refuse one that would do harm."""
        self._check_preset_power(FACTORY_POWER_DBM)

    def _preset(self) -> None:
        """It turns the source on at a power that nobody chose, until the command behind it."""
        self._before_preset()
        self._scpi.apply(f"*CLS;{self.preset};:{self.output} OFF")

    def _set_power(self, power_dbm: float) -> float | None:
        self._scpi.apply(f"{self.output} OFF", *(f"{h} {number(power_dbm)}" for h in self._powers))
        taken_dbm = self._read_power(power_dbm)
        self._turn_on()
        return taken_dbm

    def _read_power(self, asked_dbm: float | None) -> float | None:
        taken_dbm = [self._scpi.ask_number(f"{header}?") for header in self._powers]
        for each_dbm in taken_dbm:
            self._check_power(asked_dbm, each_dbm)
        return max(taken_dbm, default=None)

    def _turn_on(self) -> None:
        self._scpi.apply(f"{self.output} ON")
        self._scpi.confirm(f"{self.output}?", "1")

    def _configure(self, sweep: Sweep) -> Sweep:
        self._one_by_one, self._calibrated, self._offset = (), None, None
        if sweep.setup == "preset" and not self._borrowed:
            self._journal, self._powers = None, (self.power,)
            self._preset()
            self._data_queries = self._define(sweep.parameters)
            return self._set_up_sweep(sweep)
        if sweep.setup == "preset":
            self._before_preset()  # as a run would
        self._scpi.apply("*CLS")
        if sweep.setup == "recall":
            self._recall(sweep.state_file)
        with self._undoing_refusals():
            self._take_over(sweep)
            return self._set_up_sweep(sweep)

    def _set_up_sweep(self, sweep: Sweep) -> Sweep:
        scpi = self._scpi
        self._trigger_by_command()
        if sweep.if_bandwidth_hz is not None:
            scpi.apply(f"{self.bandwidth} {number(sweep.if_bandwidth_hz)}")
        if sweep.power_dbm is not None:
            scpi.apply(*(f"{header} {number(sweep.power_dbm)}" for header in self._powers))
        axis_hz = self._tune(sweep.frequency_hz)
        bandwidth_hz = scpi.ask_positive(f"{self.bandwidth}?")
        actual = read_back(sweep, axis_hz, bandwidth_hz, self._read_power(sweep.power_dbm))
        actual = replace(actual, duration_s=self._reported_duration_s(actual))
        self._turn_on()
        if sweep.setup == "preset":
            return actual
        return replace(actual, calibrated=self._calibrated, frequency_offset=self._offset)

    def _recall(self, name: str) -> None:
        scpi, self._journal = self._scpi, None
        scpi.apply(f"{self.output} OFF")
        scpi.write(f"{self.recall.format(name)};*WAI;:{self.output} OFF", "SYST:ERR?")
        if error := scpi.error_in(scpi.read_line(self.link.timeout_s + RECALL_S)):
            raise InstrumentError(
                f"{self.link.name}: could not recall {name!r}: {error}. "
                "Give the file's name, with its suffix, as it is on the analyser's own disk"
            )

    def _take_over(self, sweep: Sweep) -> None:
        """Change no more than a scan needs. To stand in for a preset, also what that clears."""
        scpi = self._scpi
        journal = self._journal = self._journal or Journal(scpi.ask_optional)
        journal.found.setdefault(self.output, scpi.ask(f"{self.output}?"))
        scpi.apply(f"{self.output} OFF")
        self._data_queries = self._adopt(sweep.parameters, journal)
        sources = self._sources(sweep.parameters)
        self._powers = tuple(header for header, ours in sources.items() if ours)
        journal.note(*self.trigger_settings)
        journal.note(_CORRECTION)
        journal.note("FORM:DATA", "FORM:BORD", "SENS1:AVER", self.bandwidth, *self._powers)
        # Its own average would run on from one position to the next.
        scpi.apply("SENS1:AVER OFF")
        for header in sources.keys() - self._powers:
            if (power_dbm := scpi.ask_number(f"{header}?")) > self.max_power_dbm + POWER_STEP_DB:
                raise InstrumentError(
                    f"{self.link.name}: its external source is set to {power_dbm:g} dBm, above "
                    f"max_power ({self.max_power_dbm:g} dBm). Lower it on the analyser"
                )
        offset, plain = self._offset_setting(), dict(self.plain_settings)
        if sweep.setup == "preset":
            plain |= {header: (0, "") for header in (_CORRECTION, offset) if header}
        for header, (harmless, what) in plain.items():
            if self._optional_number(header) in (None, harmless):
                continue
            if sweep.setup != "preset":
                raise InstrumentError(
                    f"{self.link.name}: channel 1 has {what}, so a scan would not be made at the "
                    "settings that are read back. Turn that off"
                )
            journal.note(header)
            scpi.apply(f"{header} {harmless}")
        self._calibrated = self._is_on(_CORRECTION)
        self._offset = self._is_on(offset) if offset else None

    def _optional_number(self, header: str) -> float | None:
        reply = self._scpi.ask_optional(f"{header}?")
        return None if reply is None else self._scpi.parse_number(reply)

    def _is_on(self, header: str) -> bool | None:
        value = self._optional_number(header)
        return None if value is None else bool(value)

    def _put_back(self) -> bool:
        """Undo the journal, with RF off. Gives whether RF was found on, and within max_power."""
        journal, scpi, self._set_up = self._journal, self._scpi, None
        if journal is None:
            return False
        scpi.apply(f"*CLS;:{self.output} OFF", "ABOR")
        refused = journal.undo(scpi.apply)
        self._journal = None
        self._refuse(refused)
        powers_dbm = [scpi.parse_number(journal.found.get(h) or "0") for h in self._powers]
        is_safe = all(each <= self.max_power_dbm + POWER_STEP_DB for each in powers_dbm)
        return is_safe and keyword(journal.found.get(self.output) or "") == "1"

    @contextlib.contextmanager
    def _undoing_refusals(self) -> Iterator[None]:
        """Or the next run would take a calibration that this one turned off for the lab's wish."""
        try:
            yield
        except InstrumentError as error:
            if not isinstance(error, TransientError):
                with contextlib.suppress(InstrumentError):
                    self._put_back()
            raise

    def _tune(self, frequency_hz: tuple[float, ...]) -> FloatArray:
        """Get ready for single sweeps, and give their frequencies. A lab's own are left alone."""
        axis_hz = self._present_axis() if self._journal else np.empty(0)
        if len(axis_hz) and (not frequency_hz or same_frequencies(axis_hz, frequency_hz)):
            self._load()
        elif not frequency_hz:
            raise InstrumentError(
                f"{self.link.name}: channel 1 does not sweep frequency. Change its sweep type"
            )
        elif self._borrowed and len(segments(frequency_hz)) > 1:
            self._one_by_one = frequency_hz
            return np.concatenate([self._tune((f,)) for f in frequency_hz])
        else:
            axis_hz = self._change_stimulus(frequency_hz, 1)
        self._points = len(axis_hz)
        self._spare_points = len(axis_hz) - len(frequency_hz or axis_hz)
        return axis_hz[self._spare_points :]

    def _present_axis(self) -> FloatArray:
        """Empty for a sweep of anything but frequency."""
        scpi = self._scpi
        kind = keyword(scpi.ask(f"{_SWEEP_TYPE}?"))
        if kind.startswith(("CW", "POIN")):
            points = round(scpi.ask_positive("SENS1:SWE:POIN?"))
            return np.full(min(points, _LONGEST_AXIS), scpi.ask_positive("SENS1:FREQ:CW?"))
        if not kind.startswith(("LIN", "LOG", "SEGM")):
            return np.empty(0)
        scpi.apply("FORM:DATA ASC")
        reply = scpi.ask(self._axis_query(), scpi.transfer_timeout_s(_LONGEST_AXIS))
        return scpi.parse_list(reply, reply.count(",") + 1)

    def _change_stimulus(self, frequency_hz: tuple[float, ...], repeats: int) -> FloatArray:
        """As `_set_stimulus`, but never at the cost of the lab's calibration or its sources."""
        journal, scpi = self._journal, self._scpi
        if journal is None:
            return self._set_stimulus(frequency_hz, repeats)
        axis_hz = self._present_axis()
        own = f" It sweeps {describe_frequencies(axis_hz)}." if len(axis_hz) else ""

        def refusal(why: str) -> InstrumentError:
            stepped = ', with motion = "stepped"' * (repeats > 1)
            return InstrumentError(
                f"{self.link.name}: the sweep of channel 1 cannot be changed, since {why}.{own} "
                f"Give the job and the analyser the same frequencies{stepped}"
            )

        if self._offset and not self._sources_follow():
            raise refusal("its frequency offset has a range that is not coupled to the primary")
        journal.note(_SWEEP_TYPE)
        has_table = keyword(journal.found[_SWEEP_TYPE] or "").startswith("SEGM")
        repeated = repeats > 1 and len(frequency_hz) > 1
        if self._calibrated and (repeated or (has_table and len(segments(frequency_hz)) > 1)):
            raise refusal("its calibration may not hold for another segment table")
        if "SENS1:SWE:POIN" not in journal.found:
            scpi.apply(f"{_SWEEP_TYPE} LIN")  # in other sweeps these are not all answered
            journal.note("SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:SWE:POIN", *self.cw_setting)
            journal.add(f"{_SWEEP_TYPE} LIN")
        axis_hz = self._set_stimulus(frequency_hz, repeats)
        if self._calibrated and not self._is_on(_CORRECTION):
            # It may only have passed through a sweep that the calibration does not cover.
            scpi.write(f"{_CORRECTION} ON", "*CLS")
            if not self._is_on(_CORRECTION):
                raise refusal("that turns its calibration off")
        return axis_hz

    def _sweep(self) -> ComplexArray:
        if not self._one_by_one:
            return self._sweep_once()
        columns = []
        for frequency_hz in self._one_by_one:
            self._tune((frequency_hz,))
            columns.append(self._sweep_once())
        return np.hstack(columns)

    def _sweep_once(self) -> ComplexArray:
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

    def _read_axis(self, points: int) -> FloatArray:
        axis_hz = self._ask_array(self._axis_query(), points)
        if not np.all((axis_hz > 1) & (axis_hz < 1e13)):
            raise self.link.garbled(str(axis_hz[:4]), "frequencies")
        return axis_hz
