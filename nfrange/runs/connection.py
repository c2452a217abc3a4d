"""The range in Python: moving its axes and reading its receiver, as safely as a run does."""

import contextlib
import math
import signal
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nfrange.acquisition import position
from nfrange.acquisition.control import Control, handling_stops, is_main
from nfrange.acquisition.meter import Meter
from nfrange.acquisition.station import Station
from nfrange.config.range import Range
from nfrange.errors import InputError, InstrumentError, StopRequested
from nfrange.instruments import Sweep
from nfrange.physics import ComplexArray, FloatArray, amplitude_db
from nfrange.runs import commission, pulses
from nfrange.runs.job import JobLike
from nfrange.runs.logs import telling
from nfrange.runs.prepare import prepare
from nfrange.runs.wiring import wiring_for

if TYPE_CHECKING:
    from nfrange_simulators.bench import SimulatedRange


@dataclass(frozen=True, eq=False)
class Signal:
    """One reading of the receiver. `values` is [parameter, frequency], as complex ratios."""

    frequency_hz: FloatArray
    parameters: tuple[str, ...]
    values: ComplexArray

    @property
    def level_db(self) -> FloatArray:
        return amplitude_db(self.values)

    @property
    def phase_deg(self) -> FloatArray:
        return np.asarray(np.angle(self.values, deg=True))


class Connection:
    """A range that this program holds. `connect` gives one.

    A failure in one of its calls, or Ctrl-C at any time, stops the axes, turns RF off and closes
    it, so that nothing moves again until somebody connects anew. A refusal leaves it open.

    Example:
        >>> with nfrange.connect("range.toml") as rig:
        ...     rig.move(x="10 mm")
        ...     level_db = rig.read().level_db
    """

    def __init__(
        self,
        range_: Range,
        sweep: Sweep,
        control: Control | None = None,
        bench: "SimulatedRange | None" = None,
        on_move: Callable[["Connection"], object] = lambda connection: None,
    ) -> None:
        """Use `connect`."""
        self._range, self._asked, self._control = range_, sweep, control or Control()
        self._on_move = on_move
        self._sweep: Sweep | None = None
        self._calls = 0
        self._held, self._signals = contextlib.ExitStack(), contextlib.ExitStack()
        wiring = self._held.enter_context(wiring_for(range_, self._control, bench))
        # Also when the program ends, or drops it, without closing it.
        self._open = weakref.finalize(self, _close_both, self._held, self._signals)
        self._station = self._held.enter_context(Station(range_, wiring))
        with self._using() as station:
            station.connect(receiver=False)
        if is_main():
            self._signals.enter_context(handling_stops(partial(_on_signal, weakref.ref(self))))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._close(error)

    def close(self) -> None:
        """Stops the axes, turns RF off and lets go of the range. Leaving a `with` block does it."""
        self._close(None)

    def positions(self) -> dict[str, float]:
        """Reads where the axes are, in metres and degrees. An axis that is not known is left out.

        Example:
            >>> rig.positions()["x_m"]
        """
        with self._using() as station:
            axes, pose = station.rig.axes, station.rig.read()
        return {f"{name}_{axes[name].unit}": at for name, at in pose.items() if math.isfinite(at)}

    def homed(self) -> dict[str, bool | None]:
        """Tells for each axis whether it has been homed; None where its controller cannot say.

        Example:
            >>> rig.homed()["x"]
        """
        return {name: self._station.is_homed(name) for name in self._station.rig.axes}

    def move(self, **to: str) -> dict[str, float]:
        """Moves axes to positions, one after another in the order given. Returns `positions()`.

        Nothing moves if any would pass its limits or enter a keep-out zone.

        Args:
            **to: By axis, a position with its unit.

        Example:
            >>> rig.move(x="10 mm", chi="90 deg")
        """
        return self._move(to, relative=False)

    def move_by(self, **by: str) -> dict[str, float]:
        """Moves axes by distances, as `move` does to positions. They need not have been homed.

        Args:
            **by: By axis, a distance or an angle with its unit.

        Example:
            >>> rig.move_by(x="-5 mm")
        """
        return self._move(by, relative=True)

    def home(
        self, *axes: str, ignore_keep_out: bool = False, trust_position: bool = False
    ) -> dict[str, float]:
        """Homes axes one at a time. Returns `positions()`.

        Args:
            *axes: Their names, in order. Default: all that have motors.
            ignore_keep_out: Whether to home although the way may cross a keep-out zone.
            trust_position: Whether to move nothing, and count them as homed where they stand.

        Example:
            >>> rig.home("y", "x")
        """
        names = commission.axes_to_home(self._range, axes)
        with self._using() as station:
            if trust_position:
                position.trust(station, names)
            else:
                position.home(station, names, ignore_keep_out)
        return self.positions()

    def read(self) -> Signal:
        """Takes one sweep, with the job's settings; for a range file, at the middle of its band.

        RF comes on at the first reading, and stays on until `rf_off` or the connection closes.

        Example:
            >>> rig.read().level_db[0]
        """
        with self._using() as station:
            if self._sweep is None:
                station.connect_one("receiver")
                self._sweep = station.configure(self._asked)[0]
            values = Meter(station, None, None).read(again=True)
        return Signal(np.array(self._sweep.frequency_hz), self._sweep.parameters, values)

    def rf_off(self) -> None:
        """Turns the source off. The next `read` turns it on again.

        Example:
            >>> rig.rf_off()
        """
        with self._using() as station:
            if "receiver" in station.identities:
                station.receiver.rf_off()
                self._sweep = None

    def show_directions(self, announce: Callable[[str], None], wait_s: float = 0.0) -> None:
        """Nudges each axis towards higher values and back, as `nfrange check --directions` does.

        Args:
            announce: Takes a sentence that says what the next move should look like.
            wait_s: The time between each sentence and its move.

        Example:
            >>> rig.show_directions(print, wait_s=5)
        """
        with self._using() as station:
            commission.show_directions(station, announce, wait_s)

    def check_triggers(self) -> dict[str, int]:
        """Flies a few pulses along each axis that can trigger, as `nfrange check --triggers` does.

        Each moves some 50 mm or 10 deg, and comes back. The analyser is left as it was found.

        Returns:
            By axis, how many pulses were sent. If any is lost, an InstrumentError says how.

        Example:
            >>> rig.check_triggers()
        """
        if self._sweep is not None:  # or the RF of the last reading would pass for the lab's
            self.rf_off()
        with self._using() as station:
            return pulses.check_triggers(station, self._asked)

    def _move(self, amounts: Mapping[str, str], relative: bool) -> dict[str, float]:
        values = {
            name: commission.jog_amount(self._range, name, text) for name, text in amounts.items()
        }
        with self._using() as station:
            # Only here: some controllers give no position while they home.
            station.rig.on_poll = lambda: self._on_move(self)
            try:
                commission.move_axes(station, values, relative)
            finally:
                station.rig.on_poll = lambda: None
        return self.positions()

    @contextlib.contextmanager
    def _using(self) -> Iterator[Station]:
        if not self._open.alive:
            raise InputError(
                "the connection is closed, by you or by a stop or a fault. Connect again"
            )
        self._calls += 1
        try:
            with self._control.catching_signals():
                try:
                    self._control.check()
                    yield self._station
                except InputError:
                    raise
                except BaseException as error:
                    self._close(error)
                    raise
        except KeyboardInterrupt as error:  # one that came after the last wait
            self._close(error)
            raise
        finally:
            self._calls -= 1
            if not self._open.alive:
                self._signals.close()

    def _close(self, error: BaseException | None) -> None:
        """What could not be made safe is added to the error, or is an error itself."""
        if not self._open.detach():
            return
        unsafe: list[str] = []
        try:
            with telling(unsafe.append), Control().catching_signals():
                self._held.__exit__(type(error) if error else None, error, None)
        except BaseException as explained:
            error = explained
            raise
        finally:
            if not self._calls:  # or else that call's handlers are still in place
                self._signals.close()
            if error and unsafe:
                error.add_note("\n".join(unsafe))
        if unsafe and error is None:
            raise InstrumentError("\n".join(unsafe))

    def __repr__(self) -> str:
        return f"<Connection to {self._range.name!r}: {'open' if self._open.alive else 'closed'}>"


def _close_both(held: contextlib.ExitStack, signals: contextlib.ExitStack) -> None:
    with signals:
        held.close()


def _on_signal(reference: "weakref.ref[Connection]", number: int, before: Any) -> None:
    """Makes the range safe between two calls, and then lets the signal take its course."""
    stop = StopRequested()
    if connection := reference():
        connection._control.request_stop()
        if not connection._calls:  # or else another thread is in one, and closes it there
            connection._close(stop)
    if callable(before):
        before(number, None)
    elif before == signal.SIG_DFL:
        raise stop


def connect(file: JobLike, *, dry_run: bool = False) -> Connection:
    """Takes hold of a range, with the same limits, locks and stops as a run. Nothing moves yet.

    Args:
        file: A range file, a job file or a `Job`. A job also sets the sweep that is read.
        dry_run: Whether to use the simulators, on a virtual clock. It needs a job.

    Example:
        >>> with nfrange.connect("range.toml") as rig:
        ...     rig.home()
        ...     rig.move(x="10 mm")
    """
    bench = prepare(file, processing=False).simulate() if dry_run else None
    return Connection(*commission.load_bench(file), bench=bench)


def distance_setter(job: JobLike) -> Callable[[float], None] | None:
    """A function that moves the probe to a distance in metres, if the range has an axis for it."""
    if (name := commission.load_bench(job)[0].distance_axis) is None:
        return None

    def set_distance(distance_m: float) -> None:
        with connect(job) as connection, connection._using() as station:
            commission.set_distance(station, name, distance_m)

    return set_distance


def check(file: JobLike) -> dict[str, Any]:
    """Connects to every instrument of a range, whatever the others do. Nothing moves.

    Args:
        file: A range file, a job file or a `Job`.

    Returns:
        The JSON of `nfrange check`: `instruments`, `axes`, `signal`, `warnings` and `failures`.

    Example:
        >>> assert not nfrange.check("range.toml")["failures"]
    """
    (range_, sweep), control = commission.load_bench(file), Control()
    with (
        control.catching_signals(),
        wiring_for(range_, control, None) as wiring,
        Station(range_, wiring) as station,
    ):
        return commission.check_station(station, sweep)
