"""NanoVNA V2 and LiteVNA, through the binary register protocol of the V2's firmware."""

import re
import struct
from typing import cast

import numpy as np
from pydantic import Field

from nfrange.instruments import DriverOptions, InstrumentError, Link, Sweep, TransientError
from nfrange.physics import ComplexArray, FloatArray
from nfrange_drivers.receivers.base import (
    SweptReceiver,
    limit_refusals,
    read_back,
    segments,
    uneven_refusals,
)

# Opcodes. INDICATE is answered with "2", the only fixed reply there is.
NOP, INDICATE, READ_1, READ_4, READ_FIFO = 0x00, 0x0D, 0x10, 0x12, 0x18
WRITE_1, WRITE_2, WRITE_8 = 0x20, 0x21, 0x23
# Registers.
START, STEP, POINTS, VALUES_PER_POINT, FIFO, VERSIONS = 0x00, 0x10, 0x20, 0x22, 0x30, 0xF0

RECORD = struct.Struct("<2i8x2iH5xB")
MAX_RECORDS_PER_READ = 255
RECORD_TIME_S = 0.035
# The firmware scales its values to about 2**30. One near the integer limit has overflowed.
FULL_SCALE = 2**31 - 2**16
BOOTLOADER = 0xFF
QUIET_S = 0.05

# After eight INDICATEs, the five version registers; or else a text shell's prompts.
_IN_STEP = re.compile(rb"2{8}(?!2).{5}|ch> ", re.DOTALL)


class NanoVnaV2Options(DriverOptions):
    max_points: int = Field(1024, ge=1, le=65535, strict=True)
    """It depends on the board and the build. Beyond it the firmware drops points silently."""


def checksum(record: bytes) -> int:
    total = 0x46
    for byte in record[:-1]:
        total = (total ^ (total << 1 | 1) ^ byte) & 0xFF
    return total


class NanoVnaV2(SweptReceiver):
    """It sweeps without pause into a FIFO, whose records carry their frequency's index."""

    options_model = NanoVnaV2Options

    family = "a NanoVNA V2 or LiteVNA"
    parameter_pattern = "S21"
    parameter_examples = '"S21"'

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._points = 0
        self._has_checksums = False
        self._order: list[int] = []

    def sampled_at(self) -> FloatArray:
        """A sweep begins at whichever frequency was next, after the record that is dropped."""
        return (np.argsort(self._order) + 1.5) / (self._points + 1)

    def connect(self) -> str:
        link = self.link
        link.close()
        link.open()
        # The NOPs complete any half-sent command. An unfinished read is answered first.
        reads = [byte for offset in range(5) for byte in (READ_1, VERSIONS + offset)]
        link.write(bytes([NOP] * 8 + [INDICATE] * 8 + reads))
        reply = link.read_until(_IN_STEP, link.timeout_s + MAX_RECORDS_PER_READ * RECORD_TIME_S)
        if reply.endswith(b"ch> "):
            raise self._wrong_instrument('a text shell (driver "nanovna")')
        if extra := link.drain(QUIET_S):
            raise link.garbled(extra, "nothing after the version")
        variant, protocol, hardware, major, minor = reply[-5:]
        if (variant, protocol) != (2, 1):
            raise self._wrong_instrument(f"device variant {variant} with protocol {protocol}")
        if major == BOOTLOADER:
            raise InstrumentError(f"{link.name}: is in its bootloader. Turn it off and on again")
        model = "LiteVNA" if hardware == major == minor == 2 else "NanoVNA V2"
        return f"{model}, hardware {hardware}, firmware {major}.{minor}"

    def rf_off(self) -> bool:
        return False

    @classmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        limit = cast(NanoVnaV2Options, options).max_points
        remedy = "Use fewer, or raise the option max_points if the firmware allows"
        return [
            *uneven_refusals(sweep, cls.family),
            *limit_refusals(len(sweep.frequency_hz), limit, "frequencies", cls.family, remedy),
        ]

    def _configure(self, sweep: Sweep) -> Sweep:
        first_hz, last_hz, points = segments(sweep.frequency_hz)[0]
        start_hz, step_hz = round(first_hz), round((last_hz - first_hz) / max(points - 1, 1))
        addresses = START, START + 4, STEP, STEP + 4, POINTS
        self.link.write(
            struct.pack("<BBQ", WRITE_8, START, start_hz)
            + struct.pack("<BBQ", WRITE_8, STEP, step_hz)
            + struct.pack("<BBH", WRITE_2, POINTS, points)
            + struct.pack("<BBH", WRITE_2, VALUES_PER_POINT, 1)
            + bytes(byte for address in addresses for byte in (READ_4, address))
        )
        expected = struct.pack("<QQHH", start_hz, step_hz, points, 1)
        if (registers := self.link.read_exactly(len(expected))) != expected:
            raise self.link.garbled(registers, "the settings just written")
        self._points = points
        # The LiteVNA's firmware is closed, and may not fill the checksum in.
        trial = self._read_records(4, clear=True)
        self._has_checksums = sum(checksum(record) == record[-1] for record in trial) >= 2
        return read_back(sweep, start_hz + step_hz * np.arange(points, dtype=float), None, None)

    def _sweep(self) -> ComplexArray:
        values: dict[int, complex] = {}
        # Clearing does not restart the sweep, and the point under way began before the clearing.
        records = self._read_records(self._points + 1, clear=True)[1:]
        allowance = 4 * self._points
        while True:
            values.update(map(self._decode, records))
            missing = self._points - len(values)
            if not missing:
                self._order = list(values)
                return np.array([[values[index] for index in range(self._points)]])
            # A full FIFO drops records, so some indices come only with the next sweep.
            allowance -= len(records)
            if allowance <= 0:
                raise TransientError(
                    f"{self.link.name}: never sent {missing} of the {self._points} frequencies. "
                    "Check that its firmware takes so many, and lower the option max_points"
                )
            records = self._read_records(missing, clear=False)

    def _read_records(self, count: int, clear: bool) -> list[bytes]:
        link = self.link
        command = bytes([WRITE_1, FIFO, 0]) if clear else b""
        records: list[bytes] = []
        while (size := min(count - len(records), MAX_RECORDS_PER_READ)) > 0:
            link.write(command + bytes([READ_FIFO, FIFO, size, INDICATE]))
            command = b""
            # Averaging set on its screen slows it without bound, so each record has its own
            # deadline. The first may be held back until all are ready.
            first_s = link.timeout_s + 10 * size * RECORD_TIME_S
            records += [link.read_exactly(RECORD.size, None if n else first_s) for n in range(size)]
            # There is no framing: this is how a lost or an extra byte shows.
            if (end := link.read_exactly(1)) != b"2":
                raise link.garbled(end, '"2" after the records')
        return records

    def _decode(self, record: bytes) -> tuple[int, complex]:
        *waves, index, check = RECORD.unpack(record)
        forward, through = complex(*waves[:2]), complex(*waves[2:])
        if index >= self._points or (self._has_checksums and check != checksum(record)):
            raise self.link.garbled(record, "a record with a valid index and checksum")
        if not forward or max(map(abs, waves)) >= FULL_SCALE:
            raise TransientError(f"{self.link.name}: sent {waves} in place of a measurement")
        return index, through / forward
