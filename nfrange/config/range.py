"""The range file: the hardware, described once."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, field_validator

from nfrange.config.address import check_address
from nfrange.config.axis import Axis, LinearAxis, RotaryAxis
from nfrange.config.budget import Tolerances
from nfrange.config.fields import (
    Angle,
    Bandwidth,
    Count,
    Duration,
    Frequency,
    Interval,
    Length,
    Level,
    Power,
    Section,
    not_negative,
    quantity,
)
from nfrange.geometry import GEOMETRIES
from nfrange.instruments.driver import load

GeometryName = Literal["planar", "cylindrical", "spherical"]
_Coordinate = Annotated[float, quantity("m", "100 mm")]


class Instrument(Section):
    group: ClassVar[str]

    driver: str
    address: Annotated[str, AfterValidator(check_address)]
    timeout_s: Interval = Field(5.0, alias="timeout")
    options: Any = Field({}, validate_default=True)
    """An instance of the driver's own `options_model`."""

    @field_validator("driver")
    @classmethod
    def _is_installed(cls, name: str) -> str:
        load(cls.group, name)
        return name

    @field_validator("options")
    @classmethod
    def _suit_the_driver(cls, options: object, info: ValidationInfo) -> object:
        if "driver" not in info.data:
            return options
        return load(cls.group, info.data["driver"]).options_model.model_validate(options)

    @property
    def driver_class(self) -> Any:
        return load(self.group, self.driver)


class Controller(Instrument):
    group = "positioners"


class Recall(Section):
    recall: str


def _receiver_setup(given: object) -> object:
    if given in ("preset", "keep"):
        return given
    name = given.get("recall") if isinstance(given, dict) and len(given) == 1 else None
    if not isinstance(name, str) or not name.strip():
        raise ValueError(
            f'{given!r} is not a set-up. Write "preset", "keep", or {{ recall = "range.csa" }}'
        )
    if not re.fullmatch(r"[ -~]+", name) or re.search("['\";]", name):
        raise ValueError(
            f"{name!r} cannot be sent to an analyser. "
            "Save the state under a name in ASCII, with no quote or semicolon"
        )
    return Recall(recall=name)


ReceiverSetup = Annotated[Literal["preset", "keep"] | Recall, PlainValidator(_receiver_setup)]


class ReceiverHardware(Instrument):
    """The receiver's limits, its timing, and the settings of jobs that give none.

    A sweep takes `sweep_overhead`, once, plus `point_overhead` and then 1/IF bandwidth at each
    frequency. A triggered sweep starts at its pulse and is followed by the `sweep_overhead`.
    """

    group = "receivers"

    min_frequency_hz: Frequency = Field(alias="min_frequency")
    max_frequency_hz: Frequency = Field(alias="max_frequency")
    min_power_dbm: Power = Field(alias="min_power")
    max_power_dbm: Power = Field(alias="max_power")
    compression_dbm: Power | None = Field(None, alias="compression")
    if_bandwidth_hz: Bandwidth = Field(1e3, alias="if_bandwidth")
    power_dbm: Power = Field(alias="power")
    averages: Count = 1
    parameter: str = "S21"
    setup: ReceiverSetup = "preset"
    multiplier: Annotated[Count, Field(le=1000)] = 1
    """Of frequency extenders. Every frequency in a file is the antenna's, after them."""

    point_overhead_s: Duration = Field(1e-4, alias="point_overhead")
    sweep_overhead_s: Duration = Field(2e-3, alias="sweep_overhead")
    trigger_from: str | None = None
    """The controller whose position compare is wired to the trigger input."""

    def without_extenders(self) -> Self:
        """The instrument alone, with its limits in the frequencies that it is set to."""
        limits = {
            key: getattr(self, key) / self.multiplier
            for key in ("min_frequency_hz", "max_frequency_hz")
        }
        return self.model_copy(update={**limits, "multiplier": 1})


class Balance(Section):
    """The second channel of a dual-port probe relative to the first, for the same field."""

    frequency_hz: Frequency = Field(alias="frequency")
    amplitude_db: Level = Field(alias="amplitude")
    phase_deg: Angle = Field(alias="phase")


class DualPort(Section):
    """A probe whose two ports stand for χ = 0° and 90°, read at once."""

    parameters: tuple[str, str]
    balance: tuple[Balance, ...] = ()
    """Measured at the start of each scan, by turning the probe, if none is given."""


class Axes(Section):
    x: LinearAxis | None = None
    y: LinearAxis | None = None
    z: LinearAxis | None = None
    r: LinearAxis | None = None
    theta: RotaryAxis | None = None
    phi: RotaryAxis | None = None
    chi: RotaryAxis | None = None

    def present(self) -> dict[str, Axis]:
        return {name: axis for name, axis in self if axis is not None}


class KeepOut(Section):
    """A box in scan coordinates that is never entered. An axis left out spans all its travel."""

    name: str
    x: tuple[_Coordinate, _Coordinate] | None = None
    y: tuple[_Coordinate, _Coordinate] | None = None
    z: tuple[_Coordinate, _Coordinate] | None = None
    r: tuple[_Coordinate, _Coordinate] | None = None
    theta: tuple[Angle, Angle] | None = None
    phi: tuple[Angle, Angle] | None = None
    chi: tuple[Angle, Angle] | None = None

    def bounds(self) -> dict[str, tuple[float, float]]:
        return {key: (min(ends), max(ends)) for key, ends in self if isinstance(ends, tuple)}


class Served(Section):
    """Written by `nfrange sim`: the addresses lead to simulators that run at this speed."""

    speed: Annotated[float, Field(gt=0, strict=True)] = 1.0

    cables: Annotated[str, AfterValidator(check_address)] | None = None
    """Where to ask for the two cables to be joined."""


class Range(Section):
    name: str = "range"
    geometry: GeometryName
    min_distance_m: Length | None = Field(None, alias="min_distance")
    max_distance_m: Length | None = Field(None, alias="max_distance")
    clearance_m: Annotated[float, not_negative("m", "10 mm")] = Field(0.0, alias="clearance")
    controllers: dict[str, Controller]
    receiver: ReceiverHardware
    axes: Axes
    dual_port: DualPort | None = None
    keep_out: tuple[KeepOut, ...] = ()
    tolerances: Tolerances = Tolerances.model_validate({})
    notify: str | None = None
    """A file of apprise URLs. It holds secrets, so it is never copied to a run."""

    simulated: Served | None = None

    @property
    def distance_axis(self) -> str | None:
        """The axis whose position is the scan's distance, if there is one."""
        name = GEOMETRIES[self.geometry].distance_axis
        return name if name in self.axes.present() else None

    @property
    def parked_axes(self) -> list[str]:
        """Those that a scan leaves where they stand."""
        used = {*(axis.name for axis in GEOMETRIES[self.geometry].axes), "chi", self.distance_axis}
        return [name for name in self.axes.present() if name not in used]

    def instruments(self) -> dict[str, Instrument]:
        return {**self.controllers, "receiver": self.receiver}

    def addresses(self) -> list[str]:
        return [instrument.address for instrument in self.instruments().values()]

    def axes_of(self, controller: str) -> dict[str, Axis]:
        return {n: axis for n, axis in self.axes.present().items() if axis.controller == controller}
