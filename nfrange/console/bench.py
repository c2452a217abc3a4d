"""Jog, home and the live signal level. One thread holds the range, and only while it is used."""

import threading
import time
from collections.abc import Callable
from typing import Any

from nfrange.acquisition.control import Control
from nfrange.config.range import Range
from nfrange.errors import InputError, NfrangeError, StopRequested
from nfrange.instruments import Sweep
from nfrange.instruments.clock import WallClock
from nfrange.runs import commission
from nfrange.runs.connection import Connection
from nfrange.runs.logs import telling

Action = Callable[[Connection], object]

# The live level ends, and RF goes off, when no page has looked at it for this long.
_LEASE_S = 5.0
_READ_INTERVAL_S = 0.15
_CLOSING_DEADLINE_S = 30.0


class Bench:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._control = Control()
        self._accepting = False
        self._action: Action | None = None
        self._live_until = 0.0
        self._stops = 0
        self._view: dict[str, Any] = {"job": None, "doing": None, "messages": []}

    @property
    def stops(self) -> int:
        """How often Stop was pressed, so that a move which was still being checked is dropped."""
        return self._stops

    def view(self, watching: bool) -> dict[str, Any]:
        with self._lock:
            if watching and self._live_until:
                self._live_until = time.monotonic() + _LEASE_S
            return self._view | {"live": bool(self._live_until), "held": self._is_held()}

    def ask(
        self, job: str, range_: Range, sweep: Sweep, doing: str, action: Action | None, stops: int
    ) -> None:
        """Do the action, or without one begin the live level. Moves are never queued up."""
        if not self._accepting:
            self.wait()
        with self._lock:
            if stops != self._stops:
                raise InputError("Stop was pressed, so nothing was moved")
            closing = not self._accepting and self._is_held()
            if closing or (self._accepting and (self._view["job"] != job or self._action)):
                raise InputError("the console is still using the range. Wait, or press Stop")
            kept = self._view if self._view["job"] == job else {}
            self._view = kept | {"job": job, "doing": doing if action else None, "messages": []}
            self._action = action
            if action is None:
                self._live_until = time.monotonic() + _LEASE_S
            if not self._accepting:
                self._accepting, self._control = True, Control()
                self._thread = threading.Thread(target=self._work, args=(range_, sweep))
                self._thread.start()

    def forget_pose(self) -> None:
        """For when a scan has the range, and so moves it."""
        with self._lock:
            if not self._is_held():
                self._view = self._view | {"pose": {}}

    def end_live(self) -> None:
        with self._lock:
            self._live_until = 0.0

    def stop(self) -> None:
        with self._lock:
            self._stops += 1
            self._control.request_stop()

    def wait(self, timeout_s: float = _CLOSING_DEADLINE_S) -> None:
        if self._thread:
            self._thread.join(timeout_s)

    def _is_held(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def _work(self, range_: Range, sweep: Sweep) -> None:
        try:
            with (
                telling(self._tell),  # such as an axis that could not be stopped
                Connection(range_, sweep, self._control, on_move=self._read_positions) as rig,
            ):
                self._serve(rig)
        except StopRequested:
            self._tell("Stop was pressed. Read the positions to see where the axes are", pose={})
        except NfrangeError as error:
            self._tell(str(error), pose={})
        finally:
            with self._lock:
                self._accepting, self._action, self._live_until = False, None, 0.0
                self._view = self._view | {"doing": None, "signal": None}

    def _serve(self, rig: Connection) -> None:
        while True:
            self._control.check()
            with self._lock:
                action, live = self._action, time.monotonic() < self._live_until
                if not (action or live):
                    self._accepting = False
                    return
            if action:
                self._act(rig, action)
                continue
            self._read_positions(rig)
            reading = rig.read()
            signal = {
                "parameters": reading.parameters,
                "level_db": reading.level_db.round(3).tolist(),
                "phase_deg": reading.phase_deg.round(2).tolist(),
                "time_s": time.monotonic(),
            }
            self._show(signal=signal)
            WallClock(self._control.check).sleep(_READ_INTERVAL_S)

    def _act(self, rig: Connection, action: Action) -> None:
        try:
            action(rig)
        except InputError as error:
            self._tell(str(error))
        self._read_positions(rig)
        with self._lock:
            self._action, self._view = None, self._view | {"doing": None}

    def _read_positions(self, rig: Connection) -> None:
        pose = {key.rpartition("_")[0]: at for key, at in rig.positions().items()}
        self._show(pose=pose, homed=rig.homed())

    def _tell(self, message: str, **facts: Any) -> None:
        self._show(messages=[*self._view["messages"], message], **facts)

    def _show(self, **facts: Any) -> None:
        with self._lock:
            self._view = self._view | facts


def jogging(range_: Range, name: str, amount: str, relative: bool) -> Action:
    commission.jog_amount(range_, name, amount)
    _check_has_motor(range_, name)
    return lambda rig: (rig.move_by if relative else rig.move)(**{name: amount})


def homing(range_: Range, name: str) -> Action:
    commission.axes_to_home(range_, [name])
    return lambda rig: rig.home(name)


def describe_range(range_: Range) -> dict[str, Any]:
    drivers = {name: controller.driver_class for name, controller in range_.controllers.items()}
    return {
        "name": range_.name,
        "simulated": range_.simulated is not None,
        "instruments": [[n, one.driver, one.address] for n, one in range_.instruments().items()],
        "axes": [
            {
                "name": name,
                "unit": axis.unit,
                "min": axis.min,
                "max": axis.max,
                "manual": drivers[axis.controller].attended,
                "can_home": drivers[axis.controller].can_home,
            }
            for name, axis in range_.axes.present().items()
        ],
    }


def _check_has_motor(range_: Range, name: str) -> None:
    if range_.controllers[range_.axes.present()[name].controller].driver_class.attended:
        raise InputError(f"{name} has no motor. Turn it by hand")
