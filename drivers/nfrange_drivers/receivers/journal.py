"""The settings that an instrument was found with, and how to put them back."""

from collections.abc import Callable

from nfrange.instruments import InstrumentError, TransientError


class Journal:
    """Changes are undone in the reverse of their order, and each setting to its first value."""

    def __init__(self, ask: Callable[[str], str | None]) -> None:
        """`ask` gives None for a query that the instrument does not have."""
        self._ask = ask
        self._groups: list[list[str]] = []
        self.found: dict[str, str | None] = {}
        """The replies, by header."""

    def note(self, *headers: str) -> None:
        """Read these before they are changed. Among themselves they are put back in this order."""
        new = {header: self._ask(f"{header}?") for header in headers if header not in self.found}
        self.found |= new
        self.add(*(f"{header} {value}" for header, value in new.items() if value is not None))

    def add(self, *commands: str) -> None:
        if commands and list(commands) not in self._groups:
            self._groups.append(list(commands))

    def undo(self, apply: Callable[[str], None]) -> list[str]:
        """Gives a sentence for each command that was refused. The rest are sent even so."""
        refused = []
        for command in (command for group in reversed(self._groups) for command in group):
            try:
                apply(command)
            except TransientError:
                raise
            except InstrumentError:
                refused.append(f"would not take back {command!r}. Set that by hand")
        return refused
