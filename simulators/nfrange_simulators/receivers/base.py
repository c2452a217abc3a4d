"""What all simulated receivers share: their input, and the faults of a link and of a reading."""

from abc import abstractmethod
from typing import ClassVar

from nfrange.config.range import ReceiverHardware
from nfrange.physics import ComplexArray
from nfrange_simulators.device import Connection, Device
from nfrange_simulators.faults import Faults
from nfrange_simulators.signal import Signal
from nfrange_simulators.timeline import Timeline

ABSURD = 2147483647.0
_STRAY_BYTES = b"HS\x06\x00\xff\xff\xff\x00"


class SimulatedReceiver(Device):
    fault_names: ClassVar[tuple[str, ...]] = (
        "timeout",
        "late-reply",
        "dropped-link",
        "silent-peer",
        "torn-block",
        "split-block",
        "stray-bytes",
        "slow-sweep",
        "stale-data",
        "absurd-value",
        "used-state",
    )

    def __init__(
        self, timeline: Timeline, faults: Faults, hardware: ReceiverHardware, signal: Signal
    ) -> None:
        super().__init__(timeline, faults)
        self.hardware = hardware
        self.signal = signal
        self.rf_on = True
        self._silent_until_s = 0.0
        self._reported: dict[str, ComplexArray] = {}

    def connect(self) -> Connection:
        if self.faults.strikes("used-state"):
            self.leave_used()
        return super().connect()

    @abstractmethod
    def leave_used(self) -> None:
        """Take on the settings that an earlier user might have left behind."""

    def lateness_s(self, fault: str) -> float:
        """Nothing, or if the fault strikes, longer than a client should wait."""
        return 1.5 * self.hardware.timeout_s if self.faults.strikes(fault) else 0.0

    def reply(self, connection: Connection, data: bytes, *, bulk: bool = False) -> None:
        """Send an answer, through whatever fault is due. `bulk` marks an array of numbers."""
        strikes, half = self.faults.strikes, len(data) // 2
        if strikes("silent-peer"):
            self._silent_until_s = self.timeline.now + 2 * self.hardware.timeout_s
        if self.timeline.now < self._silent_until_s or strikes("timeout"):
            return
        if late_s := self.lateness_s("late-reply"):
            connection.send(data, late_s)
        elif strikes("dropped-link"):
            connection.send(data[:half])
            connection.hang_up()
        elif bulk and strikes("torn-block"):
            connection.send(data[:half])
        elif bulk and strikes("stray-bytes"):
            connection.send(data[:half] + _STRAY_BYTES + data[half:])
        elif bulk and strikes("split-block"):
            connection.send(data[:1])
            connection.send(data[1:half], 0.05 * self.hardware.timeout_s)
            connection.send(data[half:], 0.1 * self.hardware.timeout_s)
        else:
            connection.send(data)

    def as_reported(
        self, trace: str, values: ComplexArray, previous: ComplexArray | None = None
    ) -> ComplexArray:
        """The readings of a trace on their way out, through whatever fault is due.

        `previous` is what stale data would be, if not the last readings of this trace.
        """
        previous = self._reported.get(trace) if previous is None else previous
        self._reported[trace] = values = values.copy()
        if previous is not None and len(previous) == len(values):
            values = previous if self.faults.strikes("stale-data") else values
        if len(values) and self.faults.strikes("absurd-value"):
            values = values.copy()
            values[len(values) // 2] = complex(ABSURD, ABSURD)
        return values
