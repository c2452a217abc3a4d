"""One pass of the fast axis along a row, while the receiver measures."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from nfrange.acquisition.station import Station
from nfrange.errors import TransientError
from nfrange.instruments import Sweep
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning.fly import Fly, Traverse, check_clear
from nfrange.planning.routes import Pose

Leg = tuple[Pose, bool]
"""Any pose on a row, and whether the row is flown forward."""


class TooFastError(TransientError):
    """The receiver did not keep up with the axis."""


@dataclass
class Pass:
    """What one traverse leaves behind, besides its values."""

    commanded: Pose
    measured: Pose
    """Both of the row's first sample, in the direction of travel."""

    step: float
    from_s: float
    to_s: float
    doubt: float = 0.0
    """The rms error of its positions along the row, apart from that of the lag."""


class Flight(ABC):
    last_pass: Pass

    def __init__(
        self, station: Station, sweep: Sweep, fly: Fly, time_s: Callable[[], float]
    ) -> None:
        self.station = station
        self.sweep = sweep
        self.fly = fly
        self.name = fly.line.axis.name
        self.axis = station.rig.axes[self.name]
        self._time_s = time_s

    def traverse(self, leg: Leg, onward: Leg | None = None) -> ComplexArray:
        """[position, parameter, frequency], in the order of travel, with any of the run-out.

        `onward` is the pass that will probably come next.
        """
        rig, fly, name = self.station.rig, self.fly, self.name
        start, course = fly.place(rig.router, rig.pose, *leg)
        # The plan proved it for the guessed delays, and a measured one moves the ends.
        check_clear(rig.router, start, start | {name: course.past_last_pulse})
        if fly.turns_round(rig.router, rig.pose, start):
            rig.start(start | {name: rig.pose[name]})
            measured = rig.arrive(head_start_s=fly.ramp_time_s)
        else:
            measured = rig.move_to(start)
        return self.take_off(course, measured, onward)

    @abstractmethod
    def take_off(self, course: Traverse, measured: Pose, onward: Leg | None = None) -> ComplexArray:
        """As `traverse`, from where the axes stand, which was read as `measured`."""

    @abstractmethod
    def offsets(self, forward: bool) -> FloatArray:
        """By frequency, how far from their nominal positions the values lie."""
