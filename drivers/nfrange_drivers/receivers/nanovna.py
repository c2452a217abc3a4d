"""NanoVNA-H and H4, through the text shell of the NanoVNA-D firmware."""

import re
import struct
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from nfrange.instruments import DriverOptions, InstrumentError, Link, Sweep, TransientError
from nfrange.physics import ComplexArray
from nfrange_drivers.receivers.base import (
    Segment,
    SweptReceiver,
    limit_refusals,
    read_back,
    segments,
)

PROMPT = b"ch> "
# Frequency and S21, in binary, without the calibration, delay and offset set on its screen.
SCAN_MASK = 1 | 4 | 8 | 16 | 32 | 128
RECORD = np.dtype([("frequency_hz", "<u4"), ("value", "<c8")])
MAX_FREQUENCY_HZ = 2**32 - 1
MAX_BANDWIDTH_COUNT = 255
AUTOMATIC_DRIVE = 255

_REFUSAL = re.compile(r"^usage|\w\?$|is invalid|exceeds range", re.MULTILINE)
_SETTINGS = {"power": r"power: (\d+)", "bandwidth": r"bandwidth (\d+)", "sweep": r"^(\d+ \d+ \d+)"}
_BANDWIDTH = re.compile(r"bandwidth (\d+) \(([1-9]\d*)Hz\)")


class NanoVnaOptions(DriverOptions):
    drive: Literal["auto", 0, 1, 2, 3] = "auto"
    """The synthesiser's drive current. It has no setting in dBm."""


class NanoVna(SweptReceiver):
    """A list of frequencies, or more than one scan holds, is measured in several scans."""

    options_model = NanoVnaOptions
    options: NanoVnaOptions

    family = "a NanoVNA with a text shell"
    parameter_pattern = "S21"
    parameter_examples = '"S21"'

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._connections = 0
        self._max_points = 101
        self._scans: list[Segment] = []
        self._axis_hz = np.empty(0)
        self._found: list[str] = []
        """The commands that put a borrowed one back."""

    def give_back(self, rf: bool) -> bool:
        for command in self._found:
            self._ask(command)
        self._found, self._borrowed, self._set_up = [], False, None
        return False

    def connect(self) -> str:
        self.link.close()
        self.link.open()
        # The first CR ends any half-sent line. The shell names an unknown command, which marks the
        # end of all earlier output. No byte here is an opcode that would write to a V2.
        self._connections += 1
        word = f"nfrange{self._connections}".encode()
        self.link.write(b"\r" + word + b"\r")
        try:
            self.link.read_until(word + b"?\r\n" + PROMPT, self._sweep_timeout_s)
        except TransientError:
            if self.link.is_open and self.link.drain() == b"22":
                raise self._wrong_instrument('a NanoVNA V2 (driver "nanovna-v2")') from None
            raise
        board = self._ask("info").partition("\n")[0].removeprefix("Board: ")
        if "NanoVNA" not in board:
            raise self._wrong_instrument(repr(board))
        self._max_points = 401 if "H 4" in board else 101
        return f"{board}, firmware {self._ask('version')}"

    def rf_off(self) -> bool:
        return False

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        # Its parser would wrap a larger number round to another frequency.
        highest_hz = round(sweep.frequency_hz[-1])
        return limit_refusals(
            highest_hz, MAX_FREQUENCY_HZ, "Hz", cls.family, "Use another receiver"
        )

    def _configure(self, sweep: Sweep) -> Sweep:
        if self._borrowed and not self._found:
            self._found = self._settings()
        drive = self.options.drive
        self._ask(f"power {AUTOMATIC_DRIVE if drive == 'auto' else drive}")
        # The setting is a count of further samples to average, at a rate that depends on the board.
        bandwidth_hz = self._set_bandwidth(0)
        if sweep.if_bandwidth_hz is not None:
            count = round(bandwidth_hz / sweep.if_bandwidth_hz) - 1
            bandwidth_hz = self._set_bandwidth(min(max(count, 0), MAX_BANDWIDTH_COUNT))
        wanted_hz, size = sweep.frequency_hz, self._max_points
        self._scans = [
            scan
            for first in range(0, len(wanted_hz), size)
            for scan in segments(wanted_hz[first : first + size])
        ]
        self._allow_for(max(sweep.duration_s, len(wanted_hz) / bandwidth_hz))
        self._axis_hz = self._scan_all()["frequency_hz"].astype(float)
        # It spaces points in whole hertz; any larger difference is damage.
        if not np.allclose(self._axis_hz, wanted_hz, rtol=0, atol=2):
            raise self.link.garbled(str(self._axis_hz[:4]), "the frequencies that were asked for")
        return read_back(sweep, self._axis_hz, bandwidth_hz, None)

    def _settings(self) -> list[str]:
        """Each command tells its setting when it is given none. A scan pauses the screen."""
        commands = []
        for name, pattern in _SETTINGS.items():
            self._send(name)
            reply = self.link.read_until(PROMPT)
            if found := re.search(pattern, reply.decode("latin-1")):
                commands.append(f"{name} {found[1]}")
        return [*commands, "resume"]

    def _sweep(self) -> ComplexArray:
        records = self._scan_all()
        if not np.array_equal(records["frequency_hz"], self._axis_hz):
            raise self.link.garbled(str(records["frequency_hz"][:4]), "the same frequencies again")
        # Damaged bytes can make a signalling NaN.
        with np.errstate(invalid="ignore"):
            return records["value"].astype(np.complex128)[None]

    def _scan_all(self) -> NDArray[np.void]:
        return np.frombuffer(b"".join(map(self._scan, self._scans)), RECORD)

    def _scan(self, scan: Segment) -> bytes:
        """`scan` measures before it prints, whereas `data` would print an old buffer."""
        # Whole numbers only: it reads 1e9 as 1.
        command = f"scan {round(scan.start_hz)} {round(scan.stop_hz)} {scan.points} {SCAN_MASK}"
        self._send(command)
        header = self.link.read_exactly(4, self._sweep_timeout_s)
        if header != struct.pack("<HH", SCAN_MASK, scan.points):
            text = self._accepted(command, header + self.link.read_until(PROMPT))
            raise self.link.garbled(text, "binary data, as from the NanoVNA-D firmware")
        size = scan.points * RECORD.itemsize
        body = self.link.read_exactly(size + len(PROMPT), self._sweep_timeout_s)
        if not body.endswith(PROMPT):
            raise self.link.garbled(body[size:], "the prompt after the data")
        return body[:size]

    def _set_bandwidth(self, count: int) -> float:
        found = _BANDWIDTH.fullmatch(reply := self._ask(f"bandwidth {count}"))
        if not found or int(found[1]) != count:
            raise self.link.garbled(reply, f"bandwidth {count} and its value in Hz")
        return float(found[2])

    def _send(self, command: str) -> None:
        line = command.encode() + b"\r"
        self.link.write(line)
        if (echo := self.link.read_until(b"\n", self._sweep_timeout_s)) != line + b"\n":
            raise self.link.garbled(echo, "its echo")

    def _ask(self, command: str) -> str:
        self._send(command)
        return self._accepted(command, self.link.read_until(PROMPT))

    def _accepted(self, command: str, reply: bytes) -> str:
        text = reply.removesuffix(PROMPT).decode("latin-1").replace("\r", "").strip()
        if text.isascii() and _REFUSAL.search(text):
            raise InstrumentError(
                f"{self.link.name}: refused {command!r} with {text[:80]!r}. Check the frequencies "
                "against its range, and that it runs the NanoVNA-D firmware"
            )
        return text
