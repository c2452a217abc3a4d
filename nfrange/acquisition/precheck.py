"""The check before a scan: find the peak, and see that the signal there is worth a night."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nfrange.acquisition.rows import Rows
from nfrange.errors import InstrumentError
from nfrange.instruments import Sweep
from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning import survey
from nfrange.planning.itinerary import Index
from nfrange.units import format_frequency

_LONGEST_READING_S = 5.0
_MOST_COMPRESSION_DB = 1.0
_STEADY_TRIES = 3


@dataclass(frozen=True, eq=False)
class Reading:
    point: Index
    values: ComplexArray
    noise: FloatArray

    @property
    def snr_db(self) -> FloatArray:
        """By frequency. Infinite where repeated readings of a signal do not differ."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.nan_to_num(np.abs(self.values) / self.noise, nan=0.0, posinf=np.inf)
            return 20 * np.log10(ratio)


def mean_and_noise(readings: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Of [reading, frequency]. The noise comes from successive differences, which drift spares."""
    steps = np.abs(np.diff(readings, axis=0))
    return readings.mean(axis=0), np.sqrt(np.mean(steps**2, axis=0) / 2)


def read_port(rows: Rows, point: Index, readings: int = 1) -> ComplexArray:
    """[reading, frequency] at a point of the scan, through whichever port measures that point."""
    port = point[0] if rows.ports > 1 else 0
    return rows.read_at((point[0] - port, point[1], point[2]), readings)[:, port]


def find_peak(rows: Rows, chis: tuple[int, ...], reach_m: float) -> Reading:
    """The point of two short cuts that is strongest across the band."""
    strength: dict[Index, float] = {}
    loudest = 0.0

    def look(cut: list[Index]) -> Index:
        nonlocal loudest
        for index in cut:
            for port, values in enumerate(np.abs(rows.read_at(index)[0])):
                point = (index[0] + port, index[1], index[2])
                strength[point] = float(np.mean(np.log(np.maximum(values, 1e-300))))
                loudest = max(loudest, float(values.max()))
        return max(strength, key=strength.__getitem__)

    itinerary = rows.itinerary
    chi, first, second = start = look(survey.first_cut(itinerary, chis, reach_m))
    best = look(survey.second_cut(itinerary, (min(chi, max(chis)), first, second), reach_m))
    if strength[best] - strength[start] > math.log(10):  # the first cut missed the beam
        best = look(survey.first_cut(itinerary, chis, reach_m, across=best[2]))
    if loudest > rows.largest:
        excess_db = math.ceil(20 * math.log10(loudest / rows.largest))
        raise InstrumentError(
            "receiver: the peak drives it into compression. "
            f"Lower the power by {excess_db + 3} dB or add a pad, and start a new run"
        )
    values, noise = _steady(rows, best, survey.NOISE_READINGS)
    if readings_needed(rows, values, noise) > survey.NOISE_READINGS and values.all():
        values, noise = _steady(rows, best, readings_needed(rows, values, noise))
    return Reading(best, values, noise)


def _steady(rows: Rows, point: Index, count: int) -> tuple[ComplexArray, FloatArray]:
    """Mean and noise. A jump among the readings would spoil the reference of the whole scan."""
    for _ in range(_STEADY_TRIES):
        readings = read_port(rows, point, count)
        steps = np.linalg.norm(np.diff(readings, axis=0), axis=1)
        if steps.max() <= max(10 * np.median(steps), 0.01 * np.abs(readings).max()):
            break
    return mean_and_noise(readings)


def readings_needed(rows: Rows, values: ComplexArray, noise: FloatArray) -> int:
    """Enough for a mean 60 dB above its noise, which would pass into the drift correction."""
    wanted = float(np.max(noise / np.maximum(np.abs(values), 1e-100)) * 1e3) ** 2
    affordable = _LONGEST_READING_S / (rows.sweep.averages * (rows.sweep.duration_s + 0.01))
    return max(survey.REFERENCE_READINGS, math.ceil(min(wanted, affordable)))


def weakness(peak: Reading, frequency_hz: tuple[float, ...], min_snr_db: float) -> str | None:
    """Why this peak is too weak to scan."""
    worst = int(np.argmin(peak.snr_db))
    if peak.snr_db[worst] >= min_snr_db:
        return None
    found = (
        "no signal" if not peak.values[worst] else f"a peak {peak.snr_db[worst]:.0f} dB over noise"
    )
    return (
        f"the check before the scan found {found} at {format_frequency(frequency_hz[worst])}, and "
        f"watch.min_snr asks for {min_snr_db:g} dB. Check the cables, the amplifier and the power"
    )


def measure_compression(rows: Rows, peak: Reading, asked: Sweep) -> FloatArray | None:
    """By frequency, the dB by which the peak reads low against a tenth of the power, beyond noise.

    None where the power cannot be lowered, as with extenders, which need their full drive.
    """
    station, power_dbm = rows.station, rows.sweep.power_dbm
    hardware = station.range.receiver
    if power_dbm is None or power_dbm - 10 < hardware.min_power_dbm or hardware.multiplier > 1:
        return None
    station.configure(replace(asked, power_dbm=power_dbm - 10))
    quiet = read_port(rows, peak.point, survey.NOISE_READINGS).mean(axis=0)
    station.configure(asked)
    loud = np.abs(peak.values)
    low_db: FloatArray = 20 * np.log10(np.maximum(np.abs(quiet) - 4 * peak.noise, loud) / loud)
    if low_db.max() > _MOST_COMPRESSION_DB:
        raise InstrumentError(
            f"the peak reads {low_db.max():.1f} dB low against a tenth of the power, so the "
            "receiver or an amplifier compresses. Lower the power, and start a new run"
        )
    return low_db


def measure_balance(rows: Rows, point: Index) -> ComplexArray:
    """The second port's gain over the first's, by frequency, from a quarter turn of the probe.

    The turn puts port 1 where port 2 was, and port 2 opposite to where port 1 was.
    """
    (one, two), (one_turned, two_turned) = (
        rows.read_at((chi, point[1], point[2]), survey.REFERENCE_READINGS).mean(axis=0)
        for chi in (0, 1)
    )
    return balance_of(one, two, one_turned, two_turned)


def balance_of(
    one: ComplexArray, two: ComplexArray, one_turned: ComplexArray, two_turned: ComplexArray
) -> ComplexArray:
    """Gives the same from the two ports' readings before and after that turn."""
    power = np.abs(one) ** 2 + np.abs(one_turned) ** 2
    balance: ComplexArray = (two * one_turned.conj() - two_turned * one.conj()) / np.maximum(
        power, 1e-300
    )
    if not np.all((np.abs(balance) > 0.1) & (np.abs(balance) < 10)):
        raise InstrumentError(
            "the probe's two ports differ by more than 20 dB. Check their cables, and "
            "dual_port.parameters in the range file"
        )
    return balance
