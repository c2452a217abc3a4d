"""The person who joins a served range's two cables, and afterwards puts them back."""

from collections.abc import Callable
from contextlib import suppress

from nfrange_simulators.device import Connection, Device
from nfrange_simulators.faults import Faults
from nfrange_simulators.timeline import Timeline


class _Visit(Connection):
    def __init__(self, timeline: Timeline, join: Callable[[float | None], None]) -> None:
        super().__init__(timeline)
        self.line, self._join = b"", join

    def close(self) -> None:
        if not self.closed:
            self._join(None)
        super().close()


class Cables(Device):
    """A client sends a line with the pad's loss in dB. They stay joined until it hangs up."""

    transport = "tcp"

    def __init__(self, timeline: Timeline, join: Callable[[float | None], None]) -> None:
        super().__init__(timeline, Faults(timeline, []))
        self._join = join

    def connect(self) -> Connection:
        return _Visit(self.timeline, self._join)

    def receive(self, connection: Connection, data: bytes) -> None:
        assert isinstance(connection, _Visit)
        *lines, connection.line = (connection.line + data).split(b"\n")
        for line in lines:
            with suppress(ValueError):
                self._join(abs(float(line)))
                connection.send(b"joined\n")
