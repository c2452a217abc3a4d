"""What passes through a port, recorded so that it can be played to a driver again."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from nfrange.instruments import Clock, Port

Event = dict[str, Any]
"""`t`, and one of `open`, `tx`, `rx`, `error`, and `quiet`, which counts reads that got nothing."""


class Tap:
    """Opens ports to one instrument, and records them all in turn. Bytes are Latin-1 text."""

    def __init__(self, open_port: Callable[[], Port], clock: Clock, start_s: float) -> None:
        self.events: list[Event] = []
        self._open_port, self._clock, self._start_s = open_port, clock, start_s

    def open(self) -> Port:
        self._port: Port = self._noting_errors(self._open_port)
        self._note(open=True)
        return self

    def send(self, data: bytes) -> None:
        self._noting_errors(lambda: self._port.send(data))
        self._note(tx=data.decode("latin-1"))

    def receive(self, timeout_s: float, count: int | None) -> bytes:
        data: bytes = self._noting_errors(lambda: self._port.receive(timeout_s, count))
        if not data:
            self._note(quiet=1 + (self.events.pop()["quiet"] if "quiet" in self.events[-1] else 0))
            return data
        # A line is kept in one piece, so that a secret in it can be found.
        before = self.events[-2:] if "quiet" in self.events[-1] else self.events[-1:]
        text = before[0].get("rx", "\n")
        if text.endswith("\n") or not text[-20:].isprintable():
            text = ""
        else:
            del self.events[-len(before) :]
        self._note(rx=text + data.decode("latin-1"))
        return data

    def close(self) -> None:
        self._port.close()

    def _note(self, **what: object) -> None:
        self.events.append({"t": round(self._clock.now() - self._start_s, 6), **what})

    def _noting_errors(self, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except OSError as error:
            self._note(error=str(error))
            raise


class PlaybackClock:
    def __init__(self) -> None:
        self.time_s = 0.0

    def now(self) -> float:
        return self.time_s

    def sleep(self, seconds: float) -> None:
        self.time_s += seconds


class Playback:
    """Answers as the instrument did, for as long as it is sent what the instrument was."""

    def __init__(self, name: str, events: Iterable[Event], clock: PlaybackClock) -> None:
        self._name, self._clock = name, clock
        self._events = deque(dict(event) for event in events)
        self._unread = b""
        self.departure = ""
        """The first thing that the driver did otherwise. A station hides some that are raised."""

    def open(self) -> Port:
        self._expect("open", True)
        self._unread = b""
        return self

    def send(self, data: bytes) -> None:
        self._expect("tx", data.decode("latin-1"))

    def receive(self, timeout_s: float, count: int | None) -> bytes:
        event = self._events[0] if self._events else {}
        if not self._unread and event.keys() & {"rx", "error"}:
            self._take()
        elif not self._unread:
            self._clock.sleep(timeout_s or 1e-6)
            if "quiet" in event:
                event["quiet"] -= 1
                if not event["quiet"]:
                    self._take()
        data, self._unread = self._unread, b""
        return data

    def close(self) -> None:
        """The recording goes on with the next opening."""

    def _take(self) -> Event:
        event = self._events.popleft()
        self._clock.time_s = max(self._clock.time_s, event["t"])
        if "error" in event:
            raise OSError(event["error"])
        self._unread += event.get("rx", "").encode("latin-1")
        return event

    def _expect(self, kind: str, value: object) -> None:
        event: Event = {"quiet": 0}
        while event.keys() & {"rx", "quiet"}:
            event = self._take() if self._events else {}
        if event.get(kind) != value:
            self.departure = self.departure or (
                f"{self._name}: the driver's {kind} is {value!r}, where the recording has "
                f"{event or 'ended'}"
            )
            raise AssertionError(self.departure)
