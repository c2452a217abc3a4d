"""Gain standards and probes: a horn from its dimensions, and a probe file from a run."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nfrange import formats
from nfrange.config.processing import StandardHorn
from nfrange.config.toml import validate
from nfrange.data.notice import warned
from nfrange.data.pattern import Pattern
from nfrange.data.polarisation import ellipse
from nfrange.data.result import Result
from nfrange.data.uncertainty import Budget
from nfrange.errors import InputError, quoted
from nfrange.formats.calibration import read_gain_dbi, read_gain_uncertainty_db
from nfrange.formats.options import number_list
from nfrange.formats.suffixes import HDF5_SUFFIXES
from nfrange.physics import FloatArray, amplitude, amplitude_db
from nfrange.probes import as_probe
from nfrange.probes.checks import check_probe
from nfrange.probes.horn import HORN_UNCERTAINTY_DB
from nfrange.probes.measured import CALIBRATION
from nfrange.processing.output import as_processing
from nfrange.runs.job import PathLike, as_path
from nfrange.runs.stored import complete_summary, processor_of
from nfrange.storage.folder import Folder

_LISTED = 9
# A probe's pattern is doubted by what its budget has at this angle from boresight.
_DOUBTED_DEG = 60.0


def horn_gain(
    waveguide: str,
    aperture: Sequence[str],
    length: str,
    frequency_hz: float | Sequence[float] | None = None,
) -> dict[str, Any]:
    """Gives the gain of a pyramidal standard gain horn, from its dimensions.

    Args:
        waveguide: Its size, such as "WR-90".
        aperture: The inside width, along the guide's broad wall, and the height, with their units.
        length: Of the flare along the axis, from the throat to the aperture.
        frequency_hz: Default: nine over the waveguide's band.

    Returns:
        The lists `frequency_hz` and `gain_dbi`, and the expanded `uncertainty_db`.

    Example:
        >>> nfrange.horn_gain("WR-90", ["109.25 mm", "79 mm"], "232.5 mm", 10e9)["gain_dbi"]
    """
    given = {"waveguide": waveguide, "aperture": aperture, "length": length}
    horn = validate(StandardHorn, given, Path("horn")).horn
    at_hz = np.linspace(*horn.band_hz, _LISTED).round()
    if frequency_hz is not None:
        at_hz = np.array(number_list("frequency_hz", frequency_hz), float)
    if not (at_hz.size and at_hz.min() > 0):
        raise InputError("frequency_hz must be above zero. Give one or more, in hertz")
    gain_dbi = horn.gain_dbi(at_hz).tolist()
    return {
        "frequency_hz": at_hz.tolist(),
        "gain_dbi": gain_dbi,
        "uncertainty_db": HORN_UNCERTAINTY_DB,
    }


def calibrate_probe(
    run: PathLike,
    out: PathLike,
    *,
    gain: str | PathLike | None = None,
    uncertainty: str | None = None,
) -> dict[str, Any]:
    """Makes a probe file, with its gain and uncertainty, of a run whose antenna was that probe.

    Args:
        run: A run whose frame has the probe's boresight along +z, and its polarisation along x.
        out: The .h5 file to write. It must not exist.
        gain: The realized gain on boresight, such as "6.4 dBi", or a table of it against frequency.
            Default: the run's own.
        uncertainty: Of that gain, at k = 2, such as "0.2 dB". Default: the table's column of it.

    Returns:
        `file`, `warnings` with their `notices`, and `results`, each with `frequency_hz`,
        `gain_dbi`, `uncertainty_db`, `pattern_uncertainty_db`, `axial_ratio_db` and `tilt_deg`.

    Example:
        >>> nfrange.calibrate_probe("runs/probe", "wr90-17.h5")
        >>> job = job.with_settings({"probe": "wr90-17.h5"})
    """
    folder, out = Folder(as_path(run)), as_path(out)
    if out.suffix.lower() not in HDF5_SUFFIXES:
        raise InputError(f"{out}: only a .h5 file holds a probe's uncertainty. End its name in .h5")
    if out.exists():
        raise InputError(
            f"{out} exists, and a calibration is never overwritten. Give another --out"
        )
    summary = complete_summary(folder)
    results = summary.linked_results()
    _check_serves(folder, results)
    frequency_hz = np.array([result.frequency_hz for result in results])
    given_dbi, uncertainty_db = _gains(folder, results, frequency_hz, gain, uncertainty)

    processor, fields, valid, stated = processor_of(folder), [], [], []
    steps = max(36, 1 + processor.view(*results[-1].case).field.order)
    theta, phi = np.linspace(0, 180, steps + 1), np.arange(2 * steps) * 180 / steps
    for index, view in enumerate(processor.views([result.case for result in results])):
        *field, holds = view.on_grid(theta, phi)
        x, y = (part[0, :1] for part in field)
        if abs(y[0]) > abs(x[0]):
            raise InputError(
                f"{folder.path}: the probe is polarised nearer y than x. Turn the frame with: "
                f"nfrange reprocess {quoted(folder.path)} --rotation 0,0,90"
            )
        size = math.hypot(abs(x[0]), abs(y[0]))
        wanted = size if given_dbi is None else amplitude(given_dbi[index])
        # Without the cables' delay, its frequencies can be interpolated.
        fields.append(np.array(field) * wanted / size * np.exp(-1j * np.angle(x[0])))
        valid.append(holds)
        ratio_db, tilt_deg, _ = ellipse(x, y)
        stated.append(
            {
                "frequency_hz": results[index].frequency_hz,
                "gain_dbi": float(amplitude_db(wanted)),
                "uncertainty_db": float(uncertainty_db[index]),
                "pattern_uncertainty_db": _pattern_doubt_db(summary.budget, results[index]),
                "axial_ratio_db": float(ratio_db[0]),
                "tilt_deg": float(tilt_deg[0]) + 0.0,
            }
        )
    name = ", ".join(filter(None, (summary.name or out.stem, summary.serial_number)))
    pattern = Pattern(
        frequency_hz=frequency_hz,
        theta_deg=theta,
        phi_deg=phi,
        e_theta=np.array(fields)[:, 0],
        e_phi=np.array(fields)[:, 1],
        valid=np.array(valid),
        absolute=True,
        provenance={CALIBRATION: stated},
        name=name,
        simulated=summary.simulated,
    )
    probe = as_probe(pattern)
    notices = [*summary.notices, *(summary.budget.notices if summary.budget else ())]
    notices = list(dict.fromkeys(notices))
    more = [*probe.warnings, *check_probe(probe, frequency_hz)]
    formats.write_pattern(pattern, out)
    return {"file": str(out), "results": stated} | warned([*notices, *more])


def _check_serves(run: Folder, results: Sequence[Result]) -> None:
    if not results or results[0].state:
        fault = "it has beam states" if results else "nothing was received"
        raise InputError(f"{run.path} is no scan of a probe: {fault}. Give another run")
    for result in results:
        own = result.uncertainty
        if cause := result.doubt or (own.doubt if own else "it has no uncertainty budget"):
            raise InputError(
                f"{run.path} cannot calibrate a probe, since at {result.case.label} {cause}. "
                "Mend that, and scan or reprocess it"
            )


def _gains(
    run: Folder,
    results: Sequence[Result],
    frequency_hz: FloatArray,
    gain: str | PathLike | None,
    uncertainty: str | None,
) -> tuple[FloatArray | None, FloatArray]:
    """The gains that were given, if any, and the uncertainties."""
    if gain is None:
        if uncertainty is not None:
            raise InputError("--uncertainty is that of --gain. Give both, or neither")
        own = [result.uncertainty.gain if result.uncertainty else None for result in results]
        causes = (one.withheld if one else "its pattern is relative" for one in own)
        if cause := next(filter(None, causes), None):
            raise InputError(
                f"{run.path} gives no gain with an uncertainty, since {cause}. Reprocess it with "
                "one, or give the probe's gain as --gain"
            )
        return None, np.array([one.expanded_db for one in own if one])
    known = {"gain": "comparison", "standard": run.scan, "standard_gain": gain}
    try:
        options = as_processing(known | {"standard_uncertainty": uncertainty})
    except InputError as error:
        raise InputError(*(p.replace("options: standard_", "--") for p in error.problems)) from None
    stated, doubt_db = options.standard_gain, options.standard_uncertainty_db
    is_table = isinstance(stated, Path)
    gain_dbi = read_gain_dbi(Path(str(stated)), frequency_hz) if is_table else stated
    listed = read_gain_uncertainty_db(Path(str(stated)), frequency_hz) if is_table else None
    if doubt_db is None and listed is None:
        raise InputError('the gain has no uncertainty. Give it as --uncertainty, such as "0.2 dB"')
    count = len(frequency_hz)
    return np.full(count, gain_dbi), np.full(count, listed if doubt_db is None else doubt_db)


def _pattern_doubt_db(budget: Budget | None, result: Result) -> float:
    """The wider side of the bands of the nearest assessed frequency, in its stronger plane."""
    nearest, found = budget.nearest(result.case) if budget else None, []
    for band in map(nearest.band, nearest.cuts) if nearest else ():
        if band is None or not band.size:
            continue
        offset_deg, level_db, lower_db, upper_db = band[:, np.isfinite(band).all(axis=0)]
        for side_deg in (-_DOUBTED_DEG, _DOUBTED_DEG):
            at = np.abs(offset_deg - side_deg).argmin()
            found.append(
                (level_db[at], max(upper_db[at] - level_db[at], level_db[at] - lower_db[at]))
            )
    # A plane that has a null near there says nothing of a smooth error.
    strongest_db = max((level_db for level_db, _ in found), default=0.0)
    return float(max((wide for level_db, wide in found if level_db > strongest_db - 10), default=0))
