"""HP 8753, 8719, 8720 and 8722 analysers, in the mnemonics that came before SCPI."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from nfrange.instruments import DriverOptions, InstrumentError, Link, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import (
    PresetOptions,
    SweptReceiver,
    limit_refusals,
    read_back,
    segments,
)
from nfrange_drivers.receivers.scpi import SLOW_COMMAND_S, Scpi, number

MAX_POINTS, MAX_SEGMENTS = 1601, 30

# A binary reply has no line feed, so a late one may run straight into the identity.
_IDENTITY = re.compile(rb"((?i:HEWLETT.PACKARD|AGILENT)[ -~]*|HP ?8[ -~]*)\r?\n")
_MODEL = re.compile(r"87(53|19|20|22)")
_ERROR_ENTRY = re.compile(r" *([+-]?[\d.]+(?:E[+-]?\d+)?) *, *(\".*\")")
_SYNTAX_ERROR = 33
_QUEUE_LENGTH = 20


class Hp8753(SweptReceiver):
    """It always sweeps a frequency list, where an 8720 steps and does not ramp."""

    options_model = PresetOptions
    can_be_borrowed = False
    family = "an HP 8753 or 8720"
    parameter_pattern = "S[12][12]|[AB]/R"
    parameter_examples = '"S21", "A/R" or "B/R"'

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._wire = Scpi(link, has_error_queue=False)
        self._factory_power_dbm = 0.0
        self._channels = self._points = 0

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        points, table = len(sweep.frequency_hz), segments(sweep.frequency_hz)
        return (
            limit_refusals(points, MAX_POINTS, "frequencies", cls.family, "Use fewer")
            + limit_refusals(
                len(table), MAX_SEGMENTS, "uneven frequencies", cls.family, "Space them evenly"
            )
            + limit_refusals(len(sweep.parameters), 2, "parameters", cls.family, "Use fewer")
        )

    def connect(self) -> str:
        self._set_up = None
        self.link.close()
        self.link.open()
        self._wire.write("IDN?;")
        # A sweep that is still running holds back the answer.
        reply = self.link.read_until(_IDENTITY, self._sweep_timeout_s + SLOW_COMMAND_S)
        identity: str = _IDENTITY.findall(reply)[-1].decode("ascii").strip()
        if not (model := _MODEL.search(identity)):
            raise self._wrong_instrument(repr(identity))
        self._factory_power_dbm = 0.0 if model[1] == "53" else 10.0
        return identity

    def rf_off(self) -> bool:
        with contextlib.suppress(TransientError):
            self._wire.write("HOLD;SOUPOFF;")
        # That may lie behind an unread reply or on a dead link, so repeat it on a new one.
        self.connect()
        return self._switch_off()

    def _switch_off(self) -> bool:
        """False on the older models, which have no switch."""
        self._errors("HOLD;")
        if _SYNTAX_ERROR in self._errors("SOUPOFF;"):
            return False
        if self._wire.ask_number("SOUP?;"):
            raise TransientError(f"{self.link.name}: did not turn its source off")
        return True

    def _configure(self, sweep: Sweep) -> Sweep:
        wire = self._wire
        self._check_preset_power(self._factory_power_dbm)
        self._complete("PRES", self.link.timeout_s + SLOW_COMMAND_S)
        has_switch = self._switch_off()
        if sweep.power_dbm is not None:
            self._apply(f"POWE {number(sweep.power_dbm)}")
        self._check_power(sweep.power_dbm, power_dbm := wire.ask_number("POWE?;"))
        if sweep.if_bandwidth_hz is not None:
            self._apply(f"IFBW {number(sweep.if_bandwidth_hz)}")
        self._apply("EDITLIST", "CLEL")
        for start_hz, stop_hz, points in segments(sweep.frequency_hz):
            self._apply(f"SADD;STAR {number(start_hz)};STOP {number(stop_hz)};POIN {points};SDON")
        self._apply("EDITDONE", "LISFREQ", "FORM2")
        # Only a channel that is on the screen is measured.
        self._apply("DUACON" if len(sweep.parameters) > 1 else "DUACOFF")
        for channel, name in reversed(list(enumerate(sweep.parameters, 1))):
            self._apply(f"CHAN{channel}", name.replace("/", ""))
            wire.confirm(f"{name.replace('/', '')}?;", "1")
        self._channels, self._points = len(sweep.parameters), len(sweep.frequency_hz)
        bandwidth_hz, sweep_s = wire.ask_positive("IFBW?;"), wire.ask_positive("SWET?;")
        self._apply(*["SOUPON"] * has_switch)
        self._allow_for(max(sweep.duration_s, sweep_s))
        self._complete("SING", self._sweep_timeout_s)
        actual = read_back(sweep, self._frequencies(), bandwidth_hz, power_dbm)
        self._apply("HOLD")  # for what it has to say of that sweep, such as a lost phase lock
        return replace(actual, duration_s=max(actual.duration_s, sweep_s))

    def _set_power(self, power_dbm: float) -> float:
        has_switch = self._switch_off()
        self._apply(f"POWE {number(power_dbm)}")
        self._check_power(power_dbm, taken_dbm := self._wire.ask_number("POWE?;"))
        self._apply(*["SOUPON"] * has_switch)
        return taken_dbm

    def _frequencies(self) -> FloatArray:
        """Of the last sweep. Only the results of the limit test list them."""
        wire = self._wire
        wire.write("OUTPLIML;")
        timeout_s = wire.transfer_timeout_s(16 * self._points)
        lines = [wire.read_line(timeout_s) for _ in range(self._points)]
        return wire.parse_list(",".join(lines), 4 * self._points)[::4]

    def _sweep(self) -> ComplexArray:
        self._complete("SING", self._sweep_timeout_s)
        link, size = self.link, 8 * self._points
        values = np.empty((self._channels, self._points), np.complex128)
        for channel in range(self._channels):
            self._wire.write(f"CHAN{channel + 1};FORM2;OUTPDATA;")
            if (header := link.read_exactly(4)) != b"#A" + size.to_bytes(2, "big"):
                raise link.garbled(header, f"a block of {size} bytes")
            block = link.read_exactly(size, self._wire.transfer_timeout_s(size))
            with np.errstate(invalid="ignore"):
                values[channel] = np.frombuffer(block, ">c8")
        # A block has no end mark. If it was too long, what is left over spoils this reply.
        if errors := self._errors():
            raise TransientError(f"{link.name}: reported {_said(errors)} while measuring")
        return values

    def _complete(self, command: str, timeout_s: float) -> None:
        if (reply := self._wire.ask(f"OPC?;{command};", timeout_s)) != "1":
            raise self.link.garbled(reply, "1")

    def _apply(self, *commands: str) -> None:
        for command in commands:
            if errors := self._errors(f"{command};"):
                raise InstrumentError(
                    f"{self.link.name}: reported {_said(errors)} at {command!r}. Check the job and "
                    "the range file against the instrument's limits, and the cable to its R input"
                )

    def _errors(self, before: str = "") -> dict[int, str]:
        """Empties the error queue."""
        errors: dict[int, str] = {}
        for _ in range(_QUEUE_LENGTH + 1):
            self._wire.write(f"{before}OUTPERRO;")
            timeout_s = self.link.timeout_s + SLOW_COMMAND_S * bool(before)
            entry, before = self.link.read_until(b"\n", timeout_s).decode("latin-1"), ""
            if not (found := _ERROR_ENTRY.fullmatch(entry.rstrip())):
                raise self.link.garbled(entry, "an entry of the error queue")
            if not (code := int(float(found[1]))):
                break
            errors[code] = found[2]
        return errors


def _said(errors: dict[int, str]) -> str:
    return " and ".join(f"error {code}, {text}" for code, text in errors.items())
