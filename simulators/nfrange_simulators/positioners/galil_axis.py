"""One axis of a Galil DMC, and the position compare that can watch it."""

import math
from collections.abc import Callable

from nfrange_simulators.axis import SimulatedAxis
from nfrange_simulators.positioners.galil_language import LARGEST, Rejected
from nfrange_simulators.timeline import Event

_ANY = (-LARGEST - 1, LARGEST)
_RAMP = (1024, 1073740800)
SETTINGS: dict[str, tuple[float, tuple[float, float]]] = {
    "AC": (256000, _RAMP),
    "BL": (-LARGEST - 1, _ANY),
    "CE": (0, (0, 15)),
    "DC": (256000, _RAMP),
    "DE": (0, _ANY),
    "DP": (0, _ANY),
    "ER": (16384, (-1, LARGEST)),
    "FL": (LARGEST, _ANY),
    "HV": (256, (0, 22e6)),
    "JG": (25000, (-22e6, 22e6)),
    "KS": (2, (0.25, 64)),
    "LD": (0, (0, 3)),
    "MT": (1, (-2.5, 2.5)),
    "OE": (1, (0, 3)),
    "PA": (0, _ANY),
    "PR": (0, _ANY),
    "SD": (0, _RAMP),
    "SP": (25000, (0, 22e6)),
}
"""The value at power-on, and the range. `OE` is as commissioned; `SD` is unset."""

_ONLY_AT_REST = frozenset(("CE", "DE", "DP", "MT", "PA", "PR"))
_INDEX_COUNTS = 4000
_SERVO_LAG_S = 4e-4
"""A servo overshoots by what it covers in this time: 0.1 mm from 250 mm/s."""

_HOME_EDGE = 0.25
"""How far the home switch's edge lies below the home position, which is where the index is."""

_COMPARE_MODULUS = 65536
_FORWARD_DISABLED, _REVERSE_DISABLED = 1, 2

RUNNING, ARRIVED, FORWARD_LIMIT, REVERSE_LIMIT, STOPPED = range(5)
ABORT_INPUT, ABORTED, OFF_ON_ERROR, EDGE_FOUND, HOMED = range(6, 11)


class GalilAxis:
    def __init__(self, axis: SimulatedAxis) -> None:
        self.axis = axis
        self.settings = {name: default for name, (default, _) in SETTINGS.items()}
        self.mode = "PR"
        self.motor_on = True
        self.switches_inverted = False
        self.home_inverted = False
        self._code = ARRIVED
        self._target = 0.0
        self._has_index = True
        axis.on_limit = self.meet_switch

    @property
    def stepper(self) -> bool:
        return abs(self.settings["MT"]) >= 2

    def set(self, name: str, value: float) -> None:
        low, high = SETTINGS[name][1]
        if not low <= value <= high or (name == "MT" and abs(value) not in (1, 1.5, 2, 2.5)):
            raise Rejected(6)
        moving = self.axis.moving
        if moving and (name in _ONLY_AT_REST or (name == "DC" and self.mode != "JG")):
            raise Rejected(7)
        if name in ("AC", "DC", "SD"):
            value = value // 1024 * 1024
        elif name in ("SP", "JG"):
            value = int(value / 2) * 2
        elif name not in ("KS", "MT"):
            value = int(value)
        self.settings[name] = value
        if name in ("PA", "PR", "JG"):
            self.mode = name
        elif name == "DP":
            self.axis.redefine(value)
        if moving and self._code == RUNNING and name in ("SP", "JG"):
            self._run(self._choose_target(False) if name == "JG" else self._target)

    def read(self, name: str) -> float:
        """A setting, or what one of the commands that report would give."""
        axis = self.axis
        match name:
            case "BG":
                return axis.moving
            case "SC":
                return ARRIVED if self._code == RUNNING and self._arriving() else self._code
            case "TP":
                return 0 if self.stepper else round(axis.position)
            case "RP" | "DP":
                return round(axis.commanded)
            case "TD":
                return round(axis.commanded) if self.stepper else self.settings["DE"]
            case "TE":
                return 0 if self.stepper else round(axis.commanded - axis.position)
            case "TV":
                return 0 if axis.jammed or self.stepper else round(axis.velocity)
            case "TS":
                return self._switch_byte()
            case "MO":
                return not self.motor_on
            case "LF" | "LR":
                return not self._switch_active(1 if name == "LF" else -1)
            case "HM":
                return self._beyond_home() != self.home_inverted
            case "SD":
                return self.settings["SD"] or self.settings["DC"]
        if name not in self.settings:
            raise Rejected(4)
        return self.settings[name]

    def check_begin(self, wrong_way_home: bool) -> float:
        """The target of a `BG`, if that is allowed."""
        if not self.motor_on:
            raise Rejected(20)
        if self.axis.moving:
            raise Rejected(21)
        target, here = self._choose_target(wrong_way_home), self.axis.commanded
        if target != here:
            way = 1 if target > here else -1
            beyond = way * (here - self.settings["FL" if way > 0 else "BL"]) > 0
            if self._limit_enabled(way) and (beyond or self._switch_active(way)):
                raise Rejected(22)
        return target

    def begin(self, target: float, has_index: bool) -> None:
        self._code, self._has_index = RUNNING, has_index
        self._run(target)

    def stop(self) -> None:
        if not self.axis.moving:
            self.axis.release()
        elif self._code == RUNNING:
            self._code = STOPPED
            self.axis.stop(self.settings["DC"])

    def abort(self, code: int) -> None:
        if self.axis.moving or code != ABORTED:
            self._code = code
        self.axis.halt()
        if self.settings["OE"] in (1, 3):
            self.motor_on = False

    def power(self, on: bool) -> None:
        if self.axis.moving:
            raise Rejected(7)
        self.axis.release()
        self.motor_on = on

    def meet_switch(self, way: int) -> None:
        if self._limit_enabled(way):
            self._code = FORWARD_LIMIT if way > 0 else REVERSE_LIMIT
            self.axis.stop(self.read("SD"))
            if self.settings["OE"] >= 2:
                self.axis.during_move(self.axis.end_s, lambda: self.power(False))

    def stall(self, way: int, at_once: bool) -> None:
        """The error grows with the rest of the move, or is past `ER` at once."""
        self.axis.jam()
        if self.settings["OE"] in (1, 3) and self.settings["ER"] >= 0 and not self.stepper:
            level = self.axis.position + way * (self.settings["ER"] + 1)
            time_s = 0.0 if at_once else self.axis.time_at(level, way, commanded=True)
            self.axis.during_move(time_s, lambda: self.abort(OFF_ON_ERROR))

    def _choose_target(self, wrong_way_home: bool) -> float:
        here, home = self.axis.commanded, self.axis.home
        jog = self.settings["JG"]
        match self.mode:
            case "PA":
                return self.settings["PA"]
            case "PR":
                return round(here) + self.settings["PR"]
            case "JG":
                return math.copysign(LARGEST, jog)
            case "FI":
                turns = (math.ceil if jog > 0 else math.floor)((here - home) / _INDEX_COUNTS)
                return home + turns * _INDEX_COUNTS
        backwards = self._beyond_home() == (wrong_way_home == self.home_inverted)
        return -LARGEST if backwards else LARGEST

    def _beyond_home(self) -> bool:
        return self.axis.position >= self.axis.home - _HOME_EDGE

    def _run(self, target: float) -> None:
        axis, settings = self.axis, self.settings
        self._target = target
        speed = abs(settings["JG" if self.mode in ("JG", "FI") else "SP"])
        # At zero speed the controller reports motion for ever.
        lag_s = 0.0 if self.stepper else _SERVO_LAG_S
        axis.move_to(target, speed or 1e-9, settings["AC"], settings["DC"], lag_s=lag_s)
        if not settings["BL"] <= target <= settings["FL"]:
            way = 1 if target > settings["FL"] else -1
            level = settings["FL" if way > 0 else "BL"] + way
            axis.during_move(axis.time_at(level, way), lambda: self.meet_switch(way))
        if self.mode == "FI":
            self._at_rest(self._end_search)
        elif self.mode in ("HM", "FE"):
            way = 1 if target > axis.commanded else -1
            axis.during_move(axis.time_at(axis.home - _HOME_EDGE, way), self._pass_home_switch)

    def _pass_home_switch(self) -> None:
        """It brakes beyond the switch. That ends FE; HM then creeps back, and on to an index."""
        self.axis.stop(self.settings["DC"])
        self._at_rest(self._end_search if self.mode == "FE" else self._creep_home)

    def _creep_home(self) -> None:
        axis, settings = self.axis, self.settings
        found = self.stepper or self._has_index
        target = axis.home if found else LARGEST
        axis.move_to(target, settings["HV"] or 1e-9, settings["AC"], settings["DC"])
        if found:
            self._at_rest(self._end_search)

    def _at_rest(self, action: Callable[[], None]) -> None:
        if self.axis.moving:
            self.axis.during_move(self.axis.end_s, action)
        else:
            action()

    def _end_search(self) -> None:
        self._code = EDGE_FOUND if self.mode == "FE" else HOMED
        if self.mode != "FE":
            self.axis.redefine(0.0)

    def _arriving(self) -> bool:
        return not self.axis.moving or (self.axis.braking and self.mode in ("PA", "PR"))

    def _limit_enabled(self, way: int) -> bool:
        return not int(self.settings["LD"]) & (_FORWARD_DISABLED if way > 0 else _REVERSE_DISABLED)

    def _switch_active(self, way: int) -> bool:
        return self.axis.at_limit(way) != self.switches_inverted

    def _switch_byte(self) -> int:
        return (
            self.axis.moving << 7
            | (0 <= self.settings["ER"] < abs(self.read("TE"))) << 6
            | (not self.motor_on) << 5
            | (not self._switch_active(1)) << 3
            | (not self._switch_active(-1)) << 2
            | int(self.read("HM")) << 1
            | 1
        )


class Compare:
    """One output. It pulses when the low 16 bits of the encoder match a register, then steps that.

    The pulses of an axis that goes the wrong way, or is armed too far off, follow from this.
    """

    def __init__(self, pulse: Callable[[], None]) -> None:
        self.has_pulsed = False
        self._pulse = pulse
        self._source: GalilAxis | None = None
        self._register = self._interval = 0
        self._event: Event | None = None

    def arm(self, source: GalilAxis, first: int, interval: int) -> None:
        self.disarm()
        self.has_pulsed = False
        self._source, self._register, self._interval = source, first, interval
        source.axis.on_change = lambda: self._await_match(source.axis, source.axis.position)
        source.axis.on_change()

    def disarm(self) -> None:
        if self._event is not None:
            self._event.cancel()
        if self._source is not None:
            self._source.axis.on_change = lambda: None
        self._source = None

    def _await_match(self, axis: SimulatedAxis, here: float) -> None:
        if self._event is not None:
            self._event.cancel()
        laps = (here - self._register) / _COMPARE_MODULUS
        above = self._register + (math.floor(laps) + 1) * _COMPARE_MODULUS
        below = self._register + (math.ceil(laps) - 1) * _COMPARE_MODULUS
        time_s, level = min((axis.time_at(above, 1), above), (axis.time_at(below, -1), below))
        if time_s < math.inf:
            self._event = axis.timeline.call_at(time_s, lambda: self._match(axis, level))

    def _match(self, axis: SimulatedAxis, level: int) -> None:
        if self._source is None or self._source.settings["CE"] not in (0, 5, 10, 15):
            return
        self.has_pulsed = True
        if self._interval:
            self._register += self._interval
            self._await_match(axis, level)
        else:
            self.disarm()
        self._pulse()
