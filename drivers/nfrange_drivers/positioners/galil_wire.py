"""Galil's framing: every command earns `:` or `?`, after its data if it has any."""

import re
from collections.abc import Sequence

from nfrange.instruments import InstrumentError, Link
from nfrange_drivers.positioners.common import number

_REPLY_END = re.compile(rb"[:?]")
# After CW 1, whatever a program on the controller prints has bit 7 set.
_UNSOLICITED = bytes(range(128, 256))


class RejectedError(InstrumentError):
    """The controller answered `?`. `code` is that of TC."""

    def __init__(self, link: Link, command: str, explanation: str) -> None:
        super().__init__(f"{link.name}: rejected {command!r} (error {explanation})")
        self.command = command
        code = explanation.partition(" ")[0]
        self.code = int(code) if code.isdecimal() else None


class GalilWire:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._token = 7000

    def synchronise(self, *commands: str) -> list[str]:
        """Set the reply format, and discard all up to a reply made to order. Then as `ask`.

        All goes out in one write, so the commands wait for no reply.
        """
        self._token += 1
        self._write("EO 0", "CW 1", "PF 10.0", "VF 10.4", f"MG {self._token}", *commands)
        gap = rb"[\x80-\xff]*"
        token = gap.join(b"%c" % digit for digit in b"%d" % self._token)
        self._link.read_until(re.compile(token + gap + rb"\.[0\s\x80-\xff]*:"))
        return self._replies(commands)

    def ask(self, *commands: str) -> list[str]:
        """The replies to several commands, in one round trip. A rejection stops no other."""
        self._write(*commands)
        return self._replies(commands)

    def _write(self, *commands: str) -> None:
        """Each has a line of its own, so none can fall beyond the 80th character."""
        self._link.write(("\r".join(commands) + "\r").encode())

    def _replies(self, commands: Sequence[str]) -> list[str]:
        replies = [self._reply() for _ in commands]
        rejected = [sent for sent, reply in zip(commands, replies, strict=True) if reply[-1] == "?"]
        if rejected:
            self._link.write(b"TC1\r")
            raise RejectedError(self._link, rejected[-1], self._reply()[:-1].strip())
        return [reply[:-1].strip() for reply in replies]

    def tell(self, *commands: str) -> None:
        for reply in self.ask(*commands):
            if reply:
                raise self._link.garbled(reply, "':' alone")

    def numbers(self, *queries: str) -> list[float]:
        return [number(self._link, reply) for reply in self.ask(*queries)]

    def variable(self, name: str) -> int:
        """A variable's value, or 0 if it has not been set since the controller started."""
        try:
            return round(self.numbers(f"MG {name}")[0])
        except RejectedError:
            return 0

    def _reply(self) -> str:
        return self._link.read_until(_REPLY_END).translate(None, _UNSOLICITED).decode()
