"""The receiver protocol."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

from nfrange.instruments.driver import Driver, DriverOptions
from nfrange.physics import ComplexArray, FloatArray


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """What is measured at each position: as asked for, or as read back."""

    frequency_hz: tuple[float, ...]
    """Ascending. Under "keep", none stands for those that the instrument is set to."""

    parameters: tuple[str, ...]
    """S21, or a ratio in the instrument's own words; two for a dual-port probe."""

    if_bandwidth_hz: float | None
    """None, when read back, if the instrument has no such setting. So too the power."""

    power_dbm: float | None
    averages: int

    duration_s: float
    """Of one sweep, without averaging: the planner's estimate, or the instrument's own."""

    setup: Literal["preset", "keep", "recall"] = "preset"
    """What the settings are made on top of: a preset, the present state, or `state_file`."""

    state_file: str = ""

    calibrated: bool | None = None
    """As read back from a kept or recalled state; None if not known. So too the offset."""

    frequency_offset: bool | None = None


class Receiver(Driver):
    """A vector receiver. Its values follow exp(+jωt)."""

    max_power_dbm: float = math.inf
    """The most that its source may ever give, even in a preset. Set by the caller."""

    setups: ClassVar[tuple[str, ...]] = ("preset",)
    """The values of `Sweep.setup` that it obeys. The others are refused in planning."""

    can_be_borrowed: ClassVar[bool] = True
    """False if `configure` always presets it. `nfrange check` then reads its identity alone."""

    @classmethod
    def refusals(cls, sweep: Sweep, options: DriverOptions) -> list[str]:
        """Why this family cannot make the sweep, each with its remedy. Used in planning."""
        return []

    @abstractmethod
    def configure(self, sweep: Sweep) -> Sweep:
        """Set everything up from any earlier state, turn RF on, and return what was read back."""

    @abstractmethod
    def measure(self) -> ComplexArray:
        """One averaged sweep, [parameter, frequency], no part of which predates the call."""

    @abstractmethod
    def rf_off(self) -> bool:
        """Turn the source off, even in mid-sweep. False if the instrument cannot."""

    def sampled_at(self) -> FloatArray | None:
        """By frequency, how far through the last `measure` it was sampled, from 0 to 1.

        None stands for evenly, and in order.
        """
        return None

    def borrow(self) -> None:
        """From now until `give_back`, preset nothing, and note each setting that is changed."""

    def give_back(self, rf: bool) -> bool:
        """Put those settings back, and with `rf` the source too. False leaves it to `rf_off`."""
        return False


class TriggeredReceiver(Receiver):
    """A receiver that stores a row of hardware-triggered sweeps. `measure` works between rows."""

    @classmethod
    def pulses_per_sweep(cls, sweep: Sweep, options: DriverOptions) -> int:
        """1 if a pulse starts a whole sweep; the number of frequencies if each needs its own."""
        return 1

    @classmethod
    def row_refusals(cls, sweep: Sweep, sweeps: int, options: DriverOptions) -> list[str]:
        """Why this family cannot store a row of so many sweeps, each with its remedy."""
        return []

    @abstractmethod
    def arm_row(self, sweeps: int) -> None:
        """Forget any earlier row, and return once ready for the first pulse. No averaging."""

    @abstractmethod
    def row_complete(self) -> bool:
        """Whether all the armed sweeps have been taken. Answers at once."""

    @abstractmethod
    def read_row(self) -> ComplexArray:
        """The complete row, [sweep, parameter, frequency]; TransientError on a wrong count."""
