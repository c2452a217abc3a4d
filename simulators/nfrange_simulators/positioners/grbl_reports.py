"""What Grbl and grblHAL print about themselves."""

from nfrange_simulators.positioners.controller import fixed
from nfrange_simulators.positioners.gcode import MM_PER_INCH, Interpreter, Point
from nfrange_simulators.positioners.grbl_planner import Planner
from nfrange_simulators.positioners.grbl_settings import (
    HOMING,
    REPORT_INCHES,
    REPORT_MASK,
    Settings,
)

_MACHINE_POSITION, _BUFFERS, _FEED, _PINS, _OFFSET, _OVERRIDES = 0, 1, 3, 4, 5, 6
"""Bits of the report mask. Grbl 1.1 has the first two, and always sends the rest."""


class Reports:
    def __init__(self, gcode: Interpreter, planner: Planner, settings: Settings, hal: bool) -> None:
        self._gcode = gcode
        self._planner = planner
        self._settings = settings
        self._hal = hal
        self.blocks, self.receive_bytes = (100, 1024) if hal else (15, 128)
        self.reset()

    def reset(self) -> None:
        self._after_reset = True
        self._until_offset = int(self._hal)
        self._until_overrides = 0
        self._offset = self._gcode.work_offset()

    def send_offset_next(self) -> None:
        self._until_offset = 0

    def banner(self) -> list[str]:
        if self._hal:
            return ["", "GrblHAL 1.1f ['$' or '$HELP' for help]"]
        return ["", "Grbl 1.1h ['$' for help]"]

    def identity(self) -> list[str]:
        if not self._hal:
            return ["[VER:1.1h.20190830:]", f"[OPT:V,{self.blocks},{self.receive_bytes}]"]
        letters = "".join(self._planner.axes)
        no_lock = "" if self._settings.flag(HOMING, 2) else "L"
        return [
            "[VER:1.1f.20260817:]",
            f"[OPT:VNM{no_lock}+,{self.blocks},{self.receive_bytes},{len(letters)},0]",
            f"[AXS:{len(letters)}:{letters}]",
            f"[NEWOPT:ENUMS,RT+,{'HOME,' * self._settings.flag(HOMING)}ES,TC,SED]",
            "[FIRMWARE:grblHAL]",
            "[SIGNALS:DE]",
            "[NVS STORAGE:*EEPROM]",
            "[DRIVER:Simulator]",
            "[DRIVER VERSION:260324]",
        ]

    def modes(self) -> list[str]:
        modes = self._gcode.modes
        words = [modes[g] for g in ("motion", "system", "plane", "units", "distance", "feed")]
        words += ["G40 G49 G98 G50"] * self._hal
        words += [modes["spindle"], modes["coolant"], "T0"]
        words += [f"F{self._feed(self._gcode.feed_per_min)}"]
        words += [f"S{fixed(self._gcode.spindle_rpm, 0)}{'.' * self._hal}"]
        return [f"[GC:{' '.join(words)}]"]

    def offsets(self) -> list[str]:
        origin = self._point(dict.fromkeys(self._planner.axes, 0.0))
        return [
            *(f"[{name}:{self._point(point)}]" for name, point in self._gcode.offsets.items()),
            f"[TLO:{origin if self._hal else origin.partition(',')[0]}]",
            f"[PRB:{origin}:0]",
        ]

    def status(self, state: str, unread: int, inputs: str, homed: bool, full: bool) -> str:
        planner, offset = self._planner, self._gcode.work_offset()
        position = planner.position()
        if self._wanted(_MACHINE_POSITION):
            fields = [state, f"MPos:{self._point(position)}"]
        else:
            fields = [state, f"WPos:{self._point({a: position[a] - offset[a] for a in offset})}"]
        if self._wanted(_BUFFERS):
            fields += [f"Bf:{self.blocks - len(planner.queue)},{self.receive_bytes - 1 - unread}"]
        if self._wanted(_FEED):
            stale = self._hal and state == "Hold:0" and planner.queue
            feed = self._gcode.feed_per_min if stale else planner.feed_per_min
            fields += [f"FS:{self._feed(feed)},0"]
        pins = "".join(a for a, axis in planner.axes.items() if any(map(axis.at_limit, (-1, 1))))
        if (pins or inputs) and self._wanted(_PINS):
            fields += [f"Pn:{pins}{inputs}"]
        if full:
            fields += [f"WCO:{self._point(offset)}", f"WCS:{self._gcode.modes['system']}"]
            fields += [f"Ov:100,100,100|A:|Sc:|MPG:0|H:{homed:d}|T:0|P:0|TLR:0|FW:grblHAL"]
        else:
            fields += self._occasional(offset, busy=state not in ("Idle", "Alarm"))
        return f"<{'|'.join(fields)}>"

    def _occasional(self, offset: Point, busy: bool) -> list[str]:
        fields = []
        self._until_offset -= 1
        if self._until_offset < 0 or offset != self._offset:
            self._until_offset, self._offset = 29 if busy else 9, offset
            self._until_overrides = max(1, self._until_overrides)
            fields += [f"WCO:{self._point(offset)}"] * self._wanted(_OFFSET)
        self._until_overrides -= 1
        if self._until_overrides < 0:
            self._until_overrides = 19 if busy else 9
            fields += ["Ov:100,100,100"] * self._wanted(_OVERRIDES)
        if self._hal and self._after_reset:
            fields += ["A:", "TLR:0"]
        self._after_reset = False
        return fields

    def _wanted(self, bit: int) -> bool:
        return self._settings.flag(REPORT_MASK, bit) or (bit > _BUFFERS and not self._hal)

    def _point(self, point: Point) -> str:
        inches = self._settings.flag(REPORT_INCHES)
        return ",".join(
            fixed(value / MM_PER_INCH, 4)
            if inches and letter not in self._settings.rotary
            else fixed(value, 3)
            for letter, value in point.items()
        )

    def _feed(self, per_min: float) -> str:
        if not self._settings.flag(REPORT_INCHES):
            return fixed(per_min, 0)
        return str(int(per_min / MM_PER_INCH)) if self._hal else fixed(per_min / MM_PER_INCH, 1)
