"""Which checks apply to an instrument of a range file, and how each is run."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from nfrange.acquisition.control import Control
from nfrange.config.range import Range
from nfrange.config.setup import load_range
from nfrange.conformance import positioners, receivers
from nfrange.conformance.limits import Limits, read_limits, whole_limits
from nfrange.conformance.trial import ALWAYS, LINK_FAULTS, DriverTrial, broken_link
from nfrange.conformance.wire import Overdue
from nfrange.errors import InputError
from nfrange.instruments import Clock, Port, PositionCompare, TriggeredReceiver
from nfrange.instruments.driver import load
from nfrange.runs.wiring import real_wiring
from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.faults import Faults
from nfrange_simulators.loopback import SimulatedPort, VirtualClock
from nfrange_simulators.timeline import Timeline

Steps = Callable[[Any], None]
Tapping = Callable[[Callable[[], Port], Clock], Callable[[], Port]]
"""Puts something between a driver and its port."""

_FAULT_CHECKS: dict[str, Steps] = {
    "limit": positioners.motion_fault,
    "emergency-stop": positioners.motion_fault,
    "used-state": receivers.frequency_lists,
}


@dataclass(frozen=True, repr=False)
class Check:
    """Call it. It raises if the driver breaks its contract, and leaves the instrument at rest."""

    name: str
    _steps: Steps
    _trial: Callable[[], AbstractContextManager[DriverTrial]]

    def __repr__(self) -> str:
        return self.name

    def __call__(self) -> None:
        with self._trial() as trial, contextlib.closing(trial.link):
            try:
                with trial.clock.allowing(trial.longest_s, self.name):
                    trial.begin()
                    self._steps(trial)
            except Overdue as overdue:
                raise AssertionError(str(overdue)) from overdue
            finally:
                _make_safe(trial)


def on_simulator(range_file: str | Path, instrument: str) -> list[Check]:
    """The checks of a controller, or of "receiver", against its simulator in virtual time."""
    range_ = _load(range_file, instrument)
    hardware = range_.instruments()[instrument]
    try:
        simulator = load("simulators", hardware.driver)
    except ValueError as error:
        raise InputError(f"{instrument} has no simulator: {error}; or use on_hardware") from None
    steps = _anywhere(range_, instrument)
    if issubclass(hardware.driver_class, TriggeredReceiver):
        steps.append(receivers.triggered_rows)
    if issubclass(hardware.driver_class, PositionCompare):
        steps.append(positioners.position_compare)
    if getattr(hardware.driver_class, "can_home", False):
        steps.append(positioners.homing)
    trial = partial(_simulated, range_, instrument, simulator)
    return [Check(each.__name__, each, trial) for each in steps] + [
        Check(f"fault_{fault.replace('-', '_')}", each, partial(trial, fault))
        for fault, each in _FAULT_CHECKS.items()
        if fault in simulator.fault_names
    ]


def on_hardware(
    range_file: str | Path, instrument: str, within: Mapping[str, tuple[str, str]]
) -> list[Check]:
    """The checks against the instrument at the range file's address. They move it, or turn RF on.

    `within` bounds each axis that may move, as {"phi": ("-20 deg", "20 deg")}, or a receiver's
    "frequency". Nothing is sent until a check is called.
    """
    range_ = _load(range_file, instrument)
    return at_address(range_, instrument, read_limits(range_, instrument, within))


def at_address(
    range_: Range, name: str, limits: Limits | None, tap: Tapping = lambda port, clock: port
) -> list[Check]:
    """With no limits, only the checks that move nothing and set up no sweep."""
    steps = _anywhere(range_, name)
    if limits is None:
        passive = ALWAYS if name == "receiver" else (*ALWAYS, broken_link)
        steps = [each for each in steps if each in passive]
    return [Check(each.__name__, each, partial(_real, range_, name, limits, tap)) for each in steps]


def _load(range_file: str | Path, instrument: str) -> Range:
    range_ = load_range(Path(range_file))[0]
    if instrument not in range_.instruments():
        raise InputError(
            f'{range_file} has no instrument "{instrument}". '
            f"Use one of: {', '.join(range_.instruments())}"
        )
    return range_.model_copy(update={"receiver": range_.receiver.without_extenders()})


def _anywhere(range_: Range, instrument: str) -> list[Steps]:
    """The checks that need no view inside the instrument."""
    driver = range_.instruments()[instrument].driver_class
    steps: list[Steps] = [*ALWAYS]
    if instrument == "receiver":
        steps += [receivers.read_back, receivers.frequency_lists, receivers.fresh_data]
        steps += [receivers.rf_off, *LINK_FAULTS]
    else:
        steps += [positioners.arrival, positioners.untouched_axes]
        steps += [positioners.connecting_changes_nothing]
        if not driver.attended:
            steps += [positioners.stopping, positioners.stopping_with_no_replies, *LINK_FAULTS]
    if issubclass(driver, TriggeredReceiver):
        steps.append(receivers.row_without_pulses)
    if issubclass(driver, PositionCompare):
        steps.append(positioners.speed_override)
    return steps


@contextlib.contextmanager
def _simulated(
    range_: Range, name: str, simulator: Any, *fault_names: str
) -> Iterator[DriverTrial]:
    timeline, limits = Timeline(), whole_limits(range_, name)
    clock, faults = VirtualClock(timeline), Faults(timeline, [(f, 0.0) for f in fault_names])
    if name == "receiver":
        source = receivers.KnownSignal(range_)
        device = simulator(timeline, faults, range_.receiver, source)
        port = partial(SimulatedPort, device)
        yield receivers.ReceiverTrial(range_, limits["frequency"], clock, port, device, source)
    else:
        configs = range_.axes_of(name).values()
        axes = {axis.channel: SimulatedAxis(timeline, faults, axis) for axis in configs}
        device = simulator(timeline, faults, axes)
        port = partial(SimulatedPort, device)
        yield positioners.PositionerTrial(range_, name, limits, clock, port, device, axes)


@contextlib.contextmanager
def _real(range_: Range, name: str, limits: Limits | None, tap: Tapping) -> Iterator[DriverTrial]:
    with real_wiring(range_, Control()) as wiring:
        port = tap(partial(wiring.open_port, name), wiring.clock)
        if limits is None and name == "receiver":
            yield receivers.IdleReceiverTrial(range_, wiring.clock, port)
        elif limits is None:
            yield positioners.StillTrial(range_, name, {}, wiring.clock, port)
        elif name == "receiver":
            yield receivers.ReceiverTrial(range_, limits["frequency"], wiring.clock, port)
        else:
            yield positioners.PositionerTrial(range_, name, limits, wiring.clock, port)


def _make_safe(trial: DriverTrial) -> None:
    """Stop, or turn RF off: once more on a new connection if need be, as a run does."""
    if not trial.identity:  # it may be somebody else's instrument
        return
    try:
        with trial.clock.allowing(trial.patience_s, "the last stop() or rf_off()"):
            try:
                trial.make_safe()
            except Exception:
                trial.driver.connect()
                trial.make_safe()
    except Overdue as overdue:
        raise AssertionError(str(overdue)) from overdue
