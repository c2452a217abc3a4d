"""The person who turns a manual axis when the terminal asks."""

import re

from nfrange_simulators.device import Connection
from nfrange_simulators.positioners.controller import CommandController
from nfrange_simulators.timeline import Event

ANSWER_S = 10.0
_TURN_S = 8.0
_REQUEST = re.compile(r"(\S+) to ([-+]?[0-9]+\.?[0-9]*)\b.*press Enter")


class Operator(CommandController):
    """With several axes, a request must name the channel of one. Other lines are only read."""

    transport = "tcp"
    fault_names = ("timeout", "late-reply", "dropped-link")
    _answer: Event | None = None

    def split(self, text: str) -> tuple[list[str], str]:
        *lines, rest = text.split("\n")
        return lines, rest

    def execute(self, command: str, connection: Connection) -> str:
        request = _REQUEST.search(command)
        if request is None:
            return ""
        name = next(iter(self.axes)) if len(self.axes) == 1 else request[1]
        if name in self.axes:
            axis, target = self.axes[name], float(request[2])
            speed = 2 * abs(target - axis.position) / _TURN_S
            if speed:
                axis.halt()
                axis.move_to(target, speed, 2 * speed / _TURN_S)
            if self._answer:  # asked again in mid-turn, a person still presses Enter only when done
                self._answer.cancel()
            self._answer = self.timeline.call_later(ANSWER_S, lambda: self.reply(connection, "\n"))
        return ""
