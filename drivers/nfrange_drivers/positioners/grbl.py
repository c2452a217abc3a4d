"""Grbl 1.1 and grblHAL, in machine coordinates: millimetres, or degrees on a rotary axis.

Only a reset drops the rest of a move, and a reset also clears a feed hold or a door. So the driver
resets a held controller only if it has just seen, in the same stop, that the hold is its own.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Literal

from nfrange.instruments import (
    AxisSetup,
    DriverOptions,
    InstrumentError,
    Link,
    MotionError,
    Positioner,
    PowerState,
    TransientError,
)
from nfrange_drivers.positioners import common
from nfrange_drivers.positioners.grbl_mark import BOOT_DIGITS, Mark
from nfrange_drivers.positioners.grbl_settings import GrblSettings
from nfrange_drivers.positioners.grbl_wire import (
    HELD_IN_HOMING,
    LETTERS,
    AlarmError,
    GrblWire,
    Status,
)

_STATUS_INTERVAL_S = 0.2  # Grbl's manual asks for no more than five reports a second
_BOOT_S = 3.0  # an Arduino's boot loader ignores the port for a second or two
_IDLE_GRACE_S = 1.0  # Grbl can say Idle just before a queued move starts
_REPORTS_PER_OFFSET = 31
_HARD_LIMIT = 1


class GrblOptions(DriverOptions):
    homing_cycle: tuple[Literal["X", "Y", "Z", "A", "B", "C"], ...] | None = None
    """The axes that `$H` homes, on firmware that does not tell. None infers them from its end."""


class Grbl(Positioner):
    options_model = GrblOptions
    options: GrblOptions
    channels = tuple("XYZ")
    can_home = homes_together = True
    resolution = 0.001
    shared_profile = True

    _wire_class: ClassVar[type[GrblWire]] = GrblWire
    _settings: GrblSettings

    def __init__(self, link: Link, options: DriverOptions, axes: Sequence[AxisSetup]) -> None:
        super().__init__(link, options, axes)
        self._wire = self._wire_class(link)
        self._fault = common.HeldFault()
        self._identity = ""  # empty until this controller has been met
        self._banner_missable = False  # the link has been closed since the mark was checked
        self._mark = Mark()
        self._can_mark = True
        self._marked = False  # whether the controller should be holding the mark now
        self._locked = False  # by an alarm that the caller has been told of, or will be
        self._stopped = False  # by a person, likewise
        self._reset_unseen = False
        self._leaving_switch = False
        self._at: dict[str, float] = {}
        self._targets: dict[str, float] | None = None
        self._surely_over_s = 0.0
        self._homing: Sequence[str] = ()
        self._before_homing = self._mark, self._at
        self._hold_came_last = False  # before homing began
        self._sent = ""
        self._next_status_s = 0.0
        self._idle_since_s: float | None = None

    def connect(self) -> str:
        self._open()
        with self._recovering():
            status = self._first_status()
            if not self._identity:
                status = self._meet(status)
            status = self._halt(status)
            if status.persons_stop and not self._identity:
                raise MotionError(f"{self.link.name}: {status.persons_stop}")
            if status.persons_stop or (status.alarm and self._identity):
                return self._identity  # it may answer no line now
            build = self._wire.command("$I")
            self._settings = self._read_settings("".join(build))
            self._locate()
            self._write_mark()
        version = next((line[5:-1] for line in build if line.startswith("[VER:")), None)
        if version is None:
            raise self.link.garbled(" ".join(build), "[VER:...]")
        self._identity = self._name(version.rstrip(":"), build)
        return self._identity

    def counts_steps(self) -> bool:
        return True

    def cautions(self) -> list[str]:
        return self._settings.cautions()

    def homing_time_s(self, channel: str) -> float | None:
        return self._settings.homing_time_s()

    def power_state(self) -> PowerState:
        with self._recovering():
            self._wire.take_input(self._sent)
        mark = self._mark
        homed = mark.homed.intersection(self.axes)
        return PowerState(
            boot_id=str(mark.boot_id) if mark.boot_id else None,
            homed=True if homed == self.axes.keys() else False if mark.lost else None,
            homed_channels=homed if self._can_mark or mark.lost else None,
        )

    def trust_position(self, channels: Sequence[str]) -> None:
        self._make_ready()
        self._mark = replace(self._mark, homed=self._mark.homed.union(channels), lost=True)
        with self._watching():
            self._write_mark()

    def check_ready(self) -> None:
        self._fault.raise_once()
        with self._watching():
            self._wire.take_input(self._sent)
            if reason := self._locate().persons_stop:
                raise MotionError(reason)

    def start_move(self, targets: Mapping[str, float], speed: float | None = None) -> None:
        # A line sent to a held controller would wait there, and run at the next cycle start.
        self._make_ready()
        if not targets:
            return
        with self._watching():
            words = " ".join(channel + common.fixed(at, 3) for channel, at in targets.items())
            feed, time_s = self._feed(targets, speed)
            self._sent = f"G53 G1 {words} F{common.fixed(60 * feed, 3)}"
            self._follow(dict(targets), time_s)
            # The dwell is answered when the motion ends, which saves polling for it.
            self._wire.send(self._sent, "G4 P0")
            self._wire.wait_for_ok(self._sent, leaving=1)

    def start_homing(self, channels: Sequence[str]) -> None:
        """Runs the firmware's whole homing cycle, whichever channels are named."""
        self.check_ready()
        if self._locked:
            with self._recovering():
                self._reset()
                self._wire.alarm = None  # grblHAL says again that it needs homing
        with self._watching():
            self._hold_came_last = self._is_hold_the_last_button()
        self._before_homing = self._mark, self._at
        self._mark = replace(self._mark, homed=frozenset(), lost=True)
        self._homing, self._leaving_switch, self._sent = tuple(channels), False, "$H"
        self._follow({}, math.inf)
        self._wire.send(self._sent)

    def finished(self) -> bool:
        self._fault.raise_once()
        if self._targets is None:
            return True
        with self._watching():
            owed = self._wire.owed
            try:
                self._wire.take_input(self._sent)
            except InstrumentError:
                if self._homing and self._wire.refused:  # so nothing has moved
                    self._mark, self._targets = self._before_homing[0], None
                raise
            now = self.link.clock.now()
            if self._wire.owed and self._homing:  # `?` goes unanswered meanwhile
                return False
            if now < self._next_status_s and (self._wire.owed or not owed):
                return False
            # A reset answers the dwell with `ok` too, so only a status report shows arrival.
            self._next_status_s = now + _STATUS_INTERVAL_S
            return self._has_arrived(self._targets, self._locate(), now)

    def positions(self) -> dict[str, float]:
        with self._watching():
            self._locate()
        return {channel: self._at[channel] for channel in self.axes}

    def stop(self) -> None:
        with self._recovering():
            was_open = self.link.is_open
            try:
                self._stop()
            except TransientError:
                if self.link.is_open or not was_open:
                    raise
                self._stop()

    def _read_settings(self, build: str) -> GrblSettings:
        return GrblSettings(self.link, build, self._wire.command("$$"), self.axes.values())

    def _name(self, version: str, build: Sequence[str]) -> str:
        return f"{'grblHAL' if '[FIRMWARE:grblHAL]' in build else 'Grbl'} {version}"

    def _open(self) -> None:
        """Reopening the port reboots an Arduino, so an open link is kept."""
        if not self.link.is_open:
            self._banner_missable = True
            self._wire.open()

    def _stop(self) -> None:
        self._open()
        self._wire.catch_up()
        # A hold that gets no answer cannot be told from a person's, so none is sent without need.
        under_way = self._targets is not None and self.link.clock.now() < self._surely_over_s
        deaf = self._homing or self._locked or self._wire.alarm
        status = self._halt(None if under_way and not deaf else self._first_status())
        if status.state == "Idle":
            self._write_mark()

    def _halt(self, status: Status | None) -> Status:
        """End any move, and give the state at rest. With no `status`, the hold goes out at once."""
        if status is not None and status.state == "Home":  # a hold is not heard
            self._reset()
            status = self._locate()
        holds = (
            status is None
            or status.state == "Run"
            or not (status.alarm or status.persons_stop or self._is_done(status))
        )
        before = status
        try:
            before = self._wire.hold() if holds or status is None else status
            at_rest = self._wait_for_rest()
        except TransientError:
            self._wire.hold_in_doubt |= holds and not (
                self._stopped or (before and before.persons_stop)
            )
            raise
        newly_pressed = "H" in at_rest.pins and "H" not in before.pins
        own = at_rest.state == "Hold:0" and not (before.persons_stop or newly_pressed)
        resets = holds and (own or not (at_rest.alarm or at_rest.persons_stop))
        if at_rest.state == "Idle" and not resets and (self._marked or not self._identity):
            self._read_mark()
        elif self._banner_missable and not any((at_rest.position or {}).values()):
            # With no mark to read, a restart shows only by its banner or by the zeroed axes.
            self._wire.restarted |= self._targets is not None or any(self._at.values())
        self._banner_missable, self._targets, self._homing = False, None, ()
        if resets:
            self._reset()
        status = self._locate()
        if resets and at_rest.position and self._identity and self._off(at_rest.position):
            self._wire.restarted = True
        return status

    def _is_done(self, status: Status) -> bool:
        """Whether it is idle with nothing to come. It may say Idle just before a move starts."""
        if status.state != "Idle" or not self._targets:
            return status.state == "Idle"
        self._at = status.position or self._at
        return status.position is not None and not self._off(self._targets)

    def _off(self, positions: Mapping[str, float]) -> list[str]:
        """The axes that were last read more than a step away from these positions."""
        return [
            channel
            for channel in self.axes
            if channel in positions
            and abs(self._at[channel] - positions[channel]) > self._settings.step(channel) + 0.002
        ]

    def _wait_for_rest(self) -> Status:
        reports: list[Status] = []

        def at_rest() -> bool:
            self._wire.settle()
            reports.append(self._first_status() if self._wire.alarm else self._wire.status())
            return not reports[-1].moving

        common.wait_for_rest(self.link, self.axes.values(), at_rest, common.QUIET_S)
        return reports[-1]

    def _reset(self) -> None:
        self._marked = False
        self._wire.reset()
        self._homing = ()

    def _first_status(self) -> Status:
        """A status report from a controller that may be booting, homing, or deaf after an alarm."""
        deadline = self.link.clock.now() + max(self.link.timeout_s, _BOOT_S)
        while True:
            try:
                return self._wire.status(timeout_s=0.2 if self._homing else 0.5)
            except TransientError:
                if not self.link.is_open:
                    raise
                if self._wire.alarm or self._locked or self._homing:
                    break
                if self.link.clock.now() > deadline:
                    if self._identity:  # a reset could clear a hold, if the fault is the link's
                        raise
                    self._reset_unseen = True
                    break
        self._reset()
        return self._wire.status()

    def _meet(self, status: Status) -> Status:
        """Deal with what was left from before this driver's time."""
        unseen, self._reset_unseen = self._reset_unseen, False
        if unseen and not status.alarm:  # an alarm would have explained the silence
            raise MotionError(
                f"{self.link.name}: answered only after a reset, which also clears a feed hold. "
                "Make sure that nobody had stopped it, and try again"
            )
        # A dead process's last move may end: the reset that stops it would erase the mark.
        longest_s = max((axis.maximum - axis.minimum) / axis.speed for axis in self.axes.values())
        deadline = self.link.clock.now() + longest_s + self.link.timeout_s
        while status.moving and self.link.clock.now() < deadline:
            self.link.clock.sleep(_STATUS_INTERVAL_S)
            status = self._wire.status()
        if status.alarm and not status.persons_stop:
            self._wire.alarm = self._wire.alarm or MotionError("the controller is in alarm")
            self._reset()  # which leaves it locked, but answering
            status = self._wire.status()
        return status

    def _locate(self) -> Status:
        """Read the position. An alarm or a person's stop is a fault when it is first seen."""
        for _ in range(_REPORTS_PER_OFFSET):
            if (status := self._wire.status()).position is not None:
                break
        # On first contact, the check of the settings says better that an axis is missing.
        if status.position is None or (self._identity and self.axes.keys() - status.position):
            raise self.link.garbled(repr(status), f"machine positions of {', '.join(self.axes)}")
        self._at = status.position
        reason, was_stopped = status.persons_stop, self._stopped
        self._stopped = reason is not None
        if status.alarm and not self._locked:
            self._wire.alarm = self._wire.alarm or MotionError(
                reason or "the controller is in alarm"
            )
            if self._wire.strict:
                raise self._wire.alarm
        elif reason and not was_stopped:
            if self._wire.strict:
                raise MotionError(reason)
            if self._identity:
                self._fault.hold(MotionError(reason))
        return status

    def _has_arrived(self, targets: Mapping[str, float], status: Status, now: float) -> bool:
        if status.persons_stop or status.alarm:
            raise MotionError(status.persons_stop or "the controller is in alarm")
        if status.state != "Idle":
            self._idle_since_s = None
            return False
        short = self._off(targets)
        if not short and not self._wire.owed:
            self._targets, self._leaving_switch = None, False
            if self._homing:
                self._end_homing()
            return True
        if self._idle_since_s is None:
            self._idle_since_s = now
        if self._wire.owed and now > self._idle_since_s + self.link.timeout_s:
            raise TransientError(f"{self.link.name}: is idle, and never answered 'G4 P0'")
        if not self._wire.owed and now > self._idle_since_s + _IDLE_GRACE_S:
            raise MotionError("the controller went idle short of the target", short[0])
        return False

    def _end_homing(self) -> None:
        """An axis outside the cycle neither moves nor gives an error, and keeps its count."""
        (mark, origin), named = self._before_homing, self._homing
        cycle = self._settings.homing_cycle or self.options.homing_cycle
        at_pull_off = self.axes.keys() - self._off(
            dict.fromkeys(self.axes, -self._settings.pull_off)
        )
        inferred = {*self._off(origin), *(at_pull_off if self._settings.pull_off else ())}
        homed = mark.homed.union(inferred if cycle is None else cycle)
        self._homing, self._locked = (), False
        self._mark = replace(mark, homed=homed, lost=mark.lost or bool(homed))
        self._write_mark()
        if not self._hold_came_last and self._is_hold_the_last_button():
            raise MotionError(f"{HELD_IN_HOMING}. The homing has ended")
        if left := [self.axes[channel].name for channel in named if channel not in homed]:
            unsure = (
                "; or, if it is in the cycle, list the cycle's channels in the controller's option "
                "homing_cycle"
            )
            raise InstrumentError(
                f"{self.link.name}: {left[0]} is not homed, since "
                f"{'it is outside' if cycle else 'its reading was not changed by'} the homing "
                "cycle. Set it by hand to where it reads, and then use `nfrange home "
                f"--trust-position` on {left[0]}{unsure if cycle is None else ''}"
            )

    def _is_hold_the_last_button(self) -> bool:
        """The firmware drops a feed hold during homing, and only grblHAL keeps a trace of it."""
        return self._identity.startswith("grblHAL") and "H" in self._wire.last_buttons()

    def _feed(self, targets: Mapping[str, float], speed: float | None) -> tuple[float, float]:
        """The speed along the line at which no axis exceeds its own, and the time at that speed."""
        distances = {channel: abs(at - self._at[channel]) for channel, at in targets.items()}
        time_s = max(d / (speed or self.axes[c].speed) for c, d in distances.items())
        if not time_s:
            return speed or min(self.axes[channel].speed for channel in targets), 0.0
        return math.hypot(*distances.values()) / time_s, time_s

    def _follow(self, targets: dict[str, float], time_s: float) -> None:
        now = self.link.clock.now()
        ramp_s = max(axis.speed / axis.acceleration for axis in self.axes.values())
        self._targets = targets
        self._surely_over_s = now + 2 * (time_s + ramp_s) + _IDLE_GRACE_S
        self._idle_since_s = None
        self._next_status_s = now + _STATUS_INTERVAL_S

    def _make_ready(self) -> None:
        """After an alarm, allow a move off a limit switch. The position still counts as lost."""
        self.check_ready()
        if not self._locked:
            return
        with self._recovering():
            self._reset()
            self._wire.alarm = None  # grblHAL says again that it needs homing
            self._wire.command("$X")
            self._locked = False
            self._leaving_switch = not self.axes.keys().isdisjoint(self._locate().pins)
            self._write_mark()
        self._fault.raise_once()

    def _read_mark(self) -> None:
        found = Mark.from_modes(" ".join(self._wire.command("$G")))
        if not self._identity:
            self._mark = found
        elif found.boot_id != self._mark.boot_id:
            self._wire.restarted = True

    def _write_mark(self) -> None:
        """Set the modes and the mark, both of which a reset clears."""
        self._account()
        if self._locked:  # it takes no G-code now
            return
        self._wire.command("G21 G90 G94")
        mark = replace(self._mark, boot_id=self._mark.boot_id or common.new_boot_id(BOOT_DIGITS))
        self._marked = False
        self._wire.command(f"M5 S{mark.spindle_speed}")
        # A build with no variable spindle does not report it.
        self._can_mark = Mark.from_modes(" ".join(self._wire.command("$G"))).boot_id == mark.boot_id
        self._mark = mark if self._can_mark else replace(mark, boot_id=None)
        self._marked, self._banner_missable = self._can_mark, False

    def _account(self) -> None:
        """Turn a banner or an alarm into state, and into a fault that is yet to be raised."""
        if self._wire.alarm:
            self._locked, self._mark = True, Mark(self._mark.boot_id, lost=True)
            if self._identity:
                self._fault.hold(self._wire.alarm)
        if self._wire.restarted and self._identity:
            self._mark, self._marked = Mark(lost=True), False
            self._fault.hold(MotionError(common.RESTARTED))
        self._wire.alarm, self._wire.restarted = None, False

    @contextlib.contextmanager
    def _recovering(self) -> Iterator[None]:
        strict, self._wire.strict = self._wire.strict, False
        try:
            yield
        finally:
            self._wire.strict = strict
            self._account()

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        self._wire.strict = True
        try:
            yield
        except InstrumentError as error:
            if isinstance(error, MotionError):
                self._account()
                self._fault = common.HeldFault()  # this error tells it
            if not self._wire.owed:
                self._homing = ()
            if isinstance(error, AlarmError) and error.code == _HARD_LIMIT and self._leaving_switch:
                raise MotionError(
                    f"{error}. Grbl also raises that as a switch opens, so the axis may be off it "
                    "now: home it, or jog it again"
                ) from error
            raise
        finally:
            self._wire.strict = False


class GrblHal(Grbl):
    channels = tuple(LETTERS)
