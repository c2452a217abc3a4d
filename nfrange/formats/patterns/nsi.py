"""NSI2000's far-field listing: a long header, then the two polarisations in dB and degrees."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nfrange.data.limits import check_grid
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Pattern
from nfrange.formats.options import PatternOptions
from nfrange.formats.patterns.directions import UNKNOWN_HZ, from_rows
from nfrange.formats.text.columns import UNITS
from nfrange.formats.text.numbers import Lines
from nfrange.physics import FloatArray

MARK = "data starts on next line"
_BEAM = re.compile(r"^ *\d+\s+(\d+\.?\d*)\s+([kmg]?hz)", re.M | re.A)
_DIRECTIVITY = re.compile(r"^directivity *= *(-?\d{1,3}(?:\.\d+)?) +db", re.M | re.A)
_EXPORT = "In NSI2000, list one beam's far field as Th-Phi with L2 Eth-Eph polarisation, tau 0"


def read(path: Path, options: PatternOptions) -> Pattern:
    """Scaled so that the peak of |F|² is the directivity that the header states."""
    lines = Lines(path)
    while MARK not in lines.take("the data").lower():
        pass
    header = "\n".join(lines.lines[: lines.number]).lower()
    counts = re.findall(r"#pts *= *(\d{1,15})", header.partition("far-field display setup")[2])[:2]
    beams = _BEAM.findall(header.partition("selected beam")[2])
    if not (
        len(counts) == 2
        and len(beams) <= 1
        and re.search(r"system: *th-phi; *polarization: *l2 eth-eph", header)
        and re.search(r"eprincipal: *linear, *tau *= *-?0\.0* ", header)
    ):
        raise lines.fault("the header describes a listing that nfrange cannot interpret", _EXPORT)
    shape = [lines.whole(int(count), "#pts") for count in counts]
    check_grid(lines.place, 1, *shape)
    first_line = lines.number + 1
    lines.number -= 1
    principal, cross = (_block(lines, shape[0] * shape[1], name) for name in ("P-pol", "X-pol"))
    lines.finish()
    if not np.array_equal(principal[:2], cross[:2]):
        raise lines.fault("the two polarisations are listed at different angles")
    e_theta, e_phi = (10 ** (b[2] / 20) * np.exp(1j * np.radians(b[3])) for b in (principal, cross))
    stated = _DIRECTIVITY.search(header)
    peak = np.hypot(np.abs(e_theta), np.abs(e_phi)).max()
    scale = 10 ** (float(stated[1]) / 20) / peak if stated else 1.0
    pattern = from_rows(
        path,
        None,
        principal[0],
        principal[1],
        (e_theta * scale, e_phi * scale),
        lambda row: f"{path}, line {first_line + row}",
    )
    frequency = float(beams[0][0]) * UNITS["frequency"][beams[0][1]] if beams else UNKNOWN_HZ
    unknown = Notice(
        Code.FILE_ASSUMPTION,
        f"{path.name} does not state its time convention, and exp(+jwt) is taken. If that is "
        "wrong, phase and circular hand are reversed; --time-convention settles it",
    )
    signs = _signs(pattern)[:, None]
    return replace(
        pattern,
        e_theta=pattern.e_theta * signs,
        e_phi=pattern.e_phi * signs,
        frequency_hz=np.array([frequency]),
        warnings=() if options.time_convention else (unknown,),
    )


def _signs(pattern: Pattern) -> FloatArray:
    """By θ, the sign that makes the unit vectors run on through the poles.

    At a negative θ NSI2000 lists the components of (|θ|, φ + 180°). A pole is listed as belonging
    to either side, which only its neighbours can tell.
    """
    theta = pattern.theta_deg
    signs = np.where(np.sin(np.radians(theta)) < 0, -1.0, 1.0)
    rows = np.concatenate([pattern.e_theta[0], pattern.e_phi[0]], axis=1)
    for pole in np.flatnonzero(theta % 180 == 0):
        beside = [row for row in (pole - 1, pole + 1) if 0 <= row < len(theta)]
        overlap = sum(signs[row] * np.vdot(rows[row], rows[pole]).real for row in beside)
        signs[pole] = -1.0 if overlap < 0 else 1.0
    return signs


def _block(lines: Lines, count: int, name: str) -> FloatArray:
    """θ, φ, dB and degrees, as [column, row]."""
    lines.skip()
    title = "".join(lines.take(f"the {name} block").lower().split())
    if not title.startswith(f"theta(deg)phi(deg)ampphase{name.lower()}"):
        raise lines.fault(f"expected the columns Theta(deg) Phi(deg) Amp Phase {name}", _EXPORT)
    return lines.block(count, 4, "two angles, dB and degrees").T
