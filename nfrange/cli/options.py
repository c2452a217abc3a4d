"""The two groups of options that several commands share: reading a scan, and processing it.

@with_import_options
@with_processing_options
def command(scan: Path, ..., *, importing: dict[str, Any], processing: dict[str, Any]) -> None:
    transform(read_scan(scan, **importing), **processing)
"""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from nfrange.cli.output import say
from nfrange.errors import InputError
from nfrange.units import format_frequency, format_position, lacks_frequency, parse_quantity


def _length_m(text: str) -> float:
    return parse_quantity(text, "m", "90 mm")


def _lengths_m(text: str) -> tuple[float, ...]:
    if text.count(",") != 2:
        raise ValueError(f'"{text}" is not three lengths, along x, y and z, as in 200mm,150mm,20mm')
    return tuple(map(_length_m, text.split(",")))


def with_unit(unit: str) -> Callable[[str], str]:
    """On the command line, degrees and dBi may go unsaid."""
    return lambda text: f"{text} {unit}" if re.fullmatch(r"\s*[-+]?[\d.]+\s*", text) else text


def _degrees(text: str) -> float:
    return parse_quantity(with_unit("deg")(text), "deg", "90")


def _listed(text: str) -> list[str]:
    return text.split(",")


def _angles(text: str) -> list[str]:
    return list(map(with_unit("deg"), _listed(text)))


def horn_table(text: str) -> dict[str, Any]:
    if len(parts := _listed(text)) != 4:
        raise ValueError(
            f'"{text}" is not a waveguide, a width, a height and a length. '
            "Write them as in WR-90,109mm,79mm,232mm"
        )
    return {"waveguide": parts[0], "aperture": parts[1:3], "length": parts[3]}


def _frequencies_hz(text: str) -> list[float]:
    from nfrange.data.limits import MAX_FREQUENCIES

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
    """Of `read_scan`, or of `transform`."""

    flag: str
    metavar: str | None
    """None for a switch."""

    help: str
    parse: Callable[[Any], Any] = lambda given: given

    def parameter(self, group: str) -> inspect.Parameter:
        option = typer.Option(self.flag, metavar=self.metavar, help=self.help, show_default=False)
        kind: Any = str | None if self.metavar else bool
        return inspect.Parameter(
            f"{group}_{self.keyword}",
            inspect.Parameter.KEYWORD_ONLY,
            default=None if self.metavar else False,
            annotation=Annotated[kind, option],
        )


_IMPORTING = (
    _Option("geometry", "--geometry", "NAME", "planar, cylindrical, spherical or free."),
    _Option("distance_m", "--distance", "LENGTH", "Of the scan surface, such as 90mm.", _length_m),
    _Option(
        "aut_radius_m", "--aut-radius", "LENGTH", "The radius that holds the antenna.", _length_m
    ),
    _Option("aut_height_m", "--aut-height", "LENGTH", "The antenna's height.", _length_m),
    _Option(
        "aut_size_m",
        "--aut-size",
        "W,H,D",
        "The box that holds the antenna, along x, y and z, such as 200mm,150mm,20mm.",
        _lengths_m,
    ),
    _Option("aut_centre_m", "--aut-centre", "X,Y,Z", "The centre of that box.", _lengths_m),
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
    _Option(
        "chi90",
        "--chi90",
        "FILE",
        "A second file, or variable, for chi = 90 deg; the first is chi = 0.",
    ),
    _Option("step", "--step", "STEP[,STEP]", "Such as 14mm or 5deg, if the file has no positions."),
    _Option("points", "--points", "x=N,y=N", "With --step: the counts, the fastest axis last."),
    _Option("field", "--field", "near|far", "What the file holds, if it cannot tell or has both."),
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


_RANGE = "A:B:STEP"
_PROCESSING = (
    _Option(
        "probe",
        "--probe",
        "NAME|FILE",
        "dipole, magnetic-dipole, huygens, a size such as WR-90, or a pattern file. "
        "Default: the scan's own, else dipole.",
    ),
    _Option("theta", "--theta", _RANGE, "Degrees, both ends included."),
    _Option("phi", "--phi", _RANGE, "Degrees, both ends included."),
    _Option("azimuth", "--azimuth", _RANGE, "With --elevation: a table on that grid."),
    _Option("elevation", "--elevation", _RANGE, "Degrees."),
    _Option("u", "--u", _RANGE, "With --v: a table over direction cosines."),
    _Option("v", "--v", _RANGE, "From -1 to 1."),
    _Option("origin", "--origin", "X,Y,Z", "Move the origin, such as 0mm,0mm,25mm.", _listed),
    _Option("rotation", "--rotation", "PHI,THETA,CHI", "Turn the frame, in degrees.", _angles),
    _Option("basis", "--basis", "NAME", "ludwig3, ludwig2, theta-phi or circular."),
    _Option(
        "tilt", "--tilt", "DEG", "Of the reference polarisation, from x to y.", with_unit("deg")
    ),
    _Option("figures", "--figures", "all|peak", "peak is quicker. Default: all."),
    _Option("modes", "--modes", None, "Write modes and spectra."),
    _Option("algorithm", "--algorithm", "NAME", "sphere, hemisphere or equatorial."),
    _Option(
        "back_projection",
        "--back-projection",
        "LENGTH",
        "Write the field on this plane at the antenna, such as 0mm.",
    ),
    _Option("facing", "--facing", "+z", "The way that the antenna faces, from +x to -z."),
    _Option(
        "mode_filter",
        "--mode-filter",
        "RADIUS",
        "Drop echoes from outside the antenna's own radius.",
    ),
    _Option(
        "mode_filter_centre", "--mode-filter-centre", "X,Y,Z", "The antenna's centre.", _listed
    ),
    _Option("solver", "--solver", "fft|fit", "fit: equivalent sources, even on a grid."),
    _Option("currents", "--currents", None, "Fit currents on the antenna's box, and list them."),
    _Option(
        "fixture_size", "--fixture-size", "W,H,D", "A box whose currents to leave out.", _listed
    ),
    _Option("fixture_centre", "--fixture-centre", "X,Y,Z", "That box's centre.", _listed),
    _Option("gate", "--gate", "START,STOP", "Delays to keep, such as 0ns,3ns.", _listed),
    _Option("correct_positions", "--correct-positions", None, "From the scan's read-back."),
    _Option("position_errors", "--position-errors", "FILE", "The scanner's surveyed errors."),
    _Option("alignment", "--alignment", "DIR", "On a sphere: correct for what `align` found."),
    _Option("linearity", "--linearity", "FILE", "The receiver's linearity curve."),
    _Option(
        "unscanned_power",
        "--unscanned-power",
        "DB",
        "The most that misses the scan, such as -20dB.",
        with_unit("dB"),
    ),
    _Option("co_polar", "--co-polar", None, "The one rotation scanned is the antenna's own."),
    _Option("trade", "--trade", "NAME", "Add figures: circular, base-station, reflector.", _listed),
    _Option("coverage", "--coverage", "DEG", "Circular: the cone's half-angle.", with_unit("deg")),
    _Option("hand", "--hand", "right|left", "Circular: the hand that is wanted."),
    _Option("up", "--up", "+z", "Base station: the axis that points at the sky."),
    _Option(
        "sector", "--sector", "DEG", "Base station: the sector's whole width.", with_unit("deg")
    ),
    _Option(
        "upper_span", "--upper-span", "DEG", "Base station: of upper sidelobes.", with_unit("deg")
    ),
    _Option("aperture", "--aperture", "D|W,H", "Reflector: its diameter, or its sides.", _listed),
    _Option(
        "beam_cone", "--beam-cone", "DEG", "Reflector: the beam's half-angle.", with_unit("deg")
    ),
    _Option("input_power", "--input-power", "DBM", "For EIRP and TRP.", with_unit("dBm")),
    _Option("commanded", "--commanded", "THETA,PHI", "Where the beam was steered to.", _angles),
    _Option("elements", "--elements", "FILE", "Find the excitations of these x_m,y_m."),
    _Option("element_pattern", "--element-pattern", "NAME|FILE", "Default: huygens."),
    _Option(
        "element_target",
        "--element-target",
        "TAPER|FILE|RUN",
        'What to correct the elements towards, such as uniform or "taylor -30 dB".',
    ),
    _Option("scheduler", "--scheduler", "ADDRESS", "Work on this Dask cluster."),
    _Option("gain", "--gain", "direct|comparison", "Make the pattern absolute."),
    _Option("through", "--through", "FILE", "The through reading, a .s2p."),
    _Option("calibrated", "--calibrated", None, "The scan is true S21, and needs no through."),
    _Option(
        "probe_gain", "--probe-gain", "DBI|FILE", "The probe's boresight gain.", with_unit("dBi")
    ),
    _Option("standard", "--standard", "SCAN", "The standard antenna's scan or run."),
    _Option(
        "standard_gain",
        "--standard-gain",
        "DBI|FILE",
        "The standard's peak gain.",
        with_unit("dBi"),
    ),
    _Option(
        "standard_uncertainty",
        "--standard-uncertainty",
        "DB",
        "Of that gain, at k = 2.",
        with_unit("dB"),
    ),
    _Option(
        "standard_horn",
        "--standard-horn",
        "GUIDE,W,H,L",
        "In place of that gain: a pyramidal horn, such as WR-90,109mm,79mm,232mm.",
        horn_table,
    ),
    _Option("active", "--active", None, "The antenna has an amplifier."),
    _Option("antenna_match", "--antenna-match", "FILE", "S11 of the antenna."),
    _Option(
        "antenna_cable_match", "--antenna-cable-match", "FILE", "S11 into the antenna's cable."
    ),
    _Option("probe_match", "--probe-match", "FILE", "S11 of the probe."),
    _Option("probe_cable_match", "--probe-cable-match", "FILE", "S11 into the probe's cable."),
    _Option("standard_match", "--standard-match", "FILE", "S11 of the standard."),
)

Command = Callable[..., None]


def _in_wavelengths(flag: str, given: Any, frequency: str | None) -> Any:
    """Gives "4lambda" the frequency of --frequency, if that names one alone."""
    if not isinstance(given, str) or not frequency or not re.fullmatch(r"[^,:]+", frequency):
        return given
    parts = given.split(",")
    for index, part in enumerate(parts):
        if lacks_frequency(part):
            parts[index] = f"{part} at {frequency}"
            length = format_position(_length_m(parts[index]), "m")
            say(f"{flag} {part} is {length} at {format_frequency(_frequencies_hz(frequency)[0])}")
    return ",".join(parts)


def _with_options(group: str, options: Sequence[_Option], command: Command) -> Command:
    """Adds the options to a command, which gets those that were given as the dict `group`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        chosen, problems = {}, []
        frequency = arguments.get("importing_frequency_hz")
        for option in options:
            given = arguments.pop(f"{group}_{option.keyword}")
            try:
                if given not in (None, False):
                    given = _in_wavelengths(option.flag, given, frequency)
                    chosen[option.keyword] = option.parse(given)
            except ValueError as error:
                problems.append(f"{option.flag}: {error}")
        if problems:
            raise InputError(*problems)
        command(**arguments, **{group: chosen})

    own = [p for p in inspect.signature(command).parameters.values() if p.name != group]
    parameters = own + [option.parameter(group) for option in options]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


with_import_options = functools.partial(_with_options, "importing", _IMPORTING)
with_processing_options = functools.partial(_with_options, "processing", _PROCESSING)
