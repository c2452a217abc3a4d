"""A range's instruments together: connecting, recovering from a passing fault, and stopping."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from types import TracebackType
from typing import Any, Self, TypeVar

from nfrange.acquisition.control import Control
from nfrange.acquisition.rig import ControllerFault, Rig, axis_setup
from nfrange.config.range import Range
from nfrange.data.notice import Notice
from nfrange.errors import InstrumentError, MotionError, TransientError
from nfrange.instruments import Clock, Link, Port, Positioner, PowerState, Receiver, Sweep
from nfrange.instruments.driver import Driver
from nfrange.planning.sweep import compare_read_back, for_driver, from_driver

LOG = logging.getLogger(__name__)
_FIRST_BACK_OFF_S = 0.5
_LONGEST_BACK_OFF_S = 60.0

Result = TypeVar("Result")


@dataclass(frozen=True)
class Wiring:
    """Where the wires lead: to the range file's addresses, or to simulators in this process."""

    clock: Clock
    open_port: Callable[[str], Port]
    """By instrument name."""

    control: Control
    virtual: bool = False


class Station:
    """Leaving its `with` block, in whatever way, stops the axes and turns RF off."""

    def __init__(self, range_: Range, wiring: Wiring, retries: int = 0) -> None:
        self.range = range_
        self.clock = wiring.clock
        self.control = wiring.control
        self.simulated = wiring.virtual or range_.simulated is not None
        self._threads = not wiring.virtual and len(range_.controllers) > 1
        self._retries = retries
        links = {
            name: Link(
                f"{name} ({instrument.driver} at {instrument.address})",
                partial(wiring.open_port, name),
                wiring.clock,
                instrument.timeout_s,
            )
            for name, instrument in range_.instruments().items()
        }
        self.positioners: dict[str, Positioner] = {
            name: controller.driver_class(
                links[name],
                controller.options,
                [axis_setup(*axis) for axis in range_.axes_of(name).items()],
            )
            for name, controller in range_.controllers.items()
        }
        hardware = range_.receiver
        self.receiver: Receiver = hardware.driver_class(links["receiver"], hardware.options)
        self.receiver.max_power_dbm = hardware.max_power_dbm
        self.drivers: dict[str, Driver] = {**self.positioners, "receiver": self.receiver}
        self.rig = Rig(range_, self.positioners, wiring.clock)
        self.identities: dict[str, str] = {}
        self.power_states: dict[str, PowerState] = {}
        self._sweeps: tuple[Sweep, Sweep] | None = None  # as asked for, and as read back
        self._given_back = False
        self.retried = 0
        self.position_is_vouched_for = False
        """By homing, or by the operator, and with no move of the scan since."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            with self.control.muted():
                self._make_safe()
                if isinstance(error, ControllerFault):
                    stopped_at = {}
                    with contextlib.suppress(InstrumentError):
                        stopped_at = self.rig.read()
                    raise MotionError(self.rig.explain(error, stopped_at)) from error
        finally:
            for driver in self.drivers.values():
                driver.link.close()

    def step_counters(self) -> list[str]:
        return [name for name, driver in self.positioners.items() if driver.counts_steps()]

    def is_homed(self, axis_name: str) -> bool | None:
        """None if its controller cannot tell. Where one can, unknown means not homed."""
        axis = self.rig.axes[axis_name]
        state = self.power_states[axis.controller]
        if state.homed_channels is None:
            return state.homed
        if axis.channel in state.homed_channels:
            return True
        # A simulator starts homed, with no record of it.
        return None if self.simulated and state.homed is None else False

    def connect(self, receiver: bool = True) -> None:
        """One error lists every instrument that failed."""
        failures = []
        for name in self.drivers if receiver else self.positioners:
            try:
                self._persist(partial(self.connect_one, name))
            except InstrumentError as error:
                failures.append(str(error))
        if failures:
            raise InstrumentError("\n".join(failures))
        self._persist(self._halt_and_locate, self._reconnect)

    def connect_one(self, name: str) -> None:
        self.identities[name] = self.drivers[name].connect()
        if name in self.positioners:
            self.power_states[name] = self.positioners[name].power_state()

    def configure(self, asked: Sweep) -> tuple[Sweep, list[Notice]]:
        """The settings that the receiver took, and notes on those that it rounded."""
        got = self._persist(partial(self._configure, asked), self._reconnect_receiver)
        if self._sweeps and (before := lab_state(self._sweeps[1])) != lab_state(got):
            raise InstrumentError(
                f"receiver: its set-up has changed from {before} to {lab_state(got)}"
            )
        self._sweeps = asked, got
        return got, compare_read_back(asked, got, self.range.receiver)

    @contextlib.contextmanager
    def borrowing_receiver(self) -> Iterator[None]:
        """The receiver ends as it was found. After a failure its RF is off even so."""
        self.receiver.borrow()
        self._sweeps = None
        try:
            yield
            self._given_back, self._sweeps = self.receiver.give_back(rf=True), None
        except BaseException:
            self._stop_all()
            with self.control.muted():
                if why := self._try(self._connect_and_give_back):
                    LOG.warning("the receiver's settings could not be put back: %s", why)
            raise

    def leave_receiver(self) -> None:
        """It was only asked who it is, so its RF stays as it was found."""
        self._given_back = True

    def attempt(self, action: Callable[[], Result]) -> Result:
        """Do it; after a passing fault, stop, reconnect, check the position and do it again."""
        return self._persist(action, self._recover, self._stop_all)

    def _configure(self, asked: Sweep) -> Sweep:
        hardware, self._given_back = self.range.receiver, False
        return from_driver(self.receiver.configure(for_driver(asked, hardware)), hardware)

    def _make_safe(self) -> None:
        for name in self._stop_all():
            if why := self._try(partial(self._connect_and_stop, name)):
                LOG.warning("%s could not be stopped, and may finish its last move: %s", name, why)
        in_use = "receiver" in self.identities and not self._given_back
        rf_may_be_on = in_use and self._try(self.receiver.rf_off)
        if rf_may_be_on and (why := self._try(self._connect_and_rf_off)):
            LOG.warning("RF may still be on: %s", why)

    def _persist(
        self,
        action: Callable[[], Result],
        recover: Callable[[], object] = lambda: None,
        at_once: Callable[[], object] = lambda: None,
    ) -> Result:
        failures = 0
        while True:
            try:
                if failures:
                    recover()
                return action()
            except TransientError as error:
                at_once()
                if failures == self._retries:
                    tries = f" (tried {failures + 1} times)" if failures else ""
                    raise InstrumentError(f"{error}{tries}") from error
                wait_s = min(_FIRST_BACK_OFF_S * 2**failures, _LONGEST_BACK_OFF_S)
                LOG.warning("%s; trying again in %g s", error, wait_s)
                self.retried += 1
                failures += 1
            self.clock.sleep(wait_s)

    def _reconnect(self) -> None:
        for name in self.positioners:
            before = self.identities[name], self.power_states[name]
            self.connect_one(name)
            now = self.power_states[name]
            if self.identities[name] != before[0]:
                raise InstrumentError(f"{name}: is now {self.identities[name]}, not {before[0]}")
            if now.boot_id != before[1].boot_id or (now.homed is False and now != before[1]):
                self.rig.check_ready()  # which may know the cause, such as an emergency stop
                raise MotionError(f"{name}: the controller has restarted, and lost its position")

    def _reconnect_receiver(self) -> None:
        before = self.identities["receiver"]
        if (now := self.receiver.connect()) != before:
            raise InstrumentError(f"receiver: is now {now}, not {before}")

    def _halt_and_locate(self) -> None:
        # A process that was killed may have left its last move running.
        for driver in self.positioners.values():
            driver.stop()
        self.rig.locate()

    def _recover(self) -> None:
        self._reconnect()
        for driver in self.positioners.values():
            driver.stop()
        self.rig.check_ready()
        self.rig.check_unmoved()
        self.rig.locate()
        if self._sweeps:
            asked, got = self._sweeps
            self._reconnect_receiver()
            if settings_of(self._configure(asked)) != settings_of(got):
                raise InstrumentError("receiver: came back with other settings than it had")

    def _stop_all(self) -> list[str]:
        """The controllers that could not be stopped. A silent one holds up no other."""
        names = [name for name in self.positioners if name in self.identities]
        stops = [self.positioners[name].stop for name in names]
        with self.control.muted(), ThreadPoolExecutor(len(self.positioners)) as pool:
            reasons = list((pool.map if self._threads else map)(self._try, stops))
        return [name for name, why in zip(names, reasons, strict=True) if why]

    def _connect_and_stop(self, name: str) -> None:
        self.positioners[name].connect()
        self.positioners[name].stop()

    def _connect_and_give_back(self) -> None:
        self.receiver.connect()
        self.receiver.give_back(rf=False)

    def _connect_and_rf_off(self) -> None:
        self.receiver.connect()
        self.receiver.rf_off()

    @staticmethod
    def _try(action: Callable[[], object]) -> str:
        """Why it failed, or nothing. Not even a driver's bug may keep the rest from running."""
        try:
            action()
        except Exception as error:
            return str(error) or repr(error)
        return ""


def settings_of(sweep: Sweep) -> Mapping[str, Any]:
    """What must not change within a scan, as JSON values."""
    return {
        "frequency_hz": list(sweep.frequency_hz),
        "parameters": list(sweep.parameters),
        "if_bandwidth_hz": sweep.if_bandwidth_hz,
        "power_dbm": sweep.power_dbm,
        "averages": sweep.averages,
        **lab_state(sweep),
    }


def lab_state(sweep: Sweep) -> Mapping[str, bool]:
    """What was read back from a kept or recalled set-up."""
    found = {"calibrated": sweep.calibrated, "frequency_offset": sweep.frequency_offset}
    return {key: is_on for key, is_on in found.items() if is_on is not None}
