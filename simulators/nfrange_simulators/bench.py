"""A whole simulated range: the range file's instruments, wired to a chamber."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfrange.config.job import JobTables
from nfrange.config.range import Range, Recall
from nfrange.data.pattern import Pattern
from nfrange.errors import InputError
from nfrange.geometry import GEOMETRIES
from nfrange.instruments.driver import load
from nfrange.physics import ComplexArray, FloatArray
from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.chamber.chamber import Chamber
from nfrange_simulators.chamber.electronics import Electronics
from nfrange_simulators.chamber.mishaps import CHAMBER_FAULTS, Mishaps, has_passed, schedule
from nfrange_simulators.device import Device
from nfrange_simulators.faults import Faults
from nfrange_simulators.timeline import Timeline

_TOUCHING_M = 0.005
_REFLECTION = re.compile(r"(?i)S(\d)\1")


class SimulatedRange:
    """`duration_s` is the scan's planned length, over which drift and seeded faults are spread.

    A resumed run gives the time at which it goes on as `start_s`.
    """

    def __init__(
        self,
        job: JobTables,
        range_: Range,
        probe: str | Pattern,
        *,
        start_s: float = 0.0,
        duration_s: float,
    ) -> None:
        _check(job, range_)
        classes = _device_classes(range_)
        known = {name: cls.fault_names for name, cls in classes.items()}
        planned = schedule(job.simulation, known | {"chamber": CHAMBER_FAULTS}, duration_s)
        self.timeline = timeline = Timeline(start_s)
        self.faults = {
            device: Faults(timeline, [(f.name, t) for f, t in own if not has_passed(t, start_s)])
            for device, own in planned.items()
        }
        self._range = range_
        self._scan_axes = [axis.name for axis in GEOMETRIES[job.scan.geometry].axes]
        self._job, self._probe = job, probe
        self._chamber = Chamber(job, probe)
        self._chamber_at = lru_cache(4)(self._build_chamber)
        self._state: Mapping[str, object] = {}
        self._electronics = Electronics(job, range_.dual_port, start_s, duration_s)
        self._mishaps = Mishaps(planned["chamber"], self.faults["chamber"], start_s)
        self._pad_db: float | None = None
        self._mount_deg = 0.0
        self.warnings = self._chamber.warnings

        backlash = dict(job.simulation.backlash)
        starts = {range_.distance_axis: job.scan.distance_m}  # as an operator would leave it
        self.axes = {
            name: SimulatedAxis(
                timeline,
                self.faults[axis.controller],
                axis,
                backlash[name],
                start_at=starts.get(name),
            )
            for name, axis in range_.axes.present().items()
        }
        self.devices: dict[str, Device] = {}
        for name in range_.controllers:
            axes = {axis.channel: self.axes[key] for key, axis in range_.axes_of(name).items()}
            self.devices[name] = classes[name](timeline, self.faults[name], axes)
        hardware = range_.receiver.without_extenders()
        if (overhead_s := job.simulation.point_overhead_s) is None:
            overhead_s = getattr(classes["receiver"], "retune_s", hardware.point_overhead_s)
        hardware = hardware.model_copy(update={"point_overhead_s": overhead_s})
        receiver = classes["receiver"](timeline, self.faults["receiver"], hardware, self.signal)
        _set_up_as_the_lab(receiver, job, range_)
        self.devices["receiver"] = receiver
        source: Any = self.devices.get(range_.receiver.trigger_from or "")
        if hasattr(source, "compare_output") and hasattr(receiver, "trigger"):
            source.compare_output = receiver.trigger

    def true_far_field(
        self, frequency_hz: float, theta_deg: ArrayLike, phi_deg: ArrayLike
    ) -> tuple[ComplexArray, ComplexArray]:
        """E_θ and E_φ of the antenna in its present state, with |F|² the gain."""
        return self._chamber.true_far_field(frequency_hz, theta_deg, phi_deg)

    def true_directivity_dbi(self, frequency_hz: float) -> float:
        return self._chamber.true_directivity_dbi(frequency_hz)

    def select_state(self, state: Mapping[str, object]) -> None:
        """Steer the antenna to the state's `theta_deg` and `phi_deg`. Other keys are ignored."""
        self._chamber.select_state(state)
        self._state = state

    def connect_through(self, loss_db: float | None) -> None:
        """Join the cables through a pad in place of the antennas. None puts the antennas back."""
        self._pad_db = loss_db

    def face_stronger_polarisation(self, frequency_hz: float) -> None:
        """Turn the probe in its mount by 90°, as an operator would, if it then reads more."""
        now_s = np.full(2, self.timeline.now)
        first, second = (self.axes[name].true_position(now_s) for name in self._scan_axes)
        chi_deg = np.array([0.0, 90.0])
        levels = np.abs(self._chamber.s21(np.full(2, frequency_hz), first, second, chi_deg))
        self._mount_deg = float(chi_deg[np.argmax(levels)])

    def signal(
        self,
        time_s: FloatArray,
        frequency_hz: FloatArray,
        parameter: str,
        power_dbm: float | None,
        if_bandwidth_hz: float,
    ) -> ComplexArray:
        """The receiver's `Signal`."""
        electronics, dual_port = self._electronics, self._range.dual_port
        frequency_hz = frequency_hz * self._range.receiver.multiplier
        if power_dbm is None:
            return electronics.noise(len(time_s), self._range.receiver.power_dbm, if_bandwidth_hz)
        if _REFLECTION.fullmatch(parameter):
            noise = electronics.noise(len(time_s), power_dbm, if_bandwidth_hz)
            return electronics.reflection + noise
        second_port = dual_port is not None and _same(parameter, dual_port.parameters[1])
        if self._pad_db is not None:
            s21 = np.full(len(time_s), electronics.through_pad(self._pad_db))
        else:
            first, second = (self.axes[name].true_position(time_s) for name in self._scan_axes)
            chi = self.axes.get("chi")
            chi_deg = chi.true_position(time_s) if chi else np.zeros(len(time_s))
            chi_deg = chi_deg + self._mount_deg + 90 * second_port
            chamber = self._chamber_now(time_s)
            chamber.select_state(self._state_of(parameter))
            s21 = chamber.s21(frequency_hz, first, second, chi_deg)
            chamber.select_state(self._state)
            s21 = electronics.between_antennas(s21, frequency_hz, first, second)
        if second_port:
            s21 = s21 * electronics.second_channel(frequency_hz)
        s21 = self._mishaps.apply(s21, time_s)
        return electronics.read(s21, time_s, frequency_hz, power_dbm, if_bandwidth_hz)

    def _state_of(self, parameter: str) -> Mapping[str, object]:
        """Each port of a multi-port antenna has a beam of its own."""
        for number, port in enumerate(self._job.ports):
            if self._job.beams and _same(parameter, port):
                return self._job.beams.states[number]
        return self._state

    def _chamber_now(self, time_s: FloatArray) -> Chamber:
        """At the distance that its axis had at the last of these times."""
        if (name := self._range.distance_axis) is None or not len(time_s):
            return self._chamber
        return self._chamber_at(round(float(self.axes[name].true_position(time_s[-1:])[0]), 7))

    def _build_chamber(self, distance_m: float) -> Chamber:
        job = self._job
        if abs(distance_m - job.scan.distance_m) < 1e-7:
            return self._chamber
        reach_m, _ = GEOMETRIES[job.scan.geometry].reach_m(job.antenna.size, job.antenna.front_m)
        scan = job.scan.model_copy(update={"distance_m": max(distance_m, reach_m + _TOUCHING_M)})
        return Chamber(job.model_copy(update={"scan": scan}), self._probe)


def _set_up_as_the_lab(receiver: Any, job: JobTables, range_: Range) -> None:
    """An analyser that is to be kept or recalled has no traces yet but those that it is given."""
    setup = job.receiver.setup or range_.receiver.setup
    empty = getattr(receiver, "without_traces", "")
    if isinstance(setup, Recall):
        receiver.saved_states = {setup.recall: empty}
    elif setup == "keep" and empty:
        receiver.perform(empty)


def _same(parameter: str, other: str) -> bool:
    return parameter.replace(" ", "").upper() == other.replace(" ", "").upper()


def _device_classes(range_: Range) -> dict[str, Any]:
    classes, problems = {}, []
    for name, instrument in [*range_.controllers.items(), ("receiver", range_.receiver)]:
        try:
            classes[name] = load("simulators", instrument.driver)
        except ValueError as error:
            problems.append(
                f"{name} cannot be simulated, since its driver has no simulator: {error}"
            )
    if problems:
        raise InputError(*problems)
    return classes


def _check(job: JobTables, range_: Range) -> None:
    axes = range_.axes.present()
    problems = [
        f'A controller named "{name}" cannot be told from the simulated {name}. Rename it'
        for name in ("receiver", "chamber")
        if name in range_.controllers
    ]
    problems += [
        f"A {job.scan.geometry} scan needs the axis {axis.name}. Add it to the range file"
        for axis in GEOMETRIES[job.scan.geometry].axes
        if axis.name not in axes
    ]
    problems += [
        f"simulation.backlash.{name}: the range has no such axis. Use {', '.join(axes)}"
        for name, play in job.simulation.backlash
        if play and name not in axes
    ]
    if job.simulation.channel_imbalance and range_.dual_port is None:
        problems.append(
            "simulation.channel_imbalance: the range has no dual-port probe. "
            "Remove the key, or add [dual_port] to the range file"
        )
    if problems:
        raise InputError(*problems)
