"""The options that say what a scan file does not, for every command that reads one.

@with_import_options
def command(scan: Path, ..., *, importing: dict[str, Any]) -> None:
    read_scan(scan, **importing)
"""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from nfrange.errors import InputError
from nfrange.units import parse_quantity


def _length_m(text: str) -> float:
    return parse_quantity(text, "m", "90 mm")


def _degrees(text: str) -> float:
    return parse_quantity(
        f"{text} deg" if re.fullmatch(r"[-+]?[\d.]+", text) else text, "deg", "90"
    )


def _frequencies_hz(text: str) -> list[float]:
    from nfrange.storage.limits import MAX_FREQUENCIES

    if ":" not in text:
        return [parse_quantity(part, "Hz", "10 GHz") for part in text.split(",")]
    numbers = [parse_quantity(part, "Hz", "8GHz:12GHz:100MHz") for part in text.split(":")]
    steps = (numbers[1] - numbers[0]) / numbers[2] if len(numbers) == 3 and numbers[2] > 0 else -1
    if not (0 <= steps < MAX_FREQUENCIES and abs(steps - round(steps)) < 1e-3):
        raise ValueError(f'"{text}" is not START:STOP:STEP with a step that divides the range')
    return [
        numbers[0] + (numbers[1] - numbers[0]) * n / max(round(steps), 1)
        for n in range(round(steps) + 1)
    ]


@dataclass(frozen=True)
class _Option:
    keyword: str
    """Of `read_scan`."""

    flag: str
    metavar: str | None
    """None for a switch."""

    help: str
    parse: Callable[[Any], Any] = lambda given: given

    @property
    def parameter(self) -> inspect.Parameter:
        option = typer.Option(self.flag, metavar=self.metavar, help=self.help, show_default=False)
        kind: Any = str | None if self.metavar else bool
        return inspect.Parameter(
            f"import_{self.keyword}",
            inspect.Parameter.KEYWORD_ONLY,
            default=None if self.metavar else False,
            annotation=Annotated[kind, option],
        )


_OPTIONS = (
    _Option("geometry", "--geometry", "NAME", "planar, cylindrical or spherical."),
    _Option("distance_m", "--distance", "LENGTH", "Of the scan surface, such as 90mm.", _length_m),
    _Option(
        "aut_radius_m", "--aut-radius", "LENGTH", "The radius that holds the antenna.", _length_m
    ),
    _Option("aut_height_m", "--aut-height", "LENGTH", "The antenna's height.", _length_m),
    _Option(
        "frequency_hz",
        "--frequency",
        "F[,F...]|A:B:STEP",
        "Such as 10GHz. Chooses among a file's frequencies, or states them if it has none.",
        _frequencies_hz,
    ),
    _Option(
        "chi_deg", "--chi", "0|90", "The probe's rotation, if the file has one only.", _degrees
    ),
    _Option("chi90", "--chi90", "FILE", "A second file, for chi = 90 deg; the first is chi = 0."),
    _Option("columns", "--columns", "LIST", 'Such as "x[mm],y[mm],-,re,im"; - skips a column.'),
    _Option("length_unit", "--length-unit", "UNIT", "For columns that state none."),
    _Option("angle_unit", "--angle-unit", "UNIT", "For columns that state none, phase included."),
    _Option("frequency_unit", "--frequency-unit", "UNIT", "For columns that state none."),
    _Option("time_convention", "--time-convention", "+jwt|-iwt", "Of the file. Default: +jwt."),
    _Option("centre", "--centre", None, "Put the origin opposite the middle of the scan."),
    _Option("positions", "--positions", "FILE", "For a folder of Touchstone files: where each is."),
    _Option("parameter", "--parameter", "S21", "Which parameter of Touchstone files to take."),
    _Option("state", "--state", "NAME", "The beam state, in a file that has several."),
    _Option("allow_incomplete", "--allow-incomplete", None, "Take unmeasured points as zero."),
)


def with_import_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options to a command, which gets those that were given as `importing`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        importing, problems = {}, []
        for option in _OPTIONS:
            given = arguments.pop(f"import_{option.keyword}")
            try:
                if given not in (None, False):
                    importing[option.keyword] = option.parse(given)
            except ValueError as error:
                problems.append(f"{option.flag}: {error}")
        if problems:
            raise InputError(*problems)
        command(**arguments, importing=importing)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "importing"]
    parameters = own + [option.parameter for option in _OPTIONS]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
