"""What every receiver driver here does alike: refusals, averaging, and rejecting absurd data."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, cast

import numpy as np
from pydantic import Field

from nfrange.instruments import (
    DriverOptions,
    InstrumentError,
    Link,
    Receiver,
    Sweep,
    TransientError,
)
from nfrange.instruments.freshness import LagGuard
from nfrange.physics import BoolArray, ComplexArray, FloatArray

S_PARAMETER = "S[1-9][1-9]"

# No ratio reaches 120 dB. The marks for a missing value, 9.91e37 and 2**31 - 1, lie above it.
LARGEST = 1e6
# Far below any 32-bit float. Such a float, widened and then byte-swapped, lies below it.
SMALLEST = 1e-100
# Analysers under-report sweep time: they leave out retrace, band changes and further ports.
SWEEP_TIME_MARGIN = 10
POWER_TOLERANCE_DB = 0.5
POWER_STEP_DB = 0.05


class PresetOptions(DriverOptions):
    allow_preset_power: bool = Field(False, strict=True)
    """Preset the instrument even if that turns RF on, for a moment, above `max_power`."""


class Segment(NamedTuple):
    start_hz: float
    stop_hz: float
    points: int


def at_least_two_points(segment: Segment) -> Segment:
    """For an analyser that cannot sweep one point: a spare one comes first, a hertz below."""
    return segment if segment.points > 1 else Segment(segment.stop_hz - 1, segment.stop_hz, 2)


def segments(frequency_hz: Sequence[float]) -> list[Segment]:
    """One segment if the frequencies are evenly spaced, to half a hertz; else one for each."""
    if not frequency_hz:
        return []
    whole = Segment(frequency_hz[0], frequency_hz[-1], len(frequency_hz))
    if np.allclose(frequency_hz, np.linspace(*whole), rtol=0, atol=0.5):
        return [whole]
    return [Segment(f, f, 1) for f in frequency_hz]


def same_frequencies(found_hz: FloatArray, wanted_hz: Sequence[float]) -> bool:
    return len(found_hz) == len(wanted_hz) and np.allclose(found_hz, wanted_hz, rtol=1e-9, atol=1)


def describe_frequencies(frequency_hz: FloatArray) -> str:
    ends = " to ".join(dict.fromkeys(f"{f / 1e9:.9g} GHz" for f in frequency_hz[[0, -1]]))
    return f"{ends} in {len(frequency_hz)} points"


def uneven_refusals(sweep: Sweep, family: str) -> list[str]:
    if len(segments(sweep.frequency_hz)) <= 1:
        return []
    return [
        f"{family} has no list sweep, and the frequencies are not evenly spaced. "
        "Give them as { start, stop, points }, or scan them in separate jobs"
    ]


def limit_refusals(count: int, limit: int, what: str, family: str, remedy: str) -> list[str]:
    if count <= limit:
        return []
    return [f"{family} takes at most {limit} {what}, and this needs {count}. {remedy}"]


def read_back(
    asked: Sweep, frequency_hz: FloatArray, if_bandwidth_hz: float | None, power_dbm: float | None
) -> Sweep:
    """The sweep as set, its estimated duration corrected for a rounded bandwidth."""
    duration_s = asked.duration_s
    if if_bandwidth_hz and asked.if_bandwidth_hz:
        points = len(frequency_hz)
        overhead_s = max(duration_s - points / asked.if_bandwidth_hz, 0.0)
        duration_s = overhead_s + points / if_bandwidth_hz
    return replace(
        asked,
        frequency_hz=tuple(frequency_hz.tolist()),
        if_bandwidth_hz=if_bandwidth_hz,
        power_dbm=power_dbm,
        duration_s=duration_s,
    )


class SweptReceiver(Receiver):
    """A receiver that takes one sweep on request.

    Sweeps are averaged here. An instrument's own running average would have to be cleared at every
    position, and would hide one absurd sweep among the good ones.
    """

    family: ClassVar[str]
    """As it stands in a sentence: "a PNA"."""

    parameter_pattern: ClassVar[str]
    """All that may be sent as a parameter, so that no text of the user's can add a command."""

    parameter_examples: ClassVar[str]

    def __init__(self, link: Link, options: DriverOptions) -> None:
        super().__init__(link, options)
        self._averages = 1
        self._sweep_timeout_s = link.timeout_s
        self._last: ComplexArray = np.empty(0, np.complex128)
        self._constant: BoolArray | bool = False
        self._noiseless = False
        self._lag = LagGuard()
        self._set_up: tuple[Sweep, Sweep] | None = None
        """As asked for and as read back, on this connection."""

        self._borrowed = False

    def borrow(self) -> None:
        self._borrowed, self._set_up = True, None

    @classmethod
    def refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        problems = [
            f"{cls.family} cannot measure the parameter {name!r}. Write {cls.parameter_examples}"
            for name in sweep.parameters
            if not re.fullmatch(cls.parameter_pattern, name)
        ]
        if len(set(sweep.parameters)) < len(sweep.parameters):
            problems.append(
                f"both ports of the probe are given as {sweep.parameters[0]!r}. "
                "Name a different receiver for each, or turn a single-port probe"
            )
        return problems + cls._sweep_refusals(sweep, options)

    def configure(self, sweep: Sweep) -> Sweep:
        self._refuse(self.refusals(sweep, self.options))
        before, self._set_up = self._set_up, None
        self._averages = sweep.averages
        self._allow_for(sweep.duration_s)
        actual = self._with_new_power(*before, sweep) if before else None
        actual = actual or self._configure(sweep)
        self._allow_for(max(sweep.duration_s, actual.duration_s))
        self._set_up = sweep, actual
        return actual

    def measure(self) -> ComplexArray:
        last = self._last
        total = self._lag.fresh(self._fresh_sweep(), last, self._fresh_sweep)
        for _ in range(self._averages - 1):
            last = self._last
            self._constant |= self._noiseless
            total = total + self._fresh_sweep()
            self._noiseless = np.array_equal(last, self._last)
        return total / self._averages

    @classmethod
    @abstractmethod
    def _sweep_refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]: ...

    @abstractmethod
    def _configure(self, sweep: Sweep) -> Sweep: ...

    @abstractmethod
    def _sweep(self) -> ComplexArray:
        """One fresh sweep, [parameter, frequency]."""

    def _set_power(self, power_dbm: float) -> float | None:
        """Change the power alone, and read it back. None if that takes a whole set-up."""
        return None

    def _with_new_power(self, asked: Sweep, actual: Sweep, sweep: Sweep) -> Sweep | None:
        """Spares a preset where nothing but the power changes."""
        power_dbm = sweep.power_dbm
        if power_dbm is None or sweep == asked or sweep != replace(asked, power_dbm=power_dbm):
            return None
        taken_dbm = self._set_power(power_dbm)
        return None if taken_dbm is None else replace(actual, power_dbm=taken_dbm)

    def _fresh_sweep(self) -> ComplexArray:
        """Noise never repeats a value to the last bit, so a sweep that does is taken again.

        A noiseless simulator can, in a null. Values that prove constant cost only one more sweep.
        """
        values = self._checked(self._sweep())
        if values.shape != self._last.shape:
            self._constant = False
        else:
            if np.count_nonzero(repeated := (values == self._last) > self._constant):
                values = self._checked(self._sweep())
                if np.count_nonzero(repeated & (values != self._last)):
                    self._lag.note_repeat()
            self._constant = values == self._last
        self._last = values
        return values

    def _allow_for(self, duration_s: float) -> None:
        self._sweep_timeout_s = self.link.timeout_s + SWEEP_TIME_MARGIN * duration_s

    def _refuse(self, problems: list[str]) -> None:
        if problems:
            raise InstrumentError("\n".join(f"{self.link.name}: {text}" for text in problems))

    def _wrong_instrument(self, identity: str) -> InstrumentError:
        # Closed, so that nothing more is sent to somebody else's instrument.
        self.link.close()
        return InstrumentError(
            f"{self.link.name}: found {identity}, which is not {self.family}. "
            "Check the driver and the address in the range file"
        )

    def _check_power(self, asked_dbm: float | None, actual_dbm: float) -> None:
        if asked_dbm is None:
            return
        if actual_dbm > min(asked_dbm + POWER_TOLERANCE_DB, self.max_power_dbm + POWER_STEP_DB):
            raise InstrumentError(
                f"{self.link.name}: set {actual_dbm:g} dBm when asked for {asked_dbm:g} dBm. "
                "Ask for a power that it can reach, and correct min_power in the range file"
            )

    def _check_preset_power(self, factory_dbm: float) -> None:
        """Call before a preset that turns RF on."""
        allowed = cast(PresetOptions, self.options).allow_preset_power
        if factory_dbm > self.max_power_dbm and not allowed:
            raise InstrumentError(
                f"{self.link.name}: its preset turns RF on for a moment at up to {factory_dbm:g} "
                f"dBm, above max_power ({self.max_power_dbm:g} dBm). Fit a pad at its port, and "
                "raise max_power and power by as much; or, if that moment does no harm, add "
                "allow_preset_power = true to the receiver's options"
            )

    def _checked(self, values: ComplexArray) -> ComplexArray:
        size = np.abs(values.view(np.float64))
        # A NaN fails both comparisons.
        good = (size < LARGEST) & ((size > SMALLEST) | (size == 0))
        if np.count_nonzero(good) < good.size:
            raise TransientError(
                f"{self.link.name}: sent {size[~good][0]:g} in place of a measurement"
            )
        return values
