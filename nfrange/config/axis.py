"""One axis of a range file."""

import re
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nfrange.config.fields import Duration, Flag, Section, not_negative, positive, quantity
from nfrange.units import format_position, unit_factor

_SCALE = re.compile(r"\s*(\d+\.?\d*(?:[eE][-+]?\d{1,2})?)\s*[^\W\d]*\s*(?:/|\sper\s)\s*(\S+)\s*")


def _scale(unit: str, example: str) -> BeforeValidator:
    def read(text: object) -> float:
        found = _SCALE.fullmatch(text) if isinstance(text, str) else None
        factor = unit_factor(found[2], unit) if found else None
        if found is None or factor is None or float(found[1]) == 0:
            raise ValueError(
                f"{text!r} is not a scale. Write the controller's units in one unit of travel, "
                f'more than zero, such as "{example}"; `sign` gives the direction'
            )
        return float(f"{float(found[1]) / factor:.15g}")

    return BeforeValidator(read)


def _sign(value: object) -> object:
    if type(value) is not int or value not in (1, -1):
        raise ValueError(f"{value!r} is not a sign. Write 1 or -1")
    return value


class Axis(Section):
    """Scan coordinate = offset + sign × controller position / scale. Values are in `unit`."""

    unit: ClassVar[str]

    controller: str
    channel: str
    sign: Annotated[Literal[1, -1], BeforeValidator(_sign)] = 1
    settling_time_s: Duration = Field(alias="settling_time")
    slip_ring: Flag = False
    scale: float
    offset: float = 0.0
    min: float
    max: float
    speed: float
    acceleration: float
    tolerance: float
    backlash: float = 0.0
    homing_speed: float | None = None

    @model_validator(mode="after")
    def _has_travel(self) -> Self:
        if self.min >= self.max:
            raise ValueError(
                f"min ({self.show(self.min)}) is not below max ({self.show(self.max)}). "
                "Give the limits in scan coordinates, the lower one as min"
            )
        if self.slip_ring and (self.unit != "deg" or self.max - self.min < 360):
            raise ValueError(
                "slip_ring needs a rotary axis whose min and max are a turn or more apart. "
                "Widen them, or remove slip_ring"
            )
        if self.homing_speed is not None and self.homing_speed > self.speed:
            raise ValueError("homing_speed is above speed. Lower it, or leave it out")
        return self

    def show(self, position: float) -> str:
        return format_position(position, self.unit)


class LinearAxis(Axis):
    unit = "m"

    scale: Annotated[float, _scale("m", "1000 counts/mm")]
    offset: Annotated[float, quantity("m", "0 mm")] = 0.0
    min: Annotated[float, quantity("m", "-1 m")]
    max: Annotated[float, quantity("m", "1 m")]
    speed: Annotated[float, positive("m/s", "200 mm/s")]
    acceleration: Annotated[float, positive("m/s^2", "500 mm/s^2")]
    tolerance: Annotated[float, positive("m", "0.05 mm")]
    backlash: Annotated[float, not_negative("m", "0.2 mm")] = 0.0
    homing_speed: Annotated[float, positive("m/s", "20 mm/s")] | None = None


class RotaryAxis(Axis):
    unit = "deg"

    scale: Annotated[float, _scale("deg", "3600 counts/deg")]
    offset: Annotated[float, quantity("deg", "0 deg")] = 0.0
    min: Annotated[float, quantity("deg", "-200 deg")]
    max: Annotated[float, quantity("deg", "200 deg")]
    speed: Annotated[float, positive("deg/s", "20 deg/s")]
    acceleration: Annotated[float, positive("deg/s^2", "40 deg/s^2")]
    tolerance: Annotated[float, positive("deg", "0.02 deg")]
    backlash: Annotated[float, not_negative("deg", "0.1 deg")] = 0.0
    homing_speed: Annotated[float, positive("deg/s", "5 deg/s")] | None = None
