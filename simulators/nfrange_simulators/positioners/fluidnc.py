"""FluidNC 4: where it departs from Grbl 1.1, by its source and by recordings of it."""

from collections.abc import Mapping
from functools import partial

from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.positioners.gcode import Move, Refused
from nfrange_simulators.positioners.grbl import Grbl
from nfrange_simulators.positioners.grbl_settings import ACCELERATION, RATE, STEPS, TRAVEL
from nfrange_simulators.timeline import Timeline

_VERSION = "FluidNC v4.0.4 (linux-capture)"
_ALARMS = {
    1: "Hard Limit",
    2: "Soft Limit",
    3: "Abort Cycle",
    6: "Homing Fail Reset",
    7: "Homing Fail Door",
    9: "Homing Fail Approach",
    13: "Hard Stop",
    14: "Unhomed",
}
_SOFT_LIMIT, _HARD_STOP, _UNHOMED = 2, 13, 14
_ALARM_DELAY_S = 0.5
_EVENT_S = 2e-3
_HOMING_KEYS = ("cycle", "mpos_mm", "positive_direction", "seek_mm_per_min", "seek_scaler")


class FluidNc(Grbl):
    letters = "XYZABC"
    fault_names = tuple(name for name in Grbl.fault_names if name != "jog-survives-cancel")

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults, axes)
        self._unhomed: set[str] = set()
        self._booting = False
        self.config = {
            "start/must_home": "true",
            "stepping/idle_ms": "255",
            **{f"macros/after_{event}": "" for event in ("homing", "reset", "unlock")},
        }
        """Its YAML file, by path. An axis that the range does not use has no homing section."""

        for letter in self._planner.axes:
            self.config[f"axes/{letter.lower()}/soft_limits"] = "false"
        for letter, axis in axes.items():
            values = ("1", "0.000", "true", f"{30 * axis.speed:.3f}", "1.100")
            for key, value in zip(_HOMING_KEYS, values, strict=True):
                self.config[f"axes/{letter.lower()}/homing/{key}"] = value

    def _of(self, letter: str, key: str, default: str = "0") -> str:
        return self.config.get(f"axes/{letter.lower()}/{key}", default)

    def _in_cycle(self) -> list[str]:
        return [
            letter for letter in self._planner.axes if int(self._of(letter, "homing/cycle")) > 0
        ]

    def press(self, button: str) -> None:
        if button != "emergency-stop":
            super().press(button)
            return
        self._emergency_stop = True
        if not self._alarm:
            self._freeze(_HARD_STOP)
        self._announce("[MSG:INFO: Stopped by estop_pin]")

    def receive(self, connection: Connection, data: bytes) -> None:
        self._connection = connection
        # A report is made at once. A hold is an event, which waits for the main loop.
        *before, rest = data.decode("latin-1").split("!")
        for part in before:
            super().receive(connection, part.encode("latin-1"))
            self.timeline.call_later(_EVENT_S, partial(self._real_time, "!"))
        super().receive(connection, rest.encode("latin-1"))

    def _real_time(self, byte: str) -> None:
        if byte == "?":
            if not self._booting:
                self._answer(self._status())
        elif byte == "!" and self._homing:
            self._announce("[MSG:INFO: Feedhold ignored while homing; use Reset instead]")
        else:
            super()._real_time(byte)

    @property
    def _blocked(self) -> bool:
        return self._ok_when is not None or self._planner.held or self._booting

    def _answer(self, *lines: str) -> None:
        self.reply(self._connection, "".join(f"{line}\n" for line in lines))

    def _announce(self, *lines: str) -> None:
        self._connection.send("".join(f"{line}\n" for line in lines).encode("ascii"))

    def _cleaned(self, line: str) -> str:
        return line if line.startswith("$/") else super()._cleaned(line)

    def _queue(self, move: Move) -> None:
        for letter, target in move.target.items():  # those that do not move, too
            home, travel = (
                float(self._of(letter, "homing/mpos_mm")),
                self._settings.of_axis(TRAVEL, letter),
            )
            downwards = self._of(letter, "homing/positive_direction", "true") == "true"
            low, step = home - travel * downwards, 1 / self._settings.of_axis(STEPS, letter)
            inside = low - step <= target <= low + travel + step
            if self._of(letter, "soft_limits") == "true" and not inside:
                self._announce(f"[MSG:INFO: Soft limit on {letter} target:{target:.3f}]")
                self.timeline.call_later(0, partial(self._freeze, _SOFT_LIMIT))
                self.timeline.call_later(0, lambda: setattr(self, "_ok_when", None))
                self._input, self._ok_after_restart = "", bool(self._input.strip())
                return
        super()._queue(move)

    def _system(self, command: str) -> list[str]:
        if command == "I":
            return [f"[VER:4.0 {_VERSION} :]", "[OPT:PHS]", "[MSG:Machine: scanner]"]
        if command == "$":
            return self._numbered()
        if command.startswith("/"):
            if (path := command[1:].lower()) not in self.config:
                raise Refused(3)
            return [f"$/{path}={self.config[path]}"]
        if command[:1].isdecimal():  # the numbered settings can only be read
            raise Refused(3)
        return super()._system(command)

    def _numbered(self) -> list[str]:
        soft, homing = self._of("X", "soft_limits") == "true", bool(self._in_cycle())
        hard = self._settings.flag(21)
        lines = ["$13=0", f"$20={soft:d}", f"$21={hard:d}", f"$22={homing:d}", "$23=0", "$30=0"]
        return [
            *lines,
            "$32=0",
            *(
                self._settings.line(first + index)
                for first in (STEPS, RATE, ACCELERATION, TRAVEL)
                for index in range(len(self._planner.axes))
            ),
            "$10=1",
        ]

    def _unlock(self) -> list[str]:
        if self._frozen or not self._alarm:
            return []
        if self._door_open:
            raise Refused(13)
        self._unhomed.clear()
        self._clear_alarm()
        return ["[MSG:INFO: Caution: Unlocked]"]

    def _home(self, letters: str) -> list[str]:
        if not (cycle := self._in_cycle()):
            self.timeline.call_later(0, lambda: self._announce("[MSG:ERR: Setting disabled]"))
            raise Refused(5)
        if self._door_open:
            raise Refused(13)
        self._clear_alarm()
        self._homing, self._ok_when = True, lambda: not self._homing
        for letter, axis in self._planner.axes.items():
            if self._of(letter, "homing/cycle") == "-1":
                axis.redefine(float(self._of(letter, "homing/mpos_mm")))
        fails = self.faults.strikes("homing-fails")
        axes = [self._planner.axes[letter] for letter in cycle]
        for letter, axis in () if fails else zip(cycle, axes, strict=True):
            speed = float(self._of(letter, "homing/seek_mm_per_min")) / 60
            axis.move_to(axis.home, speed, axis.acceleration)
        end_s = max([self.timeline.now + 2.0, *(axis.end_s for axis in axes)])
        self._homing_ends = self.timeline.call_at(end_s, partial(self._end_homing, axes, fails))
        return []

    def _end_homing(self, axes: list[SimulatedAxis], failed: bool) -> None:
        if failed:  # with no reset, unlike Grbl
            self._homing = False
            self._sound(9)
            self._work()
            return
        self._unhomed.clear()
        self._announce(f"[MSG:Homed:{''.join(self._in_cycle())}]")
        super()._end_homing(axes, failed)

    def _move_starts(self, axis: SimulatedAxis) -> None:
        self.tempt_fate(axis, partial(self._strike, axis))

    def _sound(self, alarm: int) -> None:
        self._alarm = alarm
        self._announce(f"[MSG:INFO: ALARM: {_ALARMS[alarm]}]", f"ALARM:{alarm}")
        self._deaf_until_s = self.timeline.now + _ALARM_DELAY_S

    def _freeze(self, alarm: int) -> None:
        self._stop_dead()
        self._sound(alarm)
        self._frozen = True
        if alarm != _SOFT_LIMIT:
            self._lose_homing()
        self.timeline.call_at(
            self._deaf_until_s, lambda: self._announce("[MSG:ERR: Reset to continue]")
        )

    def _lose_homing(self) -> None:
        self._unhomed = set(self._in_cycle() if self.config["start/must_home"] == "true" else ())

    def _reset(self) -> None:
        """One that comes in the pause after an alarm waits its turn."""
        if self._homing or self._planner.moving:
            alarm = 6 if self._homing else 3
            self._stop_dead()
            self._sound(alarm)
        self._ok_when, self._booting = None, self.timeline.now < self._deaf_until_s
        if self._booting:
            self.timeline.call_at(self._deaf_until_s, self._reset)
            return
        if self._frozen:
            self._clear_alarm()
            if self._unhomed:
                self._sound(_UNHOMED)
        self._stop_dead()
        self._restart()

    def _power_cycle(self) -> None:
        self._stop_dead()
        for axis in self._planner.axes.values():
            axis.lose_reference()
        self._alarm = 0
        self._restart()
        self._lose_homing()
        if self._unhomed:
            self._sound(_UNHOMED)

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._ok_after_restart = False

    def _restart(self) -> None:
        owes_ok = self._ok_after_restart
        self._start_afresh()
        self._announce("", f"Grbl 4.0 [{_VERSION} '$' for help]", *["ok"] * owes_ok)
        if self._door_open and not self._alarm:
            self._heed_door()
