"""The positioner protocol. Positions are in the controller's own units; nfrange owns the scale."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from nfrange.instruments.driver import Driver, DriverOptions
from nfrange.instruments.link import Link


@dataclass(frozen=True, kw_only=True)
class AxisSetup:
    """One axis of the range file, in controller units and seconds."""

    name: str
    channel: str
    minimum: float
    maximum: float
    speed: float
    acceleration: float
    tolerance: float
    rotary: bool
    homing_speed: float | None = None
    """None where the range file gives none."""


@dataclass(frozen=True, kw_only=True)
class PowerState:
    """What a controller can tell of its own history. None means that it cannot tell.

    `boot_id` changes when, and only when, the controller restarts. `homed` is True if its
    positions are known to be referenced (homed since it started, or absolute), and False if they
    are known to be lost. A controller that knows it of each axis gives `homed_channels`, and then
    every other axis counts as not homed.
    """

    boot_id: str | None = None
    homed: bool | None = None
    homed_channels: frozenset[str] | None = None


class Positioner(Driver):
    """A motion controller. No call waits for motion, so that several controllers move together.

    The caller checks limits, sets each move's deadline, waits out the settling time, and compares
    the final position with the target.
    """

    channels: ClassVar[tuple[str, ...]] = ()
    """The names that a range file may give as an axis's `channel`. Empty allows any."""

    can_home: ClassVar[bool] = False

    homes_together: ClassVar[bool] = False
    """True if one cycle homes its axes whichever is named. They are then all named in one call."""

    resolution: ClassVar[float] = 0.0
    """The smallest step that can be commanded, in controller units; 0 if there is none."""

    shared_profile: ClassVar[bool] = False
    """True if axes that move together follow one straight line, as in G-code."""

    sets_speed: ClassVar[bool] = True
    """False if `start_move` cannot obey a `speed`."""

    reads_in_motion: ClassVar[bool] = True
    """False if `positions` does not say where a moving axis is. It then flies no timed rows."""

    attended: ClassVar[bool] = False
    """True if a person makes the move. It is then planned once a scan, with a long deadline."""

    poll_interval_s: ClassVar[float] = 0.005
    """The least time between two calls of `finished`."""

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options)
        self.axes = {axis.channel: axis for axis in axes}

    @abstractmethod
    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        """Start one bounded move to absolute positions, by channel.

        `speed` overrides the set-up speed for this move alone.
        """

    @abstractmethod
    def finished(self) -> bool:
        """Whether the last move or homing has ended. MotionError if not as commanded."""

    @abstractmethod
    def positions(self) -> dict[str, float]:
        """Where every axis is, by channel: read from the controller, never the last target."""

    @abstractmethod
    def stop(self) -> None:
        """Stop every axis of the set-up, keeping position if possible, and return once at rest.

        The stop command goes out whatever state the link is in: a reply may be outstanding. A stop
        that somebody else made is never undone, nor hidden: `check_ready` must then raise.
        """

    def check_ready(self) -> None:
        """Raise MotionError if a person has stopped the controller, or a fault is yet to be told.

        It is called before another controller of the range moves, and before any retry.
        """

    def start_homing(self, channels: Sequence[str]) -> None:
        """Start homing, which `finished` follows. Afterwards home reads 0."""
        raise TypeError(f"{type(self).__name__} sets can_home but has no start_homing")

    def homing_time_s(self, channel: str) -> float | None:
        """The longest that homing takes. None allows ten crossings of the travel at full speed."""
        return None

    def trust_position(self, channels: Sequence[str]) -> None:
        """Count these axes as homed where they stand. For one that gives `homed_channels`."""

    def cautions(self) -> list[str]:
        """Settings of the controller that may spoil a scan, each with its remedy. For `check`."""
        return []

    def counts_steps(self) -> bool:
        """Whether any position is a count of steps sent, which a stall does not show in."""
        return False

    def power_state(self) -> PowerState:
        return PowerState()


class PositionCompare(Positioner):
    """A controller that pulses an output at evenly spaced encoder counts."""

    max_compare_interval: ClassVar[int]
    """The largest interval, and the farthest that the first pulse may be when arming, in counts."""

    @abstractmethod
    def check_compare(self, channel: str) -> None:
        """Raise an InstrumentError that says why, if this axis cannot drive the output."""

    @abstractmethod
    def arm_compare(self, channel: str, first: int, interval: int) -> None:
        """Pulse at `first` and then every `interval` counts, whose sign is the direction."""

    @abstractmethod
    def disarm_compare(self, channel: str) -> None: ...
