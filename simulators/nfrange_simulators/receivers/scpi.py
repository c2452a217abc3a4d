"""A SCPI instrument on a raw socket: its command table, status registers and error queue."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

from nfrange.config.range import ReceiverHardware
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.receivers.base import SimulatedReceiver
from nfrange_simulators.receivers.syntax import (
    ERROR_TEXT,
    Call,
    ScpiError,
    choice,
    compile_notation,
    number,
    split_message,
)
from nfrange_simulators.signal import Signal
from nfrange_simulators.timeline import Timeline

Answer = str | float | bytes | None
"""Bytes are an array, already encoded."""

_QUEUE_LENGTH = 100
_CACHED_MESSAGES = 1000
_LIMIT = choice("MINimum|MAXimum")


class _Command(NamedTuple):
    handler: Callable[[Call], Answer]
    least_args: int
    most_args: int
    waits: bool


@dataclass
class _Session:
    unended: bytes = b""
    queue: deque[tuple[_Command, Call] | None] = field(default_factory=deque)
    """None ends a message."""
    answers: list[bytes] = field(default_factory=list)
    bulk: bool = False


def _undefined(call: Call) -> None:
    raise ScpiError(-113)


class ScpiReceiver(SimulatedReceiver):
    transport = "visa"
    fault_names: ClassVar[tuple[str, ...]] = (*SimulatedReceiver.fault_names, "second-client")

    identity: str
    client: Connection
    """Whose command is being carried out."""
    separator: ClassVar[bytes] = b";"
    """Between the answers to joined queries."""
    clips: ClassVar[bool] = False
    """Whether a value out of range silently becomes the limit, or is refused."""

    def __init__(
        self, timeline: Timeline, faults: Faults, hardware: ReceiverHardware, signal: Signal
    ) -> None:
        super().__init__(timeline, faults, hardware, signal)
        self.errors: deque[int] = deque()
        self.event_status = self.event_enable = self.service_enable = 0
        self.kept: dict[tuple[str, tuple[int, ...]], Answer] = {}
        self._completion_wanted = False
        self._executing = False
        self._sessions: dict[Connection, _Session] = {}
        self._commands: dict[str, _Command] = {}
        self._parsed: dict[bytes, list[tuple[_Command, Call] | None]] = {}
        self.define_commands()
        self.reset()
        faults.on("second-client", self.evict)

    @abstractmethod
    def reset(self) -> None:
        """*RST, and the state at power-on."""

    @abstractmethod
    def operation_pending(self) -> bool:
        """Whether *OPC and *WAI must wait. Call `resume` when that may have ended."""

    @abstractmethod
    def spell(self, value: str | float) -> str:
        """A value in the family's style."""

    def knows(self, notation: str) -> bool:
        """Whether this instrument's firmware has a command that the family has."""
        return True

    def define_commands(self) -> None:
        self.add("*IDN?", lambda _: self.identity)
        self.add("*RST", lambda _: self.reset())
        self.add("*CLS", self._clear_status)
        self.add("*OPC", lambda _: setattr(self, "_completion_wanted", True))
        self.add("*OPC?", lambda _: 1, waits=True)
        self.add("*WAI", lambda _: None, waits=True)
        self.add("*ESR?", self._take_event_status)
        self.add("*STB?", self._status_byte)
        self.setting("*ESE", "event_enable", self.whole(0, 255))
        self.setting("*SRE", "service_enable", self.whole(0, 255))

    def add(
        self,
        notation: str,
        handler: Callable[[Call], Answer],
        args: int = 0,
        most: int = 0,
        *,
        waits: bool = False,
    ) -> None:
        """Define a command that takes `args` parameters, or from `args` to `most`."""
        self._commands[notation] = _Command(handler, args, max(args, most), waits)

    def setting(
        self,
        notation: str,
        attribute: str,
        parse: Callable[[str], object],
        owner: Callable[[Call], Any] | None = None,
        then: Callable[[Any], None] = lambda owner: None,
    ) -> None:
        """Define the command and the query for an attribute, by default of the instrument."""
        find = owner or (lambda _: self)

        def assign(call: Call) -> None:
            target = find(call)
            setattr(target, attribute, parse(call.args[0]))
            then(target)

        self.add(notation, assign, 1)
        self.add(notation + "?", lambda call: getattr(find(call), attribute))

    def keep(self, notation: str, parse: Callable[[str], Answer], default: Answer) -> None:
        """Define a setting that is checked and read back, but alters no simulated reading."""

        def assign(call: Call) -> None:
            self.kept[notation, call.suffixes] = parse(call.args[0])

        self.add(notation, assign, 1)
        self.add(notation + "?", lambda call: self.kept.get((notation, call.suffixes), default))

    def real(self, low: float, high: float, unit: str = "") -> Callable[[str], float]:
        def parse(text: str) -> float:
            if text[:1] in ("m", "M"):
                return float(low if _LIMIT(text) == "MIN" else high)
            value = number(text, unit)
            if not (self.clips or low <= value <= high):
                raise ScpiError(-222)
            return float(min(max(value, low), high))

        return parse

    def whole(self, low: int, high: int) -> Callable[[str], int]:
        parse = self.real(low, high)
        return lambda text: round(parse(text))

    def report(self, code: int) -> None:
        self.event_status |= {-1: 32, -2: 16}.get(int(code / 100), 8)
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = -350

    def next_error(self) -> str:
        code = self.errors.popleft() if self.errors else 0
        return f'{self.spell(code)},"{ERROR_TEXT[code]}"'

    def connect(self) -> Connection:
        connection = super().connect()
        self._sessions = {c: session for c, session in self._sessions.items() if not c.closed}
        self._sessions[connection] = _Session()
        return connection

    def evict(self) -> None:
        for connection in self._sessions:
            connection.close()

    def receive(self, connection: Connection, data: bytes) -> None:
        if connection.closed:
            return
        session = self._sessions[connection]
        *messages, session.unended = (session.unended + data).split(b"\n")
        for message in messages:
            session.queue.extend(self._parsed.get(message) or self._parse(message))
        self.resume()

    def perform(self, message: str) -> list[str]:
        """Carry out commands as from the front panel, and give the answers to any queries."""
        units = filter(None, self._parse(message.encode()))
        answers = [command.handler(call) for command, call in units]
        return [
            a.decode() if isinstance(a, bytes) else self.spell(a) for a in answers if a is not None
        ]

    def resume(self) -> None:
        """Carry out the commands that nothing holds back."""
        if self._executing:
            return
        self._executing = True
        try:
            self._note_completion()
            # One client's ABORt or *RST may release another client that was looked at earlier.
            while any([self._execute(*client) for client in self._sessions.items()]):  # noqa: C419
                pass
        finally:
            self._executing = False

    def _parse(self, message: bytes) -> list[tuple[_Command, Call] | None]:
        if len(self._parsed) >= _CACHED_MESSAGES:
            self._parsed.clear()
        units = split_message(message.decode("latin-1"))
        self._parsed[message] = [*(self._look_up(*unit) for unit in units), None]
        return self._parsed[message]

    def _look_up(self, header: str, args: tuple[str, ...]) -> tuple[_Command, Call]:
        for notation, command in self._commands.items():
            # The substring test spares compiling and trying most of the table.
            if header[:3] in notation and (match := compile_notation(notation).fullmatch(header)):
                if not self.knows(notation):
                    break
                return command, Call(tuple(int(digits or 1) for digits in match.groups()), args)
        return _Command(_undefined, 0, 0, False), Call((), ())

    def _execute(self, connection: Connection, session: _Session) -> bool:
        """Whether any command was carried out."""
        queue, length = session.queue, len(session.queue)
        self.client = connection
        while queue and not connection.closed:
            unit = queue[0]
            if unit is None:
                self._answer(connection, session)
            elif unit[0].waits and self.operation_pending():
                break
            else:
                self._carry_out(*unit, session)
            queue.popleft()
        return len(queue) < length

    def _carry_out(self, command: _Command, call: Call, session: _Session) -> None:
        try:
            if not command.least_args <= len(call.args) <= command.most_args:
                raise ScpiError(-109 if len(call.args) < command.least_args else -108)
            answer = command.handler(call)
        except ScpiError as error:
            self.report(error.code)
            return
        if isinstance(answer, bytes):
            session.answers.append(answer)
            session.bulk = True
        elif answer is not None:
            session.answers.append(self.spell(answer).encode("latin-1"))
        self._note_completion()

    def _answer(self, connection: Connection, session: _Session) -> None:
        if not session.answers:
            return
        block = session.bulk and session.answers[-1].startswith(b"#")
        end = b"" if block and self.faults.strikes("no-final-newline") else b"\n"
        self.reply(connection, self.separator.join(session.answers) + end, bulk=session.bulk)
        session.answers.clear()
        session.bulk = False

    def _note_completion(self) -> None:
        if self._completion_wanted and not self.operation_pending():
            self._completion_wanted = False
            self.event_status |= 1

    def _clear_status(self, call: Call) -> None:
        self.errors.clear()
        self.event_status = 0
        self._completion_wanted = False

    def _take_event_status(self, call: Call) -> int:
        status, self.event_status = self.event_status, 0
        return status

    def _status_byte(self, call: Call) -> int:
        status = 4 * bool(self.errors) | 32 * bool(self.event_status & self.event_enable)
        return status | 64 * bool(status & self.service_enable)
