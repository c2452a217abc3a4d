"""Marlin 2.1 on a Cartesian printer, as its source has it."""

import math
import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.device import Connection
from nfrange_simulators.faults import Faults
from nfrange_simulators.positioners.controller import LINK_FAULTS, Controller, fixed
from nfrange_simulators.timeline import Event, Timeline

_AXES = "XYZ"
_BLOCKS = 15
_MIN_STEPS_PER_SEGMENT = 6
_FIRST_MOVE_DELAY_S = 0.1
_BOOT_S = 1.5
_KEEPALIVE_S = 2.0
_CLEANING_S = 1.0
_SKID_S = 0.01
_LOOP_S = 0.01
_Z_CLEARANCE = 5.0
_PARAMETER = re.compile(r"([A-Z])\s*(-?\d*\.?\d*)")

Point = dict[str, float]


@dataclass
class _Run:
    """Blocks that follow one straight line, and so are joined without slowing."""

    origin: Point
    ends: list[Point]
    feed: float
    acceleration: float

    def ways(self, end: Point) -> Point:
        return {a: end[a] - self.origin[a] for a in _AXES}


class Marlin(Controller):
    transport = "serial"
    move_faults = ("limit", "stall", "emergency-stop")
    undetectable_faults = ("stall",)
    fault_names = (*LINK_FAULTS, *move_faults, "controller-reset", "reset-on-open", "damaged-line")

    def __init__(
        self, timeline: Timeline, faults: Faults, axes: Mapping[str, SimulatedAxis]
    ) -> None:
        super().__init__(timeline, faults, axes)
        self.check_channels(tuple(_AXES))
        self._motors = {a: axes.get(a) or self.spare_axis(0, 250, 5) for a in _AXES}
        for letter, motor in self._motors.items():
            motor.on_limit = partial(self._endstop, letter)
        # A board that was set up for the range: fine enough, and with some speed to spare.
        self.settings = {
            "M92": {
                a: max(80.0, math.ceil(12 / (m.config.tolerance * m.config.scale)))
                for a, m in self._motors.items()
            },
            "M203": {a: 2 * m.speed for a, m in self._motors.items()},
            "M201": {a: 2 * m.acceleration for a, m in self._motors.items()},
        }
        self._connection = Connection(timeline)
        self._connection.close()
        self._runs: deque[_Run] = deque()
        self._next: Event | None = None
        self._loop: Event | None = None
        self._deaf_until_s = -math.inf
        self._boot()
        self._homed = set(_AXES)
        faults.on("controller-reset", self._power_cycle)

    def _boot(self) -> None:
        self.killed = self._relative = False
        self.idle_timeout_s, self._feed, self._travel_acceleration = 120.0, 25.0, 500.0
        self._percent, self._extruder, self._last_number = 100.0, 0.0, 0
        self._input, self._homed = "", set()
        self._commands: deque[str] = deque()
        self._until: Callable[[], bool] | None = None
        self._then: Callable[[], list[str]] = list
        self._busy_since_s = 0.0
        self._sync()

    def _sync(self) -> None:
        self._logical = {a: motor.commanded for a, motor in self._motors.items()}
        self._planned = dict(self._logical)

    def press(self, button: str) -> None:
        if not self.killed:
            self._announce("Error:KILL button")
            self._kill()

    def carry_on(self) -> None:
        if self.killed:
            self._power_cycle()

    def connect(self) -> Connection:
        self._connection = super().connect()
        if self.faults.strikes("reset-on-open"):
            self._power_cycle()
        return self._connection

    def receive(self, connection: Connection, data: bytes) -> None:
        self._connection = connection
        if self.killed or self.timeline.now < self._deaf_until_s:
            return
        *lines, self._input = re.split(r"[\r\n]", self._input + data.decode("latin-1"))
        for line in filter(None, (line.partition(";")[0].strip() for line in lines)):
            if line.startswith("N"):
                if problem := self._line_problem(line):
                    self._input = ""
                    self._say(
                        f"Error:{problem}, Last Line: {self._last_number}",
                        f"Resend: {self._last_number + 1}",
                        "ok",
                    )
                    break
                line = line.partition(" ")[2].rpartition("*")[0]
            if line == "M112":
                self._kill()
                return
            if line == "M410":
                self._stop_dead()
            self._commands.append(line)
        self._work()

    def _line_problem(self, line: str) -> str:
        body, star, stated = line.rpartition("*")
        number = int((re.findall(r"^N(\d+)", line) or ["0"])[0])
        if number != self._last_number + 1 and "M110" not in line:
            return "Line Number is not Last Line Number+1"
        if not star:
            return "No Checksum with line number"
        total = 0
        for character in body:
            total ^= ord(character)
        if stated != str(total) or self.faults.strikes("damaged-line"):
            return "checksum mismatch"
        self._last_number = number
        return ""

    def _say(self, *lines: str) -> None:
        self.reply(self._connection, "".join(f"{line}\n" for line in lines))

    def _announce(self, *lines: str) -> None:
        self._connection.send("".join(f"{line}\n" for line in lines).encode())

    def _work(self) -> None:
        if self._loop:
            self._loop.cancel()
        while not self.killed:
            if self._until is not None:
                if not self._until():
                    if self.timeline.now >= self._busy_since_s + _KEEPALIVE_S:
                        self._busy_since_s = self.timeline.now
                        self._announce("echo:busy: processing")
                    self._loop = self.timeline.call_later(10 * _LOOP_S, self._work)
                    return
                self._until, then, self._then = None, self._then, list
                self._say(*then(), "ok")
            if not self._commands:
                return
            self._busy_since_s, self._until = self.timeline.now, lambda: True
            self._execute(self._commands.popleft())

    def _execute(self, line: str) -> None:
        code, _, rest = line.partition(" ")
        words = {a: float(value or 0) for a, value in _PARAMETER.findall(rest) if value != "-"}
        said: list[str] = []
        self._then = lambda: said
        match code:
            case "G0" | "G1":
                self._until = lambda: self._blocks() < _BLOCKS
                self._then = partial(self._move, words)
            case "G28":
                self._until, self._then = lambda: not self._runs, list
                self._home(words)
            case "G90" | "G91":
                self._relative = code == "G91"
            case "G92" if words.keys() == {"E"}:
                self._extruder = words["E"]
                said.append(self._report())
            case "M27":
                said.append("Not SD printing")
            case "M84" | "M18" if "S" in words:
                self.idle_timeout_s = words["S"]
            case "M110":
                self._last_number = int(words.get("N", self._last_number))
            case "M114":
                said.append(self._report())
            case "M115":
                said.append(
                    "FIRMWARE_NAME:Marlin 2.1.2.4 (Jun 13 2024 12:00:00) SOURCE_CODE_URL:github.com"
                    "/MarlinFirmware/Marlin PROTOCOL_VERSION:1.0 MACHINE_TYPE:Simulator "
                    "EXTRUDER_COUNT:1"
                )
                said.append("Cap:EMERGENCY_PARSER:0")
            case "M118":
                said.append(rest)
            case "M204":
                self._travel_acceleration = words.get("T", self._travel_acceleration)
            case "M211":
                low, high = (
                    " ".join(f"{a}{fixed(m.travel[end], 2)}" for a, m in self._motors.items())
                    for end in (0, 1)
                )
                said += ["  M211 S1 ; ON", f"echo:  Min:  {low}   Max:  {high}"]
            case "M220":
                self._percent = words.get("S", self._percent)
            case "M400":
                self._until = lambda: not self._runs
            case "M410":
                over_s = self.timeline.now + _CLEANING_S
                self._until = lambda: self.timeline.now >= over_s
            case "M503":
                for name, values in self.settings.items():
                    listed = " ".join(a + fixed(value, 2) for a, value in values.items())
                    said.append(f"echo:  {name} {listed} E93.00")
            case "G21":
                pass
            case _:  # such as M420, in a build with no bed levelling
                said.append(f'echo:Unknown command: "{line}"')

    def _report(self) -> str:
        """Where the last move will end, and not where the carriage is."""
        places = " ".join(f"{a}:{fixed(at, 2)}" for a, at in self._logical.items())
        counts = " ".join(
            f"{a}:{round(at * self.settings['M92'][a])}" for a, at in self._planned.items()
        )
        return f"{places} E:{fixed(self._extruder, 2)} Count {counts}"

    def _blocks(self) -> int:
        if not self._runs:
            return 0
        run, here = self._runs[0], {a: motor.commanded for a, motor in self._motors.items()}
        gone = math.hypot(*run.ways(here).values())
        passed = sum(math.hypot(*run.ways(end).values()) < gone for end in run.ends)
        return sum(len(run.ends) for run in self._runs) - passed

    def _move(self, words: Point) -> list[str]:
        self._feed = words["F"] / 60 if words.get("F", 0) > 0 else self._feed
        for a in words.keys() & self._logical.keys():
            target = words[a] + self._logical[a] * self._relative
            low, high = self._motors[a].travel if a in self._homed else (-math.inf, math.inf)
            self._logical[a] = min(max(target, low), high)
        steps = self.settings["M92"]
        end = {a: round(at * steps[a]) / steps[a] for a, at in self._logical.items()}
        counts = [abs(round((end[a] - self._planned[a]) * steps[a])) for a in _AXES]
        if max(counts) >= _MIN_STEPS_PER_SEGMENT:
            self._plan(end, self._feed * self._percent / 100, self._travel_acceleration)
        return []

    def _plan(self, end: Point, feed: float, acceleration: float) -> None:
        last = self._runs[-1] if self._runs else None
        if last and last.feed == feed and self._in_line(last, end):
            last.ends.append(end)
        else:
            self._runs.append(last := _Run(self._planned, [end], feed, acceleration))
        self._planned = end
        if last is not self._runs[0]:
            return
        if len(last.ends) == 1:
            self._next = self.timeline.call_later(_FIRST_MOVE_DELAY_S, self._drive)
        elif len(last.ends) > 2 or any(motor.moving for motor in self._motors.values()):
            self._drive()

    def _in_line(self, run: _Run, end: Point) -> bool:
        before, now = run.ways(run.ends[-1]), run.ways(end)
        share = math.hypot(*before.values()) / (math.hypot(*now.values()) or math.inf)
        slack = {a: 2 / steps + 0.002 for a, steps in self.settings["M92"].items()}
        return 0 < share < 1 and all(abs(share * now[a] - before[a]) <= slack[a] for a in _AXES)

    def _drive(self) -> None:
        if self._next:
            self._next.cancel()
        run, starts = self._runs[0], not any(motor.moving for motor in self._motors.values())
        ways = {a: abs(way) for a, way in run.ways(run.ends[-1]).items() if abs(way) > 1e-9}
        length = math.hypot(*ways.values())
        speed, ramp = (
            min([asked / length, *(self.settings[code][a] / way for a, way in ways.items())])
            for asked, code in ((run.feed, "M203"), (run.acceleration, "M201"))
        )
        for a, way in ways.items():
            if self._motors[a].at_limit(1 if run.ends[-1][a] > run.origin[a] else -1):
                self._endstop(a, 0)
                return
            self._motors[a].move_to(run.ends[-1][a], speed * way, ramp * way)
        end_s = max(motor.end_s for motor in self._motors.values())
        self._next = self.timeline.call_at(end_s, self._finish)
        for name in self.move_faults if starts else ():
            if self.faults.strikes(name):
                strike = partial(self._strike, name, max(ways, key=ways.__getitem__))
                self.timeline.call_later(min((end_s - self.timeline.now) / 2, 0.2), strike)

    def _finish(self) -> None:
        for motor in self._motors.values():
            if motor.jammed:
                count = motor.commanded
                motor.release()
                motor.redefine(count)
        self._runs.popleft()
        if self._runs:
            self._drive()
        self._work()

    def _strike(self, fault: str, letter: str) -> None:
        motor = self._motors[letter]
        if fault == "emergency-stop":
            self.press_for_a_while(fault)
        elif fault == "stall":
            motor.jam()
        else:
            motor.stuck_switch = 1 if motor.velocity > 0 else -1
            self._endstop(letter, motor.stuck_switch)

    def _endstop(self, letter: str, way: int) -> None:
        """As with ENDSTOPS_ALWAYS_ON_DEFAULT. It goes on believing the position that it planned."""
        logical, planned = self._logical, self._planned
        self._stop_dead()
        self._announce(f"echo:endstops hit:  {letter}:{fixed(self._logical[letter], 2)}")
        for a, motor in self._motors.items():
            motor.redefine(planned[a])
        self._logical, self._planned = logical, planned

    def _home(self, words: Point) -> None:
        letters = [a for a in _AXES if a in words] or list(_AXES)
        clearance, z = words.get("R", _Z_CLEARANCE), self._motors["Z"]
        stages = [("Z", clearance)] * (letters != ["Z"] and clearance > max(z.commanded, 0))
        stages += [(a, self._motors[a].home) for a in letters]
        self._homed -= {*letters}

        def done() -> bool:
            if self._runs or any(motor.moving for motor in self._motors.values()):
                return False
            if not stages:
                return True
            letter, target = stages.pop(0)
            motor = self._motors[letter]
            motor.release()
            motor.move_to(target, motor.speed / 2, motor.acceleration)
            return False

        def end() -> list[str]:
            for letter in letters:
                motor = self._motors[letter]
                motor.redefine(motor.position - motor.home)
            self._homed |= {*letters}
            self._sync()
            return [self._report()]

        self._until, self._then = done, end

    def _stop_dead(self) -> None:
        if self._next:
            self._next.cancel()
        self._runs.clear()
        for motor in self._motors.values():
            count = motor.commanded - motor.velocity * _SKID_S
            motor.halt()
            motor.redefine(count)
        self._sync()

    def _kill(self) -> None:
        self._stop_dead()
        self._announce("Error:Printer halted. kill() called!")
        self.killed = True

    def _power_cycle(self) -> None:
        self._stop_dead()
        for motor in self._motors.values():
            motor.lose_reference()
        self._boot()
        self._deaf_until_s = self.timeline.now + _BOOT_S
        self.timeline.call_at(self._deaf_until_s, lambda: self._announce("start", "Marlin 2.1.2.4"))
