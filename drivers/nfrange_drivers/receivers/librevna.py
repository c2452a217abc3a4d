"""LibreVNA, through the SCPI server of LibreVNA-GUI, after its programming guide."""

import contextlib
import re

import numpy as np

from nfrange.instruments import DriverOptions, InstrumentError, Link, Sweep, TransientError
from nfrange.physics import ComplexArray
from nfrange_drivers.receivers.base import (
    POWER_STEP_DB,
    PresetOptions,
    SweptReceiver,
    at_least_two_points,
    limit_refusals,
    read_back,
    segments,
    uneven_refusals,
)
from nfrange_drivers.receivers.journal import Journal
from nfrange_drivers.receivers.scpi import SLOW_COMMAND_S, Scpi, number

MAX_POINTS = 4501
# Before this, commands were answered too, and *OPC? did not wait for a sweep.
OLDEST_VERSION = (1, 6)
# The last sweep's finished flag has been seen to outlive a new trigger by 0.4 s.
STALE_FLAG_S = 1.0
# The command and execution error bits of *ESR?. There is no error queue.
ERROR_BITS = 32 | 16
# What a reset sweeps at, unless the program's preferences say otherwise.
DEFAULT_POWER_DBM = -10.0

_POWER = "VNA:STIM:LVL"
_SETTINGS = "SWEEP SWEEPTYPE FREQ:START FREQ:STOP ACQ:POINTS ACQ:IFBW ACQ:AVG ACQ:SINGLE"


class LibreVna(SweptReceiver):
    options_model = PresetOptions

    family = "a LibreVNA"
    parameter_pattern = "S21|S12"
    parameter_examples = '"S21" or "S12"'

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._scpi = Scpi(link, has_error_queue=False)
        self._parameter = ""
        self._axis_hz = np.empty(0)
        self._spare_points = 0
        self._journal: Journal | None = None

    def give_back(self, rf: bool) -> bool:
        """Any setting starts a sweep, so a power above max_power is not put back."""
        journal, self._borrowed, self._set_up = self._journal, False, None
        if journal is None:
            return False
        self._apply("*CLS")
        refused = journal.undo(self._apply)
        self._journal = None
        self._refuse(refused)
        power, was_running = (journal.found.get(header) for header in (_POWER, "VNA:ACQ:RUN"))
        if power is None or self._scpi.parse_number(power) > self.max_power_dbm + POWER_STEP_DB:
            return False
        self._apply(f"{_POWER} {power}")
        return rf and was_running == "TRUE"

    def connect(self) -> str:
        scpi = self._scpi
        self._set_up = None
        identity = scpi.reconnect(self._sweep_timeout_s)
        found = re.fullmatch(r"LibreVNA,LibreVNA-GUI,(.*),v?(\d+)\.(\d+).*", identity)
        if not found:
            raise self._wrong_instrument(repr(identity))
        if (int(found[2]), int(found[3])) < OLDEST_VERSION:
            self.link.close()
            raise InstrumentError(
                f"{self.link.name}: {identity!r} cannot wait for the end of a sweep. "
                "Install LibreVNA-GUI 1.6.0 or later"
            )
        if found[1] == "Not connected":
            scpi.write("DEV:CONN")
            identity = scpi.ask("*IDN?", self.link.timeout_s + SLOW_COMMAND_S)
            if "Not connected" in identity:
                raise TransientError(
                    f"{self.link.name}: LibreVNA-GUI finds no analyser. Check its USB cable"
                )
        return identity

    def rf_off(self) -> bool:
        """Stops the sweep. The guide does not say that this turns the source off."""
        with contextlib.suppress(TransientError):
            self._scpi.write("VNA:ACQ:STOP")
        self.connect()
        self._apply("*CLS", "VNA:ACQ:STOP")
        return False

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        points = len(sweep.frequency_hz)
        return [
            *uneven_refusals(sweep, cls.family),
            *limit_refusals(points, MAX_POINTS, "frequencies", cls.family, "Use fewer"),
            *limit_refusals(
                len(sweep.parameters), 1, "port", cls.family, "Use a single-port probe and antenna"
            ),
        ]

    def _configure(self, sweep: Sweep) -> Sweep:
        scpi = self._scpi
        self._parameter = sweep.parameters[0]
        start_hz, stop_hz, points = at_least_two_points(segments(sweep.frequency_hz)[0])
        self._check_preset_power(DEFAULT_POWER_DBM)
        if self._borrowed:
            self._note_settings()
        else:
            # A reset loads the device's default calibration, if its user has set one.
            self._apply("*CLS", "*RST", "DEV:MODE VNA", "VNA:ACQ:STOP", "VNA:CAL:RESET")
        if sweep.power_dbm is not None:
            self._apply(f"{_POWER} {number(sweep.power_dbm)}")
        if self._borrowed:
            self._apply("VNA:SWEEPTYPE LIN")
        if sweep.if_bandwidth_hz is not None:
            self._apply(f"VNA:ACQ:IFBW {round(sweep.if_bandwidth_hz)}")
        # It reads frequencies as integers.
        self._apply(
            "VNA:SWEEP FREQUENCY",
            f"VNA:FREQ:START {round(start_hz)}",
            f"VNA:FREQ:STOP {round(stop_hz)}",
            f"VNA:ACQ:POINTS {points}",
            "VNA:ACQ:AVG 1",
            "VNA:ACQ:SINGLE TRUE",
            "VNA:ACQ:STOP",
        )
        scpi.confirm("VNA:ACQ:POINTS?", str(points))
        scpi.confirm("VNA:ACQ:AVG?", "1")
        # A trace gives its frequencies to six digits only.
        ends_hz = scpi.ask_positive("VNA:FREQ:START?"), scpi.ask_positive("VNA:FREQ:STOP?")
        self._axis_hz = np.linspace(*ends_hz, points)
        self._spare_points = points - len(sweep.frequency_hz)
        bandwidth_hz = scpi.ask_positive("VNA:ACQ:IFBW?")
        power_dbm = scpi.ask_number(f"{_POWER}?")
        self._check_power(sweep.power_dbm, power_dbm)
        return read_back(sweep, self._axis_hz[self._spare_points :], bandwidth_hz, power_dbm)

    def _note_settings(self) -> None:
        scpi = self._scpi
        journal = self._journal = self._journal or Journal(scpi.ask)
        journal.note("DEV:MODE")
        self._apply("*CLS", "DEV:MODE VNA")
        for header in (_POWER, "VNA:ACQ:RUN"):
            journal.found.setdefault(header, scpi.ask(f"{header}?"))
        journal.note(*(f"VNA:{name}" for name in _SETTINGS.split()))

    def _set_power(self, power_dbm: float) -> float:
        self._apply(f"{_POWER} {number(power_dbm)}", "VNA:ACQ:STOP")
        self._check_power(power_dbm, taken_dbm := self._scpi.ask_number(f"{_POWER}?"))
        return taken_dbm

    def _sweep(self) -> ComplexArray:
        scpi = self._scpi
        # A trigger is ignored until the program has stopped, which is a point later than *OPC?
        # says. All is in one message, so that the sweep cannot really have finished.
        if scpi.ask("VNA:ACQ:STOP;:VNA:ACQ:SINGLE TRUE;:VNA:ACQ:FIN?") != "FALSE":
            self.link.clock.sleep(STALE_FLAG_S)
        # A pending *OPC? holds back no later command, so the data is asked for only after it.
        self._expect(scpi.ask("*OPC?", self._sweep_timeout_s), "1")
        scpi.write(f"VNA:ACQ:FIN?;:VNA:TRAC:DATA? {self._parameter}")
        self._expect(scpi.read_line(), "TRUE")
        count = 3 * len(self._axis_hz)
        reply = scpi.read_line(scpi.transfer_timeout_s(count))
        if not (reply.startswith("[") and reply.endswith("]")):
            raise self.link.garbled(reply, "a trace")
        table = scpi.parse_list(reply[1:-1].replace("],[", ","), count).reshape(-1, 3)
        if not np.all(np.abs(table[:, 0] - self._axis_hz) < 1e-5 * self._axis_hz):
            raise self.link.garbled(reply, "a trace at the frequencies that were set")
        return table[None, self._spare_points :, 1:].copy().view(np.complex128)[..., 0]

    def _expect(self, reply: str, expected: str) -> None:
        if reply != expected:
            raise self.link.garbled(reply, expected)

    def _apply(self, *commands: str) -> None:
        for command in commands:
            self._scpi.write(command, "*ESR?")
            reply = self._scpi.read_line(self.link.timeout_s + SLOW_COMMAND_S)
            if not reply.isdecimal():
                raise self.link.garbled(reply, "the event status")
            if int(reply) & ERROR_BITS:
                raise InstrumentError(
                    f"{self.link.name}: refused {command!r}. "
                    "Check the job and the range file against the instrument's limits"
                )
