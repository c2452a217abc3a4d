"""The contracts of Receiver and TriggeredReceiver."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nfrange.config.range import Range
from nfrange.conformance.trial import DriverTrial, expect, expect_error
from nfrange.errors import TransientError
from nfrange.instruments import Clock, Port, Receiver, Sweep, TriggeredReceiver
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning.sweep import compare_read_back, default_sweep

# Well above the rounding of six digits or of integer waves, and well below any change made here.
_TOLERANCE = 1e-3
_ROW = 4


class KnownSignal:
    """A simulated receiver's input: unlike at each frequency and port, and after each change."""

    def __init__(self, range_: Range) -> None:
        self.changes_s: list[float] = []
        self.settings: tuple[float | None, float] = (None, math.nan)
        """The power and the bandwidth of the last reading."""

        self._top_hz = range_.receiver.max_frequency_hz
        self._second = range_.dual_port.parameters[1] if range_.dual_port else ""

    def __call__(
        self,
        time_s: FloatArray,
        frequency_hz: FloatArray,
        parameter: str,
        power_dbm: float | None,
        if_bandwidth_hz: float,
    ) -> ComplexArray:
        self.settings = power_dbm, if_bandwidth_hz
        values = self.value(np.searchsorted(self.changes_s, time_s), frequency_hz, parameter)
        return values * (power_dbm is not None)

    def value(self, changes: Any, frequency_hz: FloatArray, parameter: str) -> ComplexArray:
        size = 0.2 if parameter.replace(" ", "") == self._second.replace(" ", "") else 0.1
        size = 0.5 if re.fullmatch(r"S(\d)\1", parameter) else size
        phase = 0.4 + 0.7 * changes + 5 * frequency_hz / self._top_hz
        return np.asarray(size * np.exp(1j * phase), np.complex128)


class ReceiverTrial(DriverTrial):
    driver: Receiver

    def __init__(
        self,
        range_: Range,
        band_hz: tuple[float, float],
        clock: Clock,
        open_port: Callable[[], Port],
        simulator: Any = None,
        source: KnownSignal | None = None,
    ) -> None:
        self.hardware = hardware = range_.receiver
        super().__init__(hardware, clock, open_port)
        self.driver = hardware.driver_class(self.link, hardware.options)
        self.driver.max_power_dbm = hardware.max_power_dbm
        self.simulator = simulator
        self.source = source
        low, step = math.ceil(band_hz[0]), (band_hz[1] - math.ceil(band_hz[0])) // 2
        self.asked = default_sweep(range_, (float(low), low + step, low + 2 * step))
        self.sweep = self.asked
        self._last: ComplexArray = np.empty(0, np.complex128)

    @property
    def patience_s(self) -> float:
        return super().patience_s + 40 * self.asked.duration_s * self.asked.averages

    def prepare(self) -> None:
        self.configure(self.asked)

    def reading(self) -> Callable[[], object]:
        return self.driver.measure

    def prove_working(self) -> None:
        change = self.change()
        values = self.driver.measure()
        self.expect_values(values[np.newaxis], [change], "measure()")
        expect(not np.array_equal(values, self._last), "measure() gave the same values twice")
        self._last = values.copy()

    def make_safe(self) -> None:
        self.driver.rf_off()

    def configure(self, asked: Sweep) -> None:
        self.sweep = got = self.driver.configure(asked)
        compare_read_back(asked, got, self.hardware)
        expect(got.parameters == asked.parameters, f"configure() gave {got.parameters}")
        expect(0 < got.duration_s < math.inf, f"configure() gave a sweep of {got.duration_s} s")

    def variants(self) -> list[Sweep]:
        """One frequency, uneven ones, and all three: those of them that the driver accepts."""
        low, middle, high = self.asked.frequency_hz
        lists = ((middle,), (low, (low + middle) // 2, high), (low, middle, high))
        sweeps = [replace(self.asked, frequency_hz=each) for each in lists]
        return [sweep for sweep in sweeps if not self.driver.refusals(sweep, self.driver.options)]

    def change(self) -> int:
        """Change a simulator's input from now on, and return the number of changes so far."""
        if self.source is None:
            return 0
        self.source.changes_s.append(self.clock.now())
        return len(self.source.changes_s)

    def expect_values(self, values: ComplexArray, changes: list[int], what: str) -> None:
        """`values` has one sweep for each of `changes`."""
        frequency_hz, parameters = np.array(self.sweep.frequency_hz), self.sweep.parameters
        shape = (len(changes), len(parameters), len(frequency_hz))
        expect(values.shape == shape, f"{what} gave {values.shape[1:]} a sweep, not {shape[1:]}")
        expect(np.iscomplexobj(values) and np.isfinite(values).all(), f"{what} gave {values}")
        if source := self.source:
            true = [[source.value(n, frequency_hz, name) for name in parameters] for n in changes]
            expect(
                np.allclose(values, true, rtol=_TOLERANCE, atol=0),
                f"{what} gave {values.ravel()} for {np.ravel(true)}: stale, conjugated or shifted",
            )


class IdleReceiverTrial(DriverTrial):
    """For a receiver that is only to be connected to, and left as it is."""

    def __init__(self, range_: Range, clock: Clock, open_port: Callable[[], Port]) -> None:
        super().__init__(range_.receiver, clock, open_port)
        self.driver = range_.receiver.driver_class(self.link, range_.receiver.options)

    def prepare(self) -> None:
        return

    def reading(self) -> Callable[[], object]:
        return self.driver.connect

    def prove_working(self) -> None:
        """`reconnect` has compared its identity."""

    def make_safe(self) -> None:
        return


def read_back(trial: ReceiverTrial) -> None:
    """A bandwidth that few instruments have, so that one which is only echoed shows."""
    trial.configure(replace(trial.asked, if_bandwidth_hz=1.234 * trial.hardware.if_bandwidth_hz))
    trial.prove_working()
    if trial.source:
        reported = trial.sweep.power_dbm, trial.sweep.if_bandwidth_hz
        for told, true in zip(reported, trial.source.settings, strict=True):
            expect(
                told is None or math.isclose(told, true or 0, rel_tol=_TOLERANCE, abs_tol=0.01),
                f"configure() reported {told} where the instrument uses {true}",
            )


def frequency_lists(trial: ReceiverTrial) -> None:
    for sweep in trial.variants():
        trial.configure(sweep)
        trial.prove_working()


def fresh_data(trial: ReceiverTrial) -> None:
    for averages in (1, 3):
        trial.configure(replace(trial.asked, averages=averages))
        # An instrument that sweeps freely is caught at several places in its sweep.
        for sweeps in (0.0, 0.4, 2.7):
            trial.clock.sleep(sweeps * trial.sweep.duration_s)
            trial.prove_working()


def rf_off(trial: ReceiverTrial) -> None:
    """With a reply outstanding."""
    trial.expect_transient("late", trial.driver.measure, "measure")
    is_off = trial.driver.rf_off()
    expect(isinstance(is_off, bool), f"rf_off() must give True or False, not {is_off!r}")
    if is_off and trial.simulator:
        expect(not trial.simulator.rf_on, "rf_off() gave True, and RF is still on")
    trial.reconnect()
    trial.prove_working()


def row_without_pulses(trial: ReceiverTrial) -> None:
    driver = _triggered(trial)
    for _ in _row_variants(trial):
        driver.arm_row(_ROW)
        trial.clock.sleep(2 * _ROW * trial.sweep.duration_s)
        expect(not driver.row_complete(), "row_complete() is True before any pulse")
        expect_error(TransientError, driver.read_row, "read_row() of an empty row")
        trial.prove_working()


def triggered_rows(trial: ReceiverTrial) -> None:
    """A row that lacks its last pulse, two whole ones, and then a single sweep."""
    driver = _triggered(trial)
    for sweep in _row_variants(trial):
        per_sweep = driver.pulses_per_sweep(sweep, driver.options)
        for sweeps, missing in ((_ROW, 1), (_ROW, 0), (_ROW + 1, 0)):
            driver.arm_row(sweeps)
            changes = []
            for pulse in range(sweeps * per_sweep - missing):
                if pulse % per_sweep == 0:
                    changes.append(trial.change())
                trial.simulator.trigger()
                trial.clock.sleep(2 * (trial.sweep.duration_s + trial.hardware.sweep_overhead_s))
            complete = driver.row_complete()
            expect(complete != missing, f"row_complete() is {complete}, {missing} pulse short")
            if missing:
                expect_error(TransientError, driver.read_row, "read_row() of a short row")
            else:
                trial.expect_values(driver.read_row(), changes, "read_row()")
        trial.prove_working()


def _triggered(trial: ReceiverTrial) -> TriggeredReceiver:
    assert isinstance(trial.driver, TriggeredReceiver)
    return trial.driver


def _row_variants(trial: ReceiverTrial) -> Iterator[Sweep]:
    """Each sweep of which the driver can store a row, set up in turn."""
    driver = _triggered(trial)
    sweeps = [replace(sweep, averages=1) for sweep in trial.variants()]
    sweeps = [sweep for sweep in sweeps if not driver.row_refusals(sweep, _ROW + 1, driver.options)]
    expect(sweeps, f"row_refusals() refuses every row of {_ROW + 1} sweeps")
    for sweep in sweeps:
        trial.configure(sweep)
        yield sweep
