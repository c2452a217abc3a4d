"""A pass on which the controller's position compare triggers the receiver."""

from collections.abc import Callable
from typing import cast

import numpy as np

from nfrange.acquisition.flight import Flight, Leg, Pass, TooFastError
from nfrange.acquisition.rig import from_controller, to_controller
from nfrange.acquisition.station import Station
from nfrange.errors import InstrumentError, TransientError
from nfrange.instruments import PositionCompare, Sweep, TriggeredReceiver
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning.fly import Fly, Traverse
from nfrange.planning.routes import Pose

# After its last pulse a row gets this long, beyond two sweeps, to show as complete.
_COMPLETION_GRACE_S = 1.0


class TriggeredFlight(Flight):
    def __init__(
        self, station: Station, sweep: Sweep, fly: Fly, time_s: Callable[[], float]
    ) -> None:
        super().__init__(station, sweep, fly, time_s)
        self._controller = cast(PositionCompare, station.positioners[self.axis.controller])
        self._receiver = cast(TriggeredReceiver, station.receiver)
        self._pulses_arrive = False  # as far as the last row showed

    def offsets(self, forward: bool) -> FloatArray:
        return self.fly.offsets(forward)

    def take_off(self, course: Traverse, measured: Pose, onward: Leg | None = None) -> ComplexArray:
        rig, fly, name, axis = self.station.rig, self.fly, self.name, self.axis
        start, direction = rig.pose, 1 if course.stop > course.start else -1
        first = round(to_controller(axis, course.first_pulse))
        interval = round(direction * axis.sign * axis.scale * fly.pulse_interval)
        self._receiver.arm_row(fly.sweeps)
        self._controller.arm_compare(axis.channel, first, interval)
        from_s = self._time_s()
        run_s = abs(course.last_sample - start[name]) / fly.speed + fly.ramp_time_s / 2
        rig.start(start | {name: course.stop}, fly.speed)
        rig.wait_past(name, course.last_sample, run_s)
        to_s = self._time_s()
        if onward is not None:
            end = rig.pose | {name: course.past_last_pulse}
            next_start, _ = fly.place(rig.router, end, *onward)
            if fly.turns_round(rig.router, end, next_start):
                rig.start(next_start | {name: course.stop})
        rig.arrive(head_start_s=np.inf)
        self._close_row(course, first, interval)

        lead = direction * float(np.mean(fly.lag))
        self.last_pass = Pass(
            commanded=start | {name: course.first_pulse + lead},
            measured=measured | {name: from_controller(axis, first) + lead},
            step=interval * fly.pulses_per_sweep * axis.sign / axis.scale,
            from_s=from_s,
            to_s=to_s,
        )
        return self._receiver.read_row()

    def _close_row(self, course: Traverse, first: int, interval: int) -> None:
        """Prove that the receiver took every pulse and no other; see `planning.fly`."""
        if self._receiver.row_complete():
            raise TransientError("receiver: took more triggers than the row has")
        pulses_arrived, self._pulses_arrive = self._pulses_arrive, False
        if self._completes_by(course.past_last_pulse):
            self._pulses_arrive = True
            return
        if not pulses_arrived:
            # Back over the whole row, armed for the fewest pulses that every receiver allows.
            last = first + interval * (self.fly.sweeps * self.fly.pulses_per_sweep - 1)
            self._receiver.arm_row(2)
            self._controller.arm_compare(self.axis.channel, last, -interval)
            if not self._completes_by(course.start):
                raise InstrumentError(
                    "receiver: no trigger pulse reaches it. Check the trigger cable and the input "
                    "that it is plugged into. A compare pulse can be under 1 µs long, which some "
                    "inputs ignore: then fit a pulse stretcher, and set the receiver's option "
                    "trigger_slope to the pulse's leading edge"
                )
        raise TooFastError(
            "receiver: missed some of the row's triggers. If it does so in every row, raise "
            "sweep_overhead in the range file, which spaces them farther apart"
        )

    def _completes_by(self, position: float) -> bool:
        """Move on to here with the compare armed, and see whether that completes the row."""
        rig, clock = self.station.rig, self.station.clock
        rig.start(rig.pose | {self.name: position}, self.fly.speed)
        rig.arrive(head_start_s=np.inf)
        self._controller.disarm_compare(self.axis.channel)
        deadline_s = clock.now() + 2 * self.sweep.duration_s + _COMPLETION_GRACE_S
        while True:
            late = clock.now() > deadline_s
            if (complete := self._receiver.row_complete()) or late:
                return complete
            clock.sleep(0.002)
