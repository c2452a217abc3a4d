"""A NanoVNA V2 or LiteVNA: registers, and a queue of records from a sweep that never stops."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from nfrange.config.range import ReceiverHardware
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.receivers.base import SimulatedReceiver
from nfrange_simulators.receivers.sweeper import RECENT_S
from nfrange_simulators.signal import Signal
from nfrange_simulators.timeline import Timeline

_INDICATE, _READ_FIFO = 0x0D, 0x18
_READS = {0x10: 1, 0x11: 2, 0x12: 4}
_WRITES = {0x20: 1, 0x21: 2, 0x22: 4, 0x23: 8}
_LENGTHS = {_READ_FIFO: 3, **dict.fromkeys(_READS, 2), **{op: 2 + n for op, n in _WRITES.items()}}
_START, _STEP, _POINTS, _REPEATS, _MODE, _FIFO, _AVERAGES = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30, 0x40
_IDENTITY = 0xF0
_LEAVE_USB_MODE = 2
_QUEUE_LENGTH = 127
_FORWARD = 2.0**27
_SCREEN_AVERAGES = 40


@dataclass
class _Record:
    time_s: float
    frequency_hz: float
    index: int
    ratios: tuple[complex, complex] | None = None
    """S11 and S21, once they have been computed."""


def _with_checksums(records: NDArray[np.uint8]) -> bytes:
    checksum = np.full(len(records), 0b01000110, np.uint8)
    for column in records.T[:31]:
        checksum ^= (checksum << 1 | 1) ^ column
    records[:, 31] = checksum
    return records.tobytes()


class NanoVnaV2(SimulatedReceiver):
    transport = "serial"
    fault_names = (*SimulatedReceiver.fault_names, "lost-bytes", "slow-records")

    identity: ClassVar[bytes] = bytes([2, 1, 4, 1, 4])
    """Variant, protocol, hardware, and the two firmware numbers."""
    most_points: ClassVar[int] = 1024

    def __init__(
        self, timeline: Timeline, faults: Faults, hardware: ReceiverHardware, signal: Signal
    ) -> None:
        super().__init__(timeline, faults, hardware, signal)
        self._last_sent: dict[tuple[float, int], complex] = {}
        self._registers = bytearray(256 + 8)
        self._registers[_IDENTITY : _IDENTITY + 5] = self.identity
        self._registers[_POINTS] = 101
        self._input = bytearray()
        self._connection = Connection(timeline)
        self._queue: list[_Record] = []
        self._usb_mode = self._watching = False
        self._wanted = 0
        """The records that a read is waiting for. Later commands wait behind it."""
        self._restart()

    def leave_used(self) -> None:
        self._write(_REPEATS, b"\x03\x00")
        self._write(_AVERAGES, b"\x04")
        self._input[:] = b"\x23\x00\x01"

    def receive(self, connection: Connection, data: bytes) -> None:
        self._connection = connection
        self._input += data
        self._read_input()

    def _read_input(self) -> None:
        while self._input and not self._wanted:
            length = _LENGTHS.get(self._input[0], 1)
            if len(self._input) < length:
                return
            opcode, *operands = self._input[:length]
            del self._input[:length]
            if opcode == _INDICATE:
                self.reply(self._connection, b"2")
            elif opcode in _READS:
                value = self._registers[operands[0] : operands[0] + _READS[opcode]]
                self.reply(self._connection, bytes(value))
            elif opcode in _WRITES:
                self._write(operands[0], bytes(operands[1:]))
            elif opcode == _READ_FIFO and operands[0] == _FIFO and operands[1]:
                self._start_read(operands[1])

    def _register(self, address: int, size: int) -> int:
        return int.from_bytes(self._registers[address : address + size], "little")

    def _write(self, address: int, value: bytes) -> None:
        if address == _FIFO and self._usb_mode:
            self._queue, self._next = [], self._ended()
        elif address + len(value) <= _IDENTITY:
            self._collect()
            self._registers[address : address + len(value)] = value
            self._usb_mode = (address, value[0]) != (_MODE, _LEAVE_USB_MODE)
            self._restart()
        self._watch()

    def _restart(self) -> None:
        hardware = self.hardware
        self._start_hz, self._step_hz = self._register(_START, 8), self._register(_STEP, 8)
        self._points = min(max(self._register(_POINTS, 2), 1), self.most_points)
        self._repeats = max(self._register(_REPEATS, 2), 1)
        self._reading_s = max(self._register(_AVERAGES, 1), 1) / hardware.if_bandwidth_hz
        self._record_s = hardware.point_overhead_s + self._reading_s
        self._per_sweep = self._points * self._repeats
        self._period_s = hardware.sweep_overhead_s + self._per_sweep * self._record_s
        self._since_s, self._next = self.timeline.now, 0

    def _end_s(self, record: int) -> float:
        sweeps, place = divmod(record, self._per_sweep)
        within_s = self.hardware.sweep_overhead_s + (place + 1) * self._record_s
        return self._since_s + sweeps * self._period_s + within_s

    def _ended(self) -> int:
        sweeps, within_s = divmod(self.timeline.now + 1e-9 - self._since_s, self._period_s)
        place = int(max(0.0, within_s - self.hardware.sweep_overhead_s) / self._record_s)
        return int(sweeps) * self._per_sweep + place

    def _collect(self) -> None:
        """Queue the records that have ended. Those with no room are dropped, silently."""
        if not self._usb_mode:
            return
        ended, room = self._ended(), max(_QUEUE_LENGTH, self._wanted) - len(self._queue)
        low_hz, high_hz = self.hardware.min_frequency_hz, self.hardware.max_frequency_hz
        for record in range(self._next, min(ended, self._next + room)):
            index = record % self._per_sweep // self._repeats
            frequency_hz = min(max(self._start_hz + index * self._step_hz, low_hz), high_hz)
            self._queue.append(
                _Record(self._end_s(record) - self._reading_s / 2, frequency_hz, index)
            )
        self._next = ended

    def _watch(self) -> None:
        if not self._watching:
            self._watching = True
            self.timeline.call_later(RECENT_S, self._compute_old)

    def _compute_old(self) -> None:
        """Records that nobody reads get their values while the signal is still known."""
        self._watching = False
        self._collect()
        self._compute([r for r in self._queue if r.time_s < self.timeline.now - RECENT_S / 2])
        filling = self._usb_mode and len(self._queue) < max(_QUEUE_LENGTH, self._wanted)
        if filling or any(record.ratios is None for record in self._queue):
            self._watch()

    def _compute(self, records: list[_Record]) -> None:
        if not (records := [record for record in records if record.ratios is None]):
            return
        time_s = np.array([record.time_s for record in records])
        frequency_hz = np.array([record.frequency_hz for record in records], float)
        s11, s21 = (
            self.signal(time_s, frequency_hz, name, self.hardware.power_dbm, 1 / self._reading_s)
            for name in ("S11", "S21")
        )
        for record, ratios in zip(records, zip(s11, s21, strict=True), strict=True):
            record.ratios = ratios

    def undo_averaging(self) -> None:
        """What an operator does on its screen."""
        self._write(_AVERAGES, b"\x04")

    def _start_read(self, count: int) -> None:
        if self.faults.strikes("slow-records"):
            self._write(_AVERAGES, bytes([_SCREEN_AVERAGES]))
        if not self._usb_mode:
            self._write(_MODE, b"\x00")
        self._collect()
        self._wanted = count
        missing = count - len(self._queue)
        due_s = self._end_s(self._next + missing - 1) if missing > 0 else self.timeline.now
        connection = self._connection
        self.timeline.call_at(due_s + self.lateness_s("slow-sweep"), lambda: self._send(connection))
        self._watch()

    def _send(self, connection: Connection) -> None:
        self._collect()
        records, self._queue = self._queue[: self._wanted], self._queue[self._wanted :]
        self._wanted = 0
        self._compute(records)
        data = self._encode(records)
        if self.faults.strikes("lost-bytes"):
            data = data[:10] + data[15:]
        self.reply(connection, data, bulk=True)
        self._watch()
        self._read_input()

    def _encode(self, records: list[_Record]) -> bytes:
        index = np.array([record.index for record in records])
        waves = np.ones((len(records), 3), complex)
        waves[:, 1:] = np.array([record.ratios for record in records], complex)
        in_order = np.argsort(index, kind="stable")
        # A stale record is an earlier one of the same frequency.
        keys, latest = [(self._start_hz, n) for n in index.tolist()], self._last_sent
        stale = np.array([latest.get(key, new) for key, new in zip(keys, waves[:, 2], strict=True)])
        latest.update(zip(keys, waves[:, 2].tolist(), strict=True))
        waves[in_order, 2] = self.as_reported("S21", waves[in_order, 2], stale[in_order])
        # The forward wave has no fixed phase: only the ratios mean anything.
        waves *= _FORWARD * np.exp(1j * index)[:, None]
        words = np.zeros((len(records), 8), "<i4")
        words[:, :6] = np.rint(waves.view(float)).clip(1 - 2**31, 2**31 - 1)
        words[:, 6] = index
        return _with_checksums(words.view(np.uint8))


class LiteVna(NanoVnaV2):
    identity = bytes([2, 1, 2, 2, 2])
    most_points = 65_535
