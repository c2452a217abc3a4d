"""Grbl 1.1h and grblHAL: the serial protocol, the alarms and the `$` commands."""

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar

from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.positioners.controller import LINK_FAULTS, Controller
from nfrange_simulators.positioners.gcode import (
    MM_PER_INCH,
    NUMBER,
    Dwell,
    Interpreter,
    Move,
    Refused,
)
from nfrange_simulators.positioners.grbl_planner import Planner
from nfrange_simulators.positioners.grbl_reports import Reports
from nfrange_simulators.positioners.grbl_settings import (
    AUTO_REPORT,
    DOOR_OPTIONS,
    HARD_LIMITS,
    HOMING,
    PULL_OFF,
    REPORT_INCHES,
    SEEK_RATE,
    SOFT_LIMITS,
    TRAVEL,
    Settings,
)
from nfrange_simulators.timeline import Event, Timeline

_REAL_TIME = re.compile(r"([?!~\x18\x80-\xff])")
_IGNORED = re.compile(r"\([^)]*\)?|;.*|[\x00-\x20/]")
_PARSE_S = 5e-4
_HESITATION_S = 0.3
_ALARM_DELAY_S = 0.5
_SWITCH_DIFFERENTIAL = 0.2
"""How far a closed limit switch must be left before it opens, in mm."""

_SEARCH = 1.5
"""How far homing looks for a switch, as a multiple of the travel."""

_SAG = 0.02
"""How far an unpowered axis falls, as a fraction of its travel."""

_HARD_LIMIT, _SOFT_LIMIT, _RESET_IN_MOTION, _RESET_IN_HOMING = 1, 2, 3, 6
_DOOR_IN_HOMING, _NO_HOME = 7, 9
_EMERGENCY_STOP, _HOMING_REQUIRED, _MOTOR_FAULT = 10, 11, 17


class Grbl(Controller):
    transport = "serial"
    hal: ClassVar[bool] = False
    letters: ClassVar[str] = "XYZ"
    move_faults: ClassVar[tuple[str, ...]] = ("limit", "stall", "emergency-stop")
    undetectable_faults = ("stall",)
    fault_names: ClassVar[tuple[str, ...]] = (
        *LINK_FAULTS,
        *move_faults,
        "feed-hold",
        "door",
        "controller-reset",
        "false-idle",
        "reset-on-open",
        "axis-falls",
        "jog-survives-cancel",
        "false-alarm",
        "homing-fails",
    )

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults, axes)
        letters = self.letters
        self.check_channels(tuple(letters))
        letters = letters[: max(letters.index(letter) for letter in ("Z", *axes)) + 1]
        motors = {a: axes.get(a) or self.spare_axis(-100, 100, 500 / 60) for a in letters}
        for axis in motors.values():
            axis.on_limit = lambda _: self._hard_limit()
        self._settings = Settings(motors, self.hal)
        self._gcode = Interpreter(letters, self.hal)
        self._planner = Planner(timeline, motors, self._settings, self._move_starts, self._work)
        self._reports = Reports(self._gcode, self._planner, self._settings, self.hal)
        self._connection = Connection(timeline)
        self._connection.close()
        self._alarm = 0
        self._homed = True
        self._door_open = self._emergency_stop = self._hold_is_down = False
        self._last_event = ""
        self._deaf_until_s = -math.inf
        self._auto_report: Event | None = None
        self.homing_cycle = list(axes)
        """The axes that Grbl 1.1 was built to home. grblHAL has settings for this."""

        self._start_afresh()
        for button in ("feed-hold", "door"):
            faults.on(button, partial(self.press_for_a_while, button))
        faults.on("controller-reset", self._power_cycle)
        faults.on("false-alarm", lambda: self._freeze(_HARD_LIMIT))

    def _start_afresh(self) -> None:
        self._input = self._last_end = ""
        self._last_error = 0
        self._frozen = self._homing = self._resynchronise = False
        self._door_hold = False
        self._ok_when: Callable[[], bool] | None = None
        self._gcode.reset(self._planner.position())
        self._reports.reset()

    def press(self, button: str) -> None:
        """A "feed-hold-switch" stays down until it is released. Only its closing is acted on."""
        if button in ("feed-hold", "feed-hold-switch"):
            self._hold_is_down |= button == "feed-hold-switch"
            self._last_event = "H"
            self._real_time("!")
        elif button == "door":
            self._door_open, self._last_event = True, "D"
            self._heed_door()
        elif self.hal:
            self._emergency_stop = True
            self._freeze(_EMERGENCY_STOP)
        else:
            self._reset()  # Grbl 1.1 has only its reset pin for an emergency stop.

    def release(self) -> None:
        self._door_open = self._emergency_stop = self._hold_is_down = False

    def carry_on(self) -> None:
        self.release()
        self._last_event = "S"
        self._real_time("~")

    def _heed_door(self) -> None:
        if self._homing:
            self._stop_dead()
            self._sound(_DOOR_IN_HOMING)
            self._reset()
        elif not (self._alarm or (self._state == "Idle" and self._settings.flag(DOOR_OPTIONS))):
            self._announce("[MSG:Check Door]")
            self._planner.hold()
            self._door_hold = True

    def connect(self) -> Connection:
        self._connection = super().connect()
        falls = self.faults.strikes("axis-falls")
        if falls or self.faults.strikes("reset-on-open"):
            self._power_cycle()
        if falls:
            axis = self.axes[max(self.axes)]
            low, high = axis.travel
            drop = min(_SAG * (high - low), axis.position - axis.home - low)
            axis.move_to(-drop, math.inf, 1e6 * axis.acceleration)
            axis.during_move(axis.end_s, axis.lose_reference)
        return self._connection

    def receive(self, connection: Connection, data: bytes) -> None:
        self._connection = connection
        text = data.decode("latin-1")
        if not self.hal:  # of two that come together, Grbl 1.1 attends to the report first
            text = text.replace("!?", "?!")
        for index, part in enumerate(_REAL_TIME.split(text)):
            if part == "\x18":
                self._reset()
                return  # What came right behind it is flushed with the receive buffer.
            if index % 2:
                self._real_time(part)
            elif part:
                self._take(part)

    def _take(self, text: str) -> None:
        self._input += text
        if self._blocked:
            self._input = self._input[: self._reports.receive_bytes - 1]
        elif text.startswith("$J=") and self.faults.strikes("jog-survives-cancel"):
            self.timeline.call_later(_HESITATION_S, self._work)
        elif self.hal:
            self._work()
        else:
            # Grbl 1.1 was recorded acting on a real-time byte before the line in front of it.
            self.timeline.call_later(_PARSE_S, self._work)

    def _real_time(self, byte: str) -> None:
        planner, state = self._planner, self._state
        if byte == "?" or (self.hal and byte in "\x80\x87"):
            if self.hal or not (self._frozen or self._homing):
                self._answer(self._status(full=byte == "\x87"))
        elif state == "Jog" and byte in "!\x85":
            planner.cancel_jog()
            self._resynchronise = True
        elif byte == "!" and state in ("Idle", "Run"):
            planner.hold()
        elif byte == "~" and state in ("Hold:0", "Door:0"):
            self._announce(*["[MSG:]"] * self.hal)
            self._door_hold = False
            planner.resume()

    def _status(self, full: bool = False) -> str:
        state = self._state + (f":{self._alarm}" if full and self._alarm else "")
        inputs = "H" * self._hold_is_down + "D" * self._door_open + "E" * self._emergency_stop
        return self._reports.status(state, len(self._input), inputs, self._homed, full)

    def _report_unasked(self) -> None:
        if interval_ms := self._settings.value(AUTO_REPORT):
            self._announce(self._status())
            self._auto_report = self.timeline.call_later(interval_ms / 1000, self._report_unasked)

    @property
    def _state(self) -> str:
        planner = self._planner
        if self._homing:
            return "Home"
        if self._alarm:
            return "Alarm"
        if self._door_hold:
            return f"Door:{2 if planner.moving else int(self._door_open)}"
        if planner.held:
            return f"Hold:{planner.moving:d}"
        if planner.queue and planner.queue[0].jog:
            return "Jog"
        return "Run" if planner.queue and planner.moving else "Idle"

    @property
    def _blocked(self) -> bool:
        return self._ok_when is not None or self._planner.held or (self._frozen and not self.hal)

    def _answer(self, *lines: str) -> None:
        self.reply(self._connection, "".join(f"{line}\r\n" for line in lines))

    def _announce(self, *lines: str) -> None:
        self._connection.send("".join(f"{line}\r\n" for line in lines).encode("ascii"))

    def _work(self) -> None:
        if self._ok_when is not None and not self._frozen and self._ok_when():
            self._ok_when = None
            self._answer("ok")
        while not self._blocked and (end := re.search(r"[\r\n]", self._input)):
            line, self._input = self._input[: end.start()], self._input[end.end() :]
            second_half = self.hal and not line and self._last_end not in ("", end[0])
            self._last_end = "" if second_half else end[0]
            if not second_half:
                self._run_line(self._cleaned(line))

    def _cleaned(self, line: str) -> str:
        return _IGNORED.sub("", line).upper()

    def _run_line(self, line: str) -> None:
        try:
            if len(line) >= (257 if self.hal else 80):
                raise Refused(11)
            lines = self._system(line[1:]) if line.startswith("$") else self._block(line)
        except Refused as refusal:
            self._last_error = refusal.code
            self._answer(f"error:{refusal.code}")
            return
        self._last_error = 0
        if self._ok_when is None or self._ok_when():
            self._ok_when = None
            self._answer(*lines, "ok")

    def _block(self, line: str) -> list[str]:
        if not line:
            return []
        if self._state in ("Alarm", "Jog"):
            raise Refused(9)
        if self.hal and (self._last_error or self.faults.strikes("stale-error")):
            raise Refused(self._last_error or 20)
        step = self._interpret(line)
        if isinstance(step, Dwell):
            self._dwell(step.seconds)
        elif step is not None:
            self._queue(step)
        return []

    def _interpret(self, line: str, jog: bool = False) -> Move | Dwell | None:
        if self._resynchronise and not self._planner.queue:
            self._gcode.position = self._planner.position()
            self._resynchronise = False
        return self._gcode.run(line, self._settings.rotary, jog)

    def _dwell(self, seconds: float) -> None:
        end_s = math.inf

        def over() -> bool:
            nonlocal end_s
            if end_s == math.inf and not self._planner.queue:
                end_s = self.timeline.now + seconds
                self.timeline.call_at(end_s, self._work)
            return self.timeline.now >= end_s

        self._ok_when = over

    def _queue(self, move: Move) -> None:
        settings, planner = self._settings, self._planner
        inside = (-settings.of_axis(TRAVEL, a) <= move.target[a] <= 0 for a in move.target)
        if settings.flag(SOFT_LIMITS) and not all(inside):
            if move.jog:
                raise Refused(15)
            self._ok_when = lambda: False
            self._freeze(_SOFT_LIMIT)
            return
        moved = {a for a in move.target if move.target[a] != self._gcode.position[a]}
        only_rotary_in_inches = self._gcode.modes["units"] == "G20" and moved <= {*settings.rotary}
        if only_rotary_in_inches and self.faults.strikes("inch-rotary-feed"):
            move.feed_per_min *= MM_PER_INCH
        self._gcode.position = move.target
        planner.push(move, _HESITATION_S if self.faults.strikes("false-idle") else 0.0)
        self._ok_when = lambda: len(planner.queue) <= self._reports.blocks

    def _system(self, command: str) -> list[str]:
        state = self._state
        if command == "":
            return ["[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]"]
        if command == "G":
            return self._reports.modes()
        if command == "LEV" and self.hal:
            return [f"[LASTEVENTS:{self._last_event},,,,]"]
        if command == "X":
            return self._unlock()
        if command.startswith("J="):
            return self._jog(command[2:])
        if state not in ("Idle", "Alarm") and not (command == "$" and state == "Jog"):
            raise Refused(8)
        listings: dict[str, Callable[[], list[str]]] = {
            "$": self._settings.lines,
            "#": self._reports.offsets,
            "I": self._reports.identity,
            "N": lambda: ["$N0=", "$N1="],
        }
        if command in listings:
            return listings[command]()
        if command[0] == "H":
            return self._home(command[1:])
        number, equals, value = command.partition("=")
        if number.isdecimal() and not equals and self.hal:
            return [self._settings.line(int(number))]
        if not (number.isdecimal() and equals):
            raise Refused(3)
        if not NUMBER.fullmatch(value):
            raise Refused(2)
        self._settings.store(int(number), float(value))
        if int(number) == REPORT_INCHES:
            self._reports.send_offset_next()
        return []

    def _jog(self, line: str) -> list[str]:
        if self._state not in ("Idle", "Jog"):
            raise Refused(8)
        move = self._interpret(line, jog=True)
        if isinstance(move, Move):
            self._queue(move)
        return []

    def _unlock(self) -> list[str]:
        if self._frozen:
            raise Refused(79)
        if self._alarm == _HOMING_REQUIRED and self.hal:
            raise Refused(46)
        if not self._alarm:
            return []
        if self._door_open:
            raise Refused(13)
        self._clear_alarm()
        return ["[MSG:Caution: Unlocked]"]

    def _clear_alarm(self) -> None:
        self._alarm = 0
        for axis in self._planner.axes.values():
            axis.release()

    def _home(self, letters: str) -> list[str]:
        if not self._settings.flag(HOMING):
            raise Refused(5)
        if self._frozen:
            raise Refused(79)
        if self._door_open:
            raise Refused(13)
        if letters and not (self.hal and all(letter in self._planner.axes for letter in letters)):
            raise Refused(3)
        self._clear_alarm()
        self._homing = True
        self._ok_when = lambda: not self._homing
        if self.hal:
            self._announce(self._status())
        settings = self._settings
        cycle = letters or (settings.homing_cycle if self.hal else self.homing_cycle)
        axes = [self._planner.axes[letter] for letter in cycle]
        switchless = fails = self.faults.strikes("homing-fails")
        for letter, axis in zip(cycle, axes, strict=True):
            # Stock firmware homes at the top of a negative travel, and backs off the switch.
            rest = -settings.value(PULL_OFF) if axis.travel[1] <= 0 else 0.0
            way = axis.home + rest - axis.position
            search = _SEARCH * settings.of_axis(TRAVEL, letter)
            fails |= abs(way) > search
            if not switchless:
                target = axis.position + min(max(way, -search), search)
                speed = min(axis.speed, settings.value(SEEK_RATE) / 60) or axis.speed
                axis.move_to(target, speed, axis.acceleration)
        end_s = max([self.timeline.now + 1.0, *(axis.end_s for axis in axes)])
        self._homing_ends = self.timeline.call_at(end_s, partial(self._end_homing, axes, fails))
        return []

    def _end_homing(self, axes: list[SimulatedAxis], failed: bool) -> None:
        self._homing = False
        self._homed = not failed
        if failed:
            self._sound(_NO_HOME)
            self._reset()
            return
        for axis in axes:
            axis.redefine(axis.position - axis.home)
        self._resynchronise = True
        self._announce(*["[MSG:]"] * self.hal)
        self._work()

    def _move_starts(self, axis: SimulatedAxis) -> None:
        self.tempt_fate(axis, partial(self._strike, axis))
        # Grbl 1.1 takes any change of a limit input for a limit, so also the switch opening.
        for each in () if self.hal else self.axes.values():
            for way in filter(each.at_limit, (-1, 1)):
                opens_s = each.time_at(each.position - way * _SWITCH_DIFFERENTIAL, -way)
                each.during_move(opens_s, self._hard_limit)

    def _strike(self, axis: SimulatedAxis, fault: str, way: int) -> None:
        if fault == "limit":
            axis.stuck_switch = way
            self._hard_limit()
        elif fault == "stall":
            axis.jam()
        elif fault == "emergency-stop":
            self.press_for_a_while(fault)
        else:
            self._freeze(_MOTOR_FAULT)

    def _hard_limit(self) -> None:
        if self._settings.flag(HARD_LIMITS) and not (self._homing or self._alarm):
            self._freeze(_HARD_LIMIT)

    def _sound(self, alarm: int) -> None:
        self._alarm = alarm
        self._homed &= alarm == _SOFT_LIMIT
        self._announce(f"ALARM:{alarm}")

    def _freeze(self, alarm: int) -> None:
        self._stop_dead()
        self._sound(alarm)
        self._frozen = True
        if alarm == _EMERGENCY_STOP:
            self._announce("[MSG:Emergency stop - clear, then reset to continue]")
        elif self.hal:
            self._announce("[MSG:Reset to continue]")
        else:
            self._deaf_until_s = self.timeline.now + _ALARM_DELAY_S
            self.timeline.call_at(self._deaf_until_s, self._prompt_for_reset)

    def _prompt_for_reset(self) -> None:
        if self._frozen:
            self._announce("[MSG:Reset to continue]")

    def _stop_dead(self) -> None:
        self._planner.abort()
        if self._homing:
            self._homing = False
            self._homing_ends.cancel()

    def _reset(self) -> None:
        if self._emergency_stop or (self._frozen and self.timeline.now < self._deaf_until_s):
            return
        if self._homing or self._planner.moving:
            self._sound(_RESET_IN_HOMING if self._homing else _RESET_IN_MOTION)
        if self._ok_when is not None and not (self.hal and self._frozen):
            self._announce("ok")
        self._stop_dead()
        self._restart()

    def _power_cycle(self) -> None:
        self._stop_dead()
        for axis in self._planner.axes.values():
            axis.lose_reference()
        self._homed = False
        self._alarm = _HOMING_REQUIRED if self._settings.flag(HOMING) and not self.hal else 0
        self._restart()
        if self._emergency_stop:
            self._freeze(_EMERGENCY_STOP)
        if self._auto_report is not None:
            self._auto_report.cancel()
        self._report_unasked()

    def _restart(self) -> None:
        self._start_afresh()
        self._announce(*self._reports.banner())
        on_switch = any(axis.at_limit(way) for axis in self.axes.values() for way in (-1, 1))
        if self.hal and self._settings.flag(HOMING, 2) and not self._homed:
            if self._alarm != _HOMING_REQUIRED:
                self._sound(_HOMING_REQUIRED)
            self._announce("[MSG:Homing cycle required]")
            return
        if on_switch and self._settings.flag(HARD_LIMITS) and not self.hal:
            self._alarm = self._alarm or _HARD_LIMIT
            self._announce("[MSG:Check Limits]")
        if self._alarm:
            self._announce("[MSG:'$H'|'$X' to unlock]")
        elif self._door_open:
            self._heed_door()


class GrblHal(Grbl):
    hal = True
    letters = "XYZABC"
    move_faults = (*Grbl.move_faults, "following-error")
    fault_names = (*Grbl.fault_names, "following-error", "inch-rotary-feed", "stale-error")
