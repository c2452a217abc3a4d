"""NSI2000's far-field listing: a long header, then the two polarisations in dB and degrees."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.formats.options import PatternOptions
from nfrange.formats.patterns.directions import UNKNOWN_HZ, from_rows, rotated
from nfrange.formats.patterns.physical import plausible
from nfrange.formats.patterns.resampling import about_y, from_globe
from nfrange.formats.text.columns import UNITS
from nfrange.formats.text.numbers import Lines
from nfrange.physics import FloatArray

MARK = "data starts on next line"
_BEAM = re.compile(r"^ *\d+\s+(\d+\.?\d*)\s+([kmg]?hz)", re.M | re.A)
_DIRECTIVITY = re.compile(r"^directivity *= *(-?\d{1,3}(?:\.\d+)?) +db", re.M | re.A)
_SETUP = re.compile(r"system: *([^;\s]+)[;\s]*polarization: *([^,\n]*)")
_TITLES = {"th-phi": "theta(deg)phi(deg)", "az/el": "azimuth(deg)elevation(deg)"}
_POLARISATIONS = {"th-phi": ("l2 eth-eph", "l3"), "az/el": ("l2 az/el",)}
_EXPORT = (
    "In NSI2000, list one beam's far field with both polarisations and tau 0: as Th-Phi with "
    "L2 Eth-Eph or L3, or as Az/El with L2 Az/El"
)


def read(path: Path, options: PatternOptions) -> Pattern:
    """Scaled so that the peak of |F|² is the directivity that the header states."""
    lines = Lines(path)
    while MARK not in lines.take("the data").lower():
        pass
    header = "\n".join(lines.lines[: lines.number]).lower()
    counts = re.findall(r"#pts *= *(\d{1,15})", header.partition("far-field display setup")[2])[:2]
    beams = _BEAM.findall(header.partition("selected beam")[2])
    setup = _SETUP.search(header)
    system, polarisation = (setup[1], setup[2].strip()) if setup else ("", "")
    principal_kind = re.search(r"eprincipal: *([^\n]*?deg|[^,\n]*)", header)
    faults = {
        "the header does not give the far field's grid": len(counts) != 2 or not setup,
        f"it lists {len(beams)} beams": len(beams) > 1,
        f"its coordinates are {system}": system not in _TITLES,
        f"its polarisation is {polarisation} in {system} coordinates": not polarisation.startswith(
            _POLARISATIONS.get(system, ())
        ),
        f"its principal polarisation is {principal_kind[1] if principal_kind else 'not stated'}": (
            not re.search(r"eprincipal: *linear\W*tau *= *-?0[.,]0*\s", header)
        ),
    }
    for cause in filter(faults.get, faults):
        raise lines.fault(cause, _EXPORT)
    shape = [lines.whole(int(count), "#pts") for count in counts]
    check_grid(lines.place, 1, *shape)
    first_line = lines.number + 1
    lines.number -= 1
    principal, cross = (
        _block(lines, shape[0] * shape[1], _TITLES[system], name) for name in ("P-pol", "X-pol")
    )
    lines.finish()
    if not np.array_equal(principal[:2], cross[:2]):
        raise lines.fault("the two polarisations are listed at different angles")
    fields = np.array(
        [10 ** (b[2] / 20) * np.exp(1j * np.radians(b[3])) for b in (principal, cross)]
    )
    stated = _DIRECTIVITY.search(header)
    if stated:
        fields *= 10 ** (float(stated[1]) / 20) / np.linalg.norm(fields, axis=0).max()
    theta, phi = principal[:2]
    if system == "az/el":  # P-pol lies along rising azimuth, and X-pol along rising elevation.
        theta, phi, fields = 90 - principal[1], principal[0], np.array([-fields[1], fields[0]])
    elif polarisation.startswith("l3"):
        fields = rotated(fields, np.radians(phi))
    pattern = from_rows(
        path, None, theta, phi, (fields[0], fields[1]), lambda n: f"{path}, line {first_line + n}"
    )
    frequency = float(beams[0][0]) * UNITS["frequency"][beams[0][1]] if beams else UNKNOWN_HZ
    unknown = Notice(
        Code.FILE_ASSUMPTION,
        f"{path.name} does not state its time convention, and exp(+jwt) is taken. If that is "
        "wrong, phase and circular hand are reversed; --time-convention settles it",
    )
    signs = _signs(pattern, has_own_vectors=polarisation.startswith("l2"))[:, None]
    pattern = replace(
        pattern,
        e_theta=pattern.e_theta * signs,
        e_phi=pattern.e_phi * signs,
        frequency_hz=np.array([frequency]),
        warnings=() if options.time_convention else (unknown,),
    )
    return from_globe(path, about_y(), pattern, options) if system == "az/el" else pattern


def _signs(pattern: Pattern, *, has_own_vectors: bool) -> FloatArray:
    """By θ, the sign that makes the unit vectors run on through the poles.

    At a negative θ NSI2000 lists the components of (|θ|, φ + 180°). A pole is listed as belonging
    to either side, which only its neighbours can tell.
    """
    theta, fields = pattern.theta_deg, np.array([pattern.e_theta[0], pattern.e_phi[0]])
    if not has_own_vectors:
        return np.ones(len(theta))
    choices = [np.where(np.sin(np.radians(theta)) < 0, -1.0, 1.0), np.ones(len(theta))]
    for signs in choices:
        for pole in np.flatnonzero(theta % 180 == 0):
            beside = [row for row in (pole - 1, pole + 1) if 0 <= row < len(theta)]
            overlap = sum(signs[n] * np.vdot(fields[:, n], fields[:, pole]).real for n in beside)
            signs[pole] = -1.0 if overlap < 0 else 1.0
    readings = [fields * signs[:, None] for signs in choices]
    return choices[plausible(theta, pattern.phi_deg, readings)[0]]


def _block(lines: Lines, count: int, angles: str, name: str) -> FloatArray:
    """Two angles, dB and degrees, as [column, row]."""
    lines.skip()
    if not lines.left:
        raise lines.fault(f"it has no {name} block, or is cut off before it", _EXPORT)
    title = re.sub(r"[\s,;]", "", lines.take("").lower())
    if not title.startswith(f"{angles}ampphase{name.lower()}"):
        raise lines.fault(f"expected the columns {angles}, Amp and Phase of {name}", _EXPORT)
    return lines.block(count, 4, "two angles, dB and degrees").T
