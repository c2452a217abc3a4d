"""One driver on one wire, and the checks that hold for every kind of instrument."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from nfrange.config.range import Instrument
from nfrange.conformance.wire import Trouble, Watchdog, Wire
from nfrange.errors import TransientError
from nfrange.instruments import Clock, Link, Port
from nfrange.instruments.driver import Driver


def expect(condition: object, complaint: str) -> None:
    """Unlike `assert`, this survives `python -O`."""
    if not condition:
        raise AssertionError(complaint)


def expect_error(kind: type[Exception], action: Callable[[], object], what: str) -> None:
    try:
        result = action()
    except kind:
        return
    except AssertionError:
        raise
    except Exception as error:
        raise AssertionError(f"{what} must raise {kind.__name__}, not {error!r}") from error
    raise AssertionError(f"{what} must raise {kind.__name__}, but returned {result!r}")


class DriverTrial(ABC):
    driver: Driver

    def __init__(self, instrument: Instrument, clock: Clock, open_port: Callable[[], Port]) -> None:
        self.clock = Watchdog(clock)
        self.wire = Wire(open_port, self.clock)
        self.link = Link(instrument.driver, self.wire.open, self.clock, instrument.timeout_s)
        self.identity = ""

    @property
    def patience_s(self) -> float:
        """For one call: a driver may try twice, and allow for an instrument that is slow."""
        return 4 * self.link.timeout_s + 60

    @property
    def longest_s(self) -> float:
        """For a whole check."""
        return 10 * self.patience_s

    def begin(self) -> None:
        expect(not self.wire.opened, "making the driver must not open its link")
        self.identity = self.driver.connect()
        self.prepare()

    def reconnect(self) -> None:
        again = self.driver.connect()
        expect(again == self.identity, f"connect() gave {self.identity!r}, and then {again!r}")
        self.prepare()

    def expect_transient(self, trouble: Trouble, action: Callable[[], object], name: str) -> None:
        what = f"{name}() on a {trouble} link"
        with self.wire.suffering(trouble), self.clock.allowing(self.patience_s, what):
            expect_error(TransientError, action, what)

    @abstractmethod
    def prepare(self) -> None:
        """What a run does after each `connect`."""

    @abstractmethod
    def reading(self) -> Callable[[], object]:
        """The method that has to ask the instrument."""

    @abstractmethod
    def prove_working(self) -> None:
        """Change something, and expect to read the change."""

    @abstractmethod
    def make_safe(self) -> None: ...


def identity(trial: DriverTrial) -> None:
    name = trial.identity
    expect(isinstance(name, str) and name.strip(), f"connect() must give an identity, not {name!r}")


def reconnecting(trial: DriverTrial) -> None:
    trial.reconnect()
    trial.prove_working()
    trial.link.close()
    trial.reconnect()
    trial.prove_working()


def silent_link(trial: DriverTrial) -> None:
    _survive(trial, "silent", connecting_too=True)


def broken_link(trial: DriverTrial) -> None:
    _survive(trial, "broken", connecting_too=True)


def late_reply(trial: DriverTrial) -> None:
    _survive(trial, "late")


def garbled_reply(trial: DriverTrial) -> None:
    _survive(trial, "garbled")


def _survive(trial: DriverTrial, trouble: Trouble, connecting_too: bool = False) -> None:
    trial.prove_working()
    read = trial.reading()
    trial.expect_transient(trouble, read, read.__name__)
    if connecting_too:
        trial.expect_transient(trouble, trial.driver.connect, "connect")
    trial.reconnect()
    trial.prove_working()


ALWAYS = (identity, reconnecting)
LINK_FAULTS = (silent_link, broken_link, late_reply, garbled_reply)
