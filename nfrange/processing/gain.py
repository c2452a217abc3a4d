"""From the files that the gain options name to a calibration for each frequency."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfrange.analysis.gain import Calibration, boresight_gain, mismatch, probe_efficiency
from nfrange.config.processing import Processing
from nfrange.data.notice import Code, Notice, why_no_gain_in
from nfrange.data.pattern import Pattern
from nfrange.data.scan import Scan
from nfrange.errors import InputError
from nfrange.formats.calibration import read_gain_dbi, read_gain_uncertainty_db, read_through
from nfrange.formats.text.touchstone import interpolate, read_touchstone
from nfrange.physics import ComplexArray, FloatArray, amplitude_db
from nfrange.probes import Probe, as_probe
from nfrange.probes.horn import HORN_UNCERTAINTY_DB
from nfrange.probes.measured import MeasuredProbe
from nfrange.probes.table import TabulatedProbe
from nfrange.probes.waveguide import WaveguideProbe
from nfrange.units import format_frequency

StandardPeaks = Callable[[Path, FloatArray], tuple[FloatArray, list[Notice]]]
"""Gives the peak |F|² of a standard's scan at these frequencies, and notices about it."""

_UNCALIBRATED = Notice(
    Code.GAIN_UNCALIBRATED,
    "Direct gain has no through reading, so it includes the cables and the receiver, and gets no "
    "uncertainty and no verdict. Record one with `nfrange through`, and give it as through. If the "
    "analyser is calibrated at the ends of the cables, set calibrated = true in [processing].",
)
# With the pad taken out.
_LEAST_THROUGH_DB, _MOST_THROUGH_DB = -20, 1


def through_doubts(name: str, through: ComplexArray) -> list[Notice]:
    """Doubts a reading, less its pad, that joined cables are unlikely to give."""
    level_db = amplitude_db(through)
    check = "Check that they were joined, and the pad's loss. If {}, set calibrated = true."
    if (most_db := level_db.max()) > _MOST_THROUGH_DB:
        text = f"{name}: less its pad, the through gains {most_db:.0f} dB, which cables cannot. "
        return [Notice(Code.THROUGH_GAINS, text + check.format("they hold an amplifier"))]
    if (least_db := level_db.min()) < _LEAST_THROUGH_DB:
        text = f"{name}: less its pad, the through loses {-least_db:.0f} dB, as cables seldom do. "
        return [Notice(Code.THROUGH_WEAK, text + check.format("it is right"))]
    return []


def check_has_standard(processing: Processing) -> None:
    if processing.awaits_standard:
        raise InputError(
            f"processing.standard: {processing.standard} is a job, and not a scan. Put it before "
            "this one in `nfrange queue`, or name its run"
        )


class Conditions(NamedTuple):
    """What a standard's scan must share with the antenna's."""

    probe: str | Pattern | None
    simulated: bool

    @classmethod
    def of(cls, scan: Scan) -> "Conditions":
        return cls(scan.probe, scan.simulated)


def unlike(standard: Conditions, antenna: Conditions) -> list[Notice]:
    """Names the signs that the two scans were not taken alike, as a comparison needs."""
    notices = []
    if standard.simulated and not antenna.simulated:
        text = "The standard's scan is simulated, and the antenna's is not. Scan the standard."
        notices.append(Notice(Code.STANDARD_UNRELIABLE, text))
    if standard.probe and antenna.probe:
        its, own = as_probe(standard.probe).name, as_probe(antenna.probe).name
        # A pattern file may be another description of the same probe.
        is_sure = isinstance(standard.probe, str) and isinstance(antenna.probe, str)
        text = (
            f"The standard was scanned with the probe {its}, and the antenna with {own}. If they "
            "are two probes, the gain is wrong by their difference. Scan both with one."
        )
        code = Code.STANDARD_UNRELIABLE if is_sure else Code.STANDARD_SCAN
        notices += [Notice(code, text)] * (its != own)
    return notices


def calibrate(
    processing: Processing, probe: Probe, frequency_hz: FloatArray, standard_peaks: StandardPeaks
) -> tuple[dict[float, Calibration], list[Notice]]:
    """Gives each frequency's calibration, if the job asks for gain, and notices.

    It needs no scan of the antenna, so a job's files can be checked before anything moves.
    """
    if processing.gain is None:
        return {}, []
    antenna = _reflection(processing.antenna_match, frequency_hz)
    cable = _reflection(processing.antenna_cable_match, frequency_hz)
    model_db = 0.0
    if processing.gain == "direct":
        scale, warnings = _direct(processing, probe, frequency_hz, cable)
        model_db = probe.gain_doubt_db if processing.probe_gain is None else 0.0
    else:
        assert processing.standard is not None
        if processing.standard_horn:
            known = 10 ** (processing.standard_horn.horn.gain_dbi(frequency_hz) / 20)
        else:
            assert processing.standard_gain is not None
            known = _amplitude(processing.standard_gain, frequency_hz)
        joint = mismatch(_reflection(processing.standard_match, frequency_hz), cable)
        peaks, warnings = standard_peaks(processing.standard, frequency_hz)
        scale = (known / np.sqrt(peaks) / np.abs(joint)).astype(np.complex128)
    scale = scale * mismatch(antenna, cable)
    if cable is not None and antenna is None:
        warnings.append(
            Notice(
                Code.MISMATCH_UNCORRECTED,
                "Without antenna_match, the mismatch at the antenna is not corrected.",
            )
        )
    doubt = why_no_gain_in(warnings)
    certificate_db = _certificate_db(processing, frequency_hz)
    calibrations = [
        Calibration(
            complex(factor),
            None if antenna is None else complex(antenna[index]),
            model_db,
            doubt,
            None if certificate_db is None else float(certificate_db[index]),
        )
        for index, factor in enumerate(scale)
    ]
    return dict(zip(frequency_hz.tolist(), calibrations, strict=True)), warnings


def _certificate_db(processing: Processing, frequency_hz: FloatArray) -> FloatArray | None:
    """Gives the standard's expanded uncertainty: as given, a horn formula's, or its table's."""
    if processing.standard_uncertainty_db is not None:
        return np.full(len(frequency_hz), processing.standard_uncertainty_db)
    if processing.standard_horn:
        return np.full(len(frequency_hz), HORN_UNCERTAINTY_DB)
    if isinstance(processing.standard_gain, Path):
        with suppress(InputError):  # then the gain stands, and the budget asks for the key
            return read_gain_uncertainty_db(processing.standard_gain, frequency_hz)
    return None


def _reflection(path: Path | None, frequency_hz: FloatArray) -> ComplexArray | None:
    if path is None:
        return None
    network = read_touchstone(path)
    reflection = interpolate(path, network.frequency_hz, network.s[:, 0, 0], frequency_hz)
    if np.abs(reflection).max() >= 1:
        worst = format_frequency(frequency_hz[np.argmax(np.abs(reflection))])
        raise InputError(
            f"{path}: |S11| is 1 or more at {worst}, so no power would enter. "
            "Check the file's format line and the calibration that it was measured with"
        )
    return reflection


def _amplitude(gain: float | Path, frequency_hz: FloatArray) -> FloatArray:
    gain_dbi = read_gain_dbi(gain, frequency_hz) if isinstance(gain, Path) else gain
    return np.full(len(frequency_hz), 10 ** (gain_dbi / 20))


def _direct(
    processing: Processing, probe: Probe, frequency_hz: FloatArray, cable: ComplexArray | None
) -> tuple[ComplexArray, list[Notice]]:
    own = _reflection(processing.probe_match, frequency_hz)
    probe_cable = _reflection(processing.probe_cable_match, frequency_hz)
    scale = np.ones(len(frequency_hz), np.complex128) * mismatch(own, probe_cable)
    warnings = []
    if probe_cable is not None and own is None:
        warnings.append(
            Notice(
                Code.MISMATCH_UNCORRECTED,
                "Without probe_match, the mismatch at the probe is not corrected.",
            )
        )
    if processing.through is not None:
        through, pad_loss_db = read_through(processing.through, frequency_hz)
        # A pad keeps the two cables' reflections from meeting.
        scale /= through * (1.0 if pad_loss_db else mismatch(cable, probe_cable))
        warnings += (
            [] if processing.calibrated else through_doubts(processing.through.name, through)
        )
    elif not processing.calibrated:
        warnings.append(_UNCALIBRATED)

    if processing.probe_gain is not None:
        modelled = np.sqrt(boresight_gain(probe, frequency_hz))
        if modelled.min() ** 2 < 1e-3 * probe_efficiency(probe, frequency_hz[np.argmin(modelled)]):
            raise InputError(
                "probe_gain is the gain on boresight, where this probe has a null. "
                "Leave it out, and give the probe's pattern as realized gain"
            )
        scale *= modelled / _amplitude(processing.probe_gain, frequency_hz)
    elif isinstance(probe, MeasuredProbe):
        pass  # its file has its realized gain, and the uncertainty of that
    elif isinstance(probe, TabulatedProbe):
        efficiencies = [probe_efficiency(probe, f) for f in frequency_hz[[0, -1]]]
        if doubtful := [value for value in efficiencies if not 0.5 < value < 1.1]:
            warnings.append(
                Notice(
                    Code.PROBE_RELATIVE,
                    f"Taken as realized gain, the probe's pattern has an efficiency of "
                    f"{doubtful[0]:.3g}. If it is only relative, the gain is wrong: give "
                    "probe_gain.",
                )
            )
    else:
        if own is not None:  # it takes the place of the model's own reflection
            modelled = np.array(
                [
                    probe.reflection(f) if isinstance(probe, WaveguideProbe) else 0
                    for f in frequency_hz
                ]
            )
            scale *= np.sqrt((1 - modelled**2) / (1 - np.abs(own) ** 2))
        if probe.gain_doubt_db:
            warnings.append(
                Notice(
                    Code.PROBE_GAIN,
                    f"The gain rests on a model of the probe {probe.name}, which may be "
                    f"{2 * probe.gain_doubt_db:.1f} dB off. Give its calibrated gain as "
                    "probe_gain.",
                )
            )
    return scale, warnings
