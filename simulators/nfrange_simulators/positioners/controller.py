"""What the simulated motion controllers share: their links, and when faults strike."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from nfrange.config.axis import RotaryAxis
from nfrange.errors import InputError
from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.device import Connection, Device
from nfrange_simulators.faults import Faults
from nfrange_simulators.timeline import Timeline

LINK_FAULTS = ("timeout", "late-reply", "dropped-link")
LATE_REPLY_S = 8.0
"""Longer than the range file's default timeout."""

PRESSED_S = 30.0
"""How long the person who stops the range as a fault leaves it stopped."""

_RETRY_S = 0.01


def fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}"


class Controller(Device):
    move_faults: ClassVar[tuple[str, ...]] = ()
    """The faults that strike halfway through the first move after their time."""

    undetectable_faults: ClassVar[tuple[str, ...]] = ()
    """The faults that spoil the position and leave no trace in the protocol."""

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults)
        self.axes = dict(axes)

    def press(self, button: str) -> None:
        """A person stops the range, by the means that the fault of this name stands for."""
        for axis in self.axes.values():
            axis.halt()

    def release(self) -> None:
        """That person closes the door and lets go of every button."""

    def carry_on(self) -> None:
        """That person does all that is needed to undo the stop."""
        self.release()

    def press_for_a_while(self, button: str) -> None:
        self.press(button)
        self.timeline.call_later(PRESSED_S, self.carry_on)

    def check_channels(self, known: Collection[str]) -> None:
        for channel in self.axes:
            if channel not in known:
                raise InputError(
                    f'the simulated {type(self).__name__} has no channel "{channel}". '
                    f"Use one of {', '.join(known)}"
                )

    def spare_axis(self, low: float, high: float, speed: float) -> SimulatedAxis:
        """For a channel that the controller has and the range does not use."""
        config = RotaryAxis.model_construct(
            controller="",
            channel="",
            settling_time_s=0.0,
            scale=1.0,
            min=low,
            max=high,
            speed=speed,
            acceleration=10 * speed,
            tolerance=1.0,
        )
        return SimulatedAxis(self.timeline, self.faults, config)

    def reply(self, connection: Connection, text: str) -> None:
        if self.faults.strikes("timeout"):
            return
        if self.faults.strikes("dropped-link"):
            connection.hang_up()
        elif self.faults.strikes("late-reply"):
            connection.send(text.encode("latin-1"), LATE_REPLY_S)
        else:
            connection.send(text.encode("latin-1"))

    def tempt_fate(self, axis: SimulatedAxis, strike: Callable[[str, int], None]) -> None:
        """Call as a move starts. `strike` gets the fault that is due and the way of travel."""
        if not axis.moving:
            return
        for name in self.move_faults:
            if self.faults.strikes(name):
                break
        else:
            return
        halfway_s = (self.timeline.now + axis.end_s) / 2
        axis.during_move(halfway_s, lambda: strike(name, 1 if axis.velocity > 0 else -1))


class NotYet(Exception):
    """The command waits for something, and holds back those behind it."""


@dataclass
class _Client:
    partial: str = ""
    commands: deque[str] = field(default_factory=deque)


class CommandController(Controller):
    """A controller that carries out each client's commands in turn."""

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults, axes)
        self.clients: dict[Connection, _Client] = {}

    @abstractmethod
    def split(self, text: str) -> tuple[list[str], str]:
        """The whole commands in `text`, and what is left over."""

    @abstractmethod
    def execute(self, command: str, connection: Connection) -> str:
        """The reply, which may be empty."""

    def connect(self) -> Connection:
        self.clients = {link: client for link, client in self.clients.items() if not link.closed}
        connection = super().connect()
        self.clients[connection] = _Client()
        return connection

    def receive(self, connection: Connection, data: bytes) -> None:
        client = self.clients[connection]
        held_back = bool(client.commands)
        commands, client.partial = self.split(client.partial + data.decode("latin-1"))
        client.commands.extend(commands)
        if not held_back:
            self._work(connection, client)

    def forget_input(self) -> None:
        for client in self.clients.values():
            client.partial = ""
            client.commands.clear()

    def drop_clients(self) -> None:
        self.forget_input()
        for connection in self.clients:
            connection.close()

    def _work(self, connection: Connection, client: _Client) -> None:
        replies = ""
        while client.commands and not connection.closed:
            command = client.commands.popleft()
            try:
                replies += self.execute(command, connection)
            except NotYet:
                client.commands.appendleft(command)
                self.timeline.call_later(_RETRY_S, lambda: self._work(connection, client))
                break
        if replies:
            self.reply(connection, replies)
