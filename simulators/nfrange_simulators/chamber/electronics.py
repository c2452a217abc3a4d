"""What the cables and the receiver do to the coupling between the antennas."""

import cmath
import math

import numpy as np

from nfrange.config.job import JobTables
from nfrange.config.range import DualPort
from nfrange.config.simulation import Mismatch
from nfrange.physics import ComplexArray, FloatArray
from nfrange_simulators.chamber.poses import Undulation, scatter, stream

_NEPERS_PER_DB = math.log(10) / 20
_DRIFT_BEND = 0.04


def _exponent(amplitude_db: float, phase_deg: float) -> complex:
    return complex(amplitude_db * _NEPERS_PER_DB, math.radians(phase_deg))


def seeded_phasor(seed: int, purpose: str, level_db: float | None) -> complex:
    """A number of this level with a seeded phase; zero where the level is None."""
    if level_db is None:
        return 0j
    return cmath.exp(_exponent(level_db, stream(seed, purpose).uniform(0, 360)))


class Electronics:
    def __init__(
        self, job: JobTables, dual_port: DualPort | None, start_s: float, duration_s: float
    ) -> None:
        self._simulation = simulation = job.simulation
        seed = simulation.seed
        self._duration_s = max(duration_s, 1e-9)
        self._highest_hz = job.scan.frequency_hz[-1]
        self._gain = cmath.exp(_exponent(simulation.cable.gain_db, simulation.cable.phase_deg))
        self._flex = Undulation(job, "flex")
        self._jitter_key = int(stream(seed, "jitter").integers(2**63))
        self._bend = stream(seed, "drift").uniform(0, 2 * math.pi)
        self._leakage = seeded_phasor(seed, "leakage", simulation.leakage_db)
        # A resumed run must not repeat the noise of its first part.
        self._noise = stream(seed, f"noise from {float(start_s)}")
        self._balance = (
            sorted(dual_port.balance, key=lambda at: at.frequency_hz) if dual_port else []
        )

        mismatch = simulation.mismatch or Mismatch.model_validate({})
        source, antenna, probe, load = (seeded_phasor(seed, key, db) for key, db in mismatch)
        self.reflection = antenna
        self._antennas_mismatch = 1 / ((1 - source * antenna) * (1 - probe * load))
        self._pad_mismatch = 1 / (1 - source * load)

    def between_antennas(
        self, s21: ComplexArray, frequency_hz: FloatArray, first: FloatArray, second: FloatArray
    ) -> ComplexArray:
        """With the mismatch at the antennas' ports and the phase of the cable that moves."""
        s21 = s21 * self._antennas_mismatch
        if flex_deg := self._simulation.cable.flex_deg:
            scale = math.radians(flex_deg) / self._highest_hz
            s21 *= np.exp(1j * scale * frequency_hz * self._flex(first, second))
        if jitter_deg := self._simulation.cable.jitter_deg:
            scale = math.radians(jitter_deg) / self._highest_hz
            s21 *= np.exp(
                1j * scale * frequency_hz * scatter(self._jitter_key, [first, second])[:, 0]
            )
        return s21

    def through_pad(self, loss_db: float) -> complex:
        return math.exp(-loss_db * _NEPERS_PER_DB) * self._pad_mismatch

    def second_channel(self, frequency_hz: FloatArray) -> ComplexArray | complex:
        """Its gain over the first: as named, or else the balance that the range file declares."""
        if named := self._simulation.channel_imbalance:
            return cmath.exp(_exponent(named.amplitude_db, named.phase_deg))
        if not self._balance:
            return 1 + 0j
        known = np.array([_exponent(at.amplitude_db, at.phase_deg) for at in self._balance])
        known.imag = np.unwrap(known.imag)
        exponent = np.interp(frequency_hz, [at.frequency_hz for at in self._balance], known)
        return np.asarray(np.exp(exponent))

    def read(
        self,
        s21: ComplexArray,
        time_s: FloatArray,
        frequency_hz: FloatArray,
        power_dbm: float,
        if_bandwidth_hz: float,
    ) -> ComplexArray:
        """What the receiver shows for this S21 at the ends of the cables."""
        simulation = self._simulation
        s21 = s21 * self._gain
        if delay_s := simulation.cable.delay_s:
            s21 *= np.exp(-2j * math.pi * delay_s * frequency_hz)
        if drift := simulation.drift:
            s21 *= np.exp(_exponent(drift.amplitude_db, drift.phase_deg) * self._drifted(time_s))
        s21 += self._leakage
        if error := simulation.nonlinearity:
            decades = np.log10(np.abs(s21) + 1e-30) + (power_dbm - error.reference_dbm) / 20
            s21 *= np.exp(_exponent(error.amplitude_db, error.phase_deg) * decades)
        if simulation.compression_dbm is not None:
            drive = np.abs(s21) ** 2 * 10 ** ((power_dbm - simulation.compression_dbm) / 10)
            s21 /= np.sqrt(1 + (10**0.01 - 1) * drive)
        return s21 + self.noise(len(s21), power_dbm, if_bandwidth_hz)

    def noise(self, count: int, power_dbm: float, if_bandwidth_hz: float) -> ComplexArray:
        if self._simulation.noise_dbm is None:
            return np.zeros(count, complex)
        variance = if_bandwidth_hz * 10 ** ((self._simulation.noise_dbm - power_dbm) / 10)
        return self._noise.normal(0, math.sqrt(variance / 2), 2 * count).view(complex)

    def _drifted(self, time_s: FloatArray) -> FloatArray:
        """From 0 at the start to 1 at the planned end, along a gentle curve; it settles later."""
        part = time_s / self._duration_s
        part = np.where(part > 1, 1 + np.tanh(part - 1), part)
        bend = np.sin(2 * math.pi * part + self._bend) - math.sin(self._bend)
        return np.asarray(part + _DRIFT_BEND * bend)
