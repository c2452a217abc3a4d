"""What the positioner drivers share."""

import contextlib
import math
import random
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping

from nfrange.instruments import AxisSetup, InstrumentError, Link, MotionError, TransientError

RESTARTED = "the controller restarted and lost its position"
QUIET_S = 0.1
"""A line that has been silent for this long after a known reply has no more to come."""

_LOOK_S = 1.0
"""How long a look at the axes may wait for each reply, when it holds back a stop command."""

_SIGHTING_S = 0.3
"""An axis that was seen moving so short a time ago is taken to be moving still."""

_LINE = re.compile(rb"[^\r\n]+(\r\n|\r|\n)")
_boot_ids: list[random.Random] = [random.SystemRandom()]


def fixed(value: float, decimals: int) -> str:
    """A number as controllers take it: no exponent, no trailing zeros, and never -0."""
    if not math.isfinite(value):
        raise InstrumentError(f"{value} cannot be sent to a motion controller")
    text = f"{value:z.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def new_boot_id(digits: int) -> int:
    """A number to leave in volatile memory. It ignores `random.seed`, or it could repeat."""
    return _boot_ids[-1].randrange(10 ** (digits - 1), 10**digits)


@contextlib.contextmanager
def boot_ids_from(seed: int) -> Iterator[None]:
    """So that a recorded session can be replayed to the byte."""
    _boot_ids.append(source := random.Random(seed))
    try:
        yield
    finally:
        _boot_ids.remove(source)


def read_line(link: Link, timeout_s: float | None = None) -> str:
    """The next line that is not empty, whether it ends in CR, LF or both."""
    return link.read_until(_LINE, timeout_s).decode("latin-1").strip()


def number(link: Link, reply: str) -> float:
    try:
        value = float(reply)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise link.garbled(reply, "a number")
    return value


def identify(link: Link, query: bytes, pattern: str, timeout_s: float | None = None) -> str:
    """Ask for the identity and discard all else, which leaves the line in step."""
    link.write(query)
    deadline = link.clock.now() + (link.timeout_s if timeout_s is None else timeout_s)
    while not re.search(pattern, line := read_line(link, timeout_s)):
        while link.clock.now() < deadline and not link.has_input(QUIET_S):
            link.clock.sleep(0)
        if link.clock.now() >= deadline:
            raise link.garbled(line, f"an identity with {pattern!r}")
    link.drain(QUIET_S)
    return line


def stop_on_any_link(link: Link, stop: Callable[[], None]) -> None:
    """Run `stop`, and once more on a new connection, since a dead one accepts a first write."""
    try:
        link.open()
        stop()
    except TransientError:
        link.close()
        link.open()
        stop()


def wait_for_rest(
    link: Link, axes: Iterable[AxisSetup], at_rest: Callable[[], bool], interval_s: float
) -> None:
    braking_s = max(axis.speed / axis.acceleration for axis in axes)
    allowed_s = 2 * braking_s + link.timeout_s
    deadline = link.clock.now() + allowed_s
    while not at_rest():
        if link.clock.now() > deadline:
            raise MotionError(
                f"{link.name} is still moving {allowed_s:.0f} s after the stop command. "
                "Use the emergency stop"
            )
        link.clock.sleep(interval_s)


class HeldFault:
    """A fault found while reconnecting or stopping, neither of which it may interrupt.

    It is raised before the next move, so that a link fault cannot hide a motion fault.
    """

    def __init__(self) -> None:
        self._error: MotionError | None = None

    def hold(self, error: MotionError | None) -> None:
        self._error = self._error or error

    def raise_once(self) -> None:
        error, self._error = self._error, None
        if error is not None:
            raise error


class Moves:
    """The moves under way on a controller that does not say who stopped one.

    A move that the driver's own stop cuts short may be made again, and one that a person cut short
    may not. So the driver answers only for the axes that were still moving when it sent its stop.
    """

    def __init__(self, link: Link, axes: Mapping[str, AxisSetup], resolution: float) -> None:
        self.targets: dict[str, float] = {}
        self.seen_moving_s: dict[str, float] = {}
        self.last_read: dict[str, float] = {}
        self._link = link
        self._axes = axes
        self._resolution = resolution
        self._origins: dict[str, float] = {}

    def begin(self, channel: str, target: float) -> None:
        self.targets[channel] = target
        self._origins[channel] = self.last_read.get(channel, math.nan)
        self.see_moving(channel)

    def see_moving(self, channel: str) -> None:
        self.seen_moving_s[channel] = self._link.clock.now()

    def is_at(self, channel: str, position: float, wanted: float) -> bool:
        return abs(position - wanted) <= self._axes[channel].tolerance + self._resolution / 2

    def stop(self, look: Callable[[], Collection[str]], send_stop: Callable[[], None]) -> None:
        """`look` gets the link in step and gives the axes that move. It is called only in doubt."""
        link = self._link
        since_s = max(link.failed_at_s, link.clock.now() - _SIGHTING_S)
        moving = {channel for channel in self.targets if self.seen_moving_s[channel] > since_s}
        if doubtful := [self._axes[channel] for channel in self.targets.keys() - moving]:
            # What stopped the axis may also have broken the link, and then it is still braking.
            braking_s = max(axis.speed / axis.acceleration for axis in doubtful)
            link.clock.sleep(max(0.0, link.failed_at_s + braking_s - link.clock.now()))
            usual_s, link.timeout_s = link.timeout_s, min(link.timeout_s, _LOOK_S)
            try:
                with contextlib.suppress(InstrumentError):
                    moving.update(look())
            finally:
                link.timeout_s = usual_s
        send_stop()
        for channel in moving:
            self.targets.pop(channel, None)

    def stopped_by_another(self, read: Callable[[], Mapping[str, float]]) -> MotionError | None:
        """Call once all is at rest after `stop`. An axis that never set out was not stopped."""
        here = read() if self.targets else {}
        targets, self.targets = self.targets, {}
        for channel, target in targets.items():
            if not any(
                self.is_at(channel, here[channel], at) for at in (target, self._origins[channel])
            ):
                return MotionError(
                    "the move ended short during a break in contact, and a person may have "
                    "stopped it",
                    channel,
                )
        return None


def narrower_limits(link: Link, axis: AxisSetup, low: float, high: float, names: str) -> list[str]:
    """A caution, if the controller's own limits keep the axis from part of its travel."""
    if max(low - axis.minimum, axis.maximum - high) <= axis.tolerance:
        return []
    return [
        f"{link.name}: its limits ({names}) hold {axis.name} within {low:g} to {high:g}, and the "
        f"range file allows {axis.minimum:g} to {axis.maximum:g} in the same units. "
        "Widen them, or narrow min and max"
    ]
