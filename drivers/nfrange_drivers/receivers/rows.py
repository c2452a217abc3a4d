"""Hardware-triggered rows on a SCPI analyser, and the changes between rows and single sweeps."""

import re
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from nfrange.instruments import (
    DriverOptions,
    InstrumentError,
    Link,
    Sweep,
    TransientError,
    TriggeredReceiver,
)
from nfrange.physics import ComplexArray
from nfrange_drivers.receivers.analyser import Analyser
from nfrange_drivers.receivers.base import PresetOptions

POLL_INTERVAL_S = 0.002
SHORTER_ROWS = 'Use fewer frequencies, or motion = "stepped"'


class RowOptions(PresetOptions):
    trigger_slope: Literal["rising", "falling"] = "rising"

    @property
    def slope_word(self) -> str:
        return "POS" if self.trigger_slope == "rising" else "NEG"


class ArmDelayOptions(RowOptions):
    arm_delay_s: float = Field(0.05, ge=0, le=10, strict=True)
    """The wait after arming an analyser that cannot say when it is ready for a pulse."""


def source_port_refusals(sweep: Sweep, family: str) -> list[str]:
    """Each source port takes a sweep of its own. It is a parameter's last digit."""
    if len({name[-1] for name in sweep.parameters}) == 1:
        return []
    return [
        f"{family} cannot drive two source ports on one trigger pulse. "
        'Transmit from the antenna and receive on both probe ports, or use motion = "stepped"'
    ]


class RowAnalyser(Analyser, TriggeredReceiver):
    """By default a row is one long point-triggered sweep, its frequencies repeated."""

    pulse_settings: ClassVar[tuple[str, ...]]
    """The headers that `_trigger_by_pulse` sets, beyond `trigger_settings`."""

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._asked: Sweep
        self._axis_hz: tuple[float, ...] = ()
        self._repeats = 1
        self._source_ports: set[str] = set()
        """Of all the traces in a lab's set-up."""

        # The sweeps in the row that is set up, or 0 when set up for `measure`.
        self._row = 0

    def arm_row(self, sweeps: int) -> None:
        if sweeps != self._row:
            self._refuse(self.row_refusals(self._asked, sweeps, self.options))
        self._abandon_row()
        if sweeps != self._row:
            with self._undoing_refusals():
                if self._journal:
                    self._refuse(self._kept_row_refusals())
                    self._journal.note(*self._pulse_settings())
                self._repeat(1 if self._buffers_sweeps() else sweeps)
            self._trigger_by_pulse(sweeps)
            self._row = sweeps
        self._start_row()

    def read_row(self) -> ComplexArray:
        if not self.row_complete():
            raise TransientError(
                f"{self.link.name}: took fewer than the row's {self._row} sweeps. "
                "Check the trigger cable, or lower the speed"
            )
        if self._buffers_sweeps():
            return self._checked(self._read_buffer())
        points = len(self._axis_hz)
        traces = self._checked(self._read_traces(self._data_queries, self._row * points))
        return traces.reshape(-1, self._row, points).swapaxes(0, 1)

    @abstractmethod
    def _abandon_row(self) -> None:
        """Stop waiting for pulses."""

    @abstractmethod
    def _trigger_by_pulse(self, sweeps: int) -> None: ...

    @abstractmethod
    def _start_row(self) -> None:
        """Return once the first pulse would be taken."""

    def _pulse_settings(self) -> tuple[str, ...]:
        return self.pulse_settings

    def _kept_row_refusals(self) -> list[str]:
        """Why the lab's set-up cannot take a row."""
        if self._one_by_one:
            return ["it cannot be given uneven frequencies for a check. Give it the job's by hand"]
        if len(self._source_ports) < 2:
            return []
        return [
            "the traces of channel 1 drive more than one source port, and each would need pulses "
            'of its own. Delete the other ports\' traces, or use motion = "stepped"'
        ]

    def _buffers_sweeps(self) -> bool:
        """Whether the instrument stores whole sweeps, one a pulse, for `_read_buffer`."""
        return False

    def _read_buffer(self) -> ComplexArray:
        raise TypeError(f"{type(self).__name__} buffers sweeps but has no _read_buffer")

    def _configure(self, sweep: Sweep) -> Sweep:
        self._asked, self._repeats, self._row = sweep, 1, 0
        actual = super()._configure(sweep)
        self._axis_hz = actual.frequency_hz
        self._asked = replace(sweep, frequency_hz=sweep.frequency_hz or actual.frequency_hz)
        return actual

    def _sweep(self) -> ComplexArray:
        if self._row:
            self._abandon_row()
            self._trigger_by_command()
            self._repeat(1)
            self._row = 0
        return super()._sweep()

    def _repeat(self, repeats: int) -> None:
        if repeats == self._repeats:
            return
        axis_hz = self._change_stimulus(self._asked.frequency_hz, repeats)
        expected_hz = np.tile(self._axis_hz, repeats)
        if not np.allclose(axis_hz[-len(expected_hz) :], expected_hz, rtol=1e-9, atol=1):
            raise InstrumentError(
                f"{self.link.name}: changed the frequencies or their order when asked to repeat "
                'them along a row. Use one frequency, or motion = "stepped"'
            )
        self._repeats = repeats

    def _ask_count(self, query: str) -> int:
        reply = self._ask_checked(query)
        if not re.fullmatch(r"\+?\d+(\.\d*)?([eE]\+?0*\d)?", reply):
            raise self.link.garbled(reply, "a count")
        return round(float(reply))

    def _wait_until(self, condition: Callable[[], bool], what: str) -> None:
        clock = self.link.clock
        deadline = clock.now() + self.link.timeout_s
        pause_s = POLL_INTERVAL_S
        while not condition():
            if clock.now() > deadline:
                raise TransientError(f"{self.link.name}: timed out waiting for {what}")
            clock.sleep(pause_s)
            pause_s *= 1.5
