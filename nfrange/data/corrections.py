"""What turns raw samples into a scan: drift, and the delay between frequencies on the fly."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nfrange.physics import ComplexArray, FloatArray

_FADE_STEPS = 16
_MOST_GROWTH, _GROWTH_KEPT = 0.6, 0.6


@dataclass(frozen=True, eq=False)
class Drift:
    """Readings of the reference point, in order of time."""

    time_s: FloatArray
    part: NDArray[np.int32]
    point: NDArray[np.int32]
    values: ComplexArray
    """[visit, frequency]. So is `noise`, the standard deviation of one reading."""

    noise: FloatArray

    def _moved(self) -> NDArray[np.bool_]:
        return np.any(np.diff(self.point, axis=0) != 0, axis=1)  # type: ignore[no-any-return]

    def log_gain(self) -> ComplexArray:
        """ln of each reading over the first. A new reference point goes on from the last."""
        steps = np.log(self.values[1:] / self.values[:-1])
        steps[self._moved()] = 0
        return np.cumsum(np.concatenate([np.zeros_like(self.values[:1]), steps]), axis=0)

    def jumps(self) -> ComplexArray:
        """ln of the steps between parts, [jump, frequency], that pass 0.3 dB or 2 deg and noise."""
        steps = np.diff(self.log_gain(), axis=0)
        beyond_noise = np.abs(steps) - 3 * self.noise[1:] / np.abs(self.values[1:])
        is_jump = (np.diff(self.part) != 0) & np.any(beyond_noise > 0.035, axis=1)
        return np.asarray(steps[is_jump], np.complex128)

    def residue(self) -> FloatArray | None:
        """Gives, by frequency, how far a reading lies from the line through its neighbours.

        The scan was corrected along a curve through them all, so steady drift leaves nothing.
        """
        logs, times = self.log_gain(), self.time_s
        if len(times) < 2:
            return None
        if len(times) == 2:
            return np.asarray(np.abs(logs[1]))
        along = ((times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], 1e-9))[:, None]
        return np.asarray(
            np.abs(logs[1:-1] - logs[:-2] - along * (logs[2:] - logs[:-2])).max(axis=0)
        )

    def gain_at(self, time_s: FloatArray) -> ComplexArray:
        """The system's gain at these times, [*time, frequency], relative to the first reading.

        Within a part it is a shape-preserving cubic through the readings. After a part's last
        reading its trend goes on for one more interval, and is then held.
        """
        from scipy.interpolate import PchipInterpolator

        logs = self.log_gain()
        starts = np.flatnonzero(np.concatenate([[True], (np.diff(self.part) != 0) | self._moved()]))
        owner = np.maximum(np.searchsorted(self.time_s[starts], time_s, side="right") - 1, 0)
        result = np.empty((*time_s.shape, logs.shape[1]), complex)
        for number, (start, end) in enumerate(zip(starts, [*starts[1:], None], strict=True)):
            knots, values, times = self.time_s[start:end], logs[start:end], time_s[owner == number]
            if len(knots) == 1:
                result[owner == number] = values[0]
                continue
            inside = np.clip(times, knots[0], knots[-1])
            curve = PchipInterpolator(knots, values.view(float))(inside).view(complex)
            beyond = np.clip((times - knots[-1]) / (knots[-1] - knots[-2]), 0, 1)
            result[owner == number] = curve + beyond[:, None] * (values[-1] - values[-2])
        return np.exp(result, out=result)


def resample_rows(rows: ComplexArray, offset: FloatArray, period: int | None) -> ComplexArray:
    """Band-limited values at the nominal positions, of rows sampled `offset` steps beyond them.

    `rows` is [..., position] and `offset` is [...]. `period` is the number of steps in a full turn.
    Without one, each end is continued as the wave that it looks like, and faded out.
    """
    count = rows.shape[-1]
    if period is None:
        loop = np.concatenate([rows, _fade(rows), _fade(rows[..., ::-1])[..., ::-1]], axis=-1)
    else:
        loop = rows[..., :period]
    spectrum = np.fft.fft(loop)
    spectrum *= np.exp(-2j * np.pi * np.fft.fftfreq(loop.shape[-1]) * offset[..., None])
    return np.fft.ifft(spectrum).take(np.arange(count), axis=-1, mode="wrap")


def _fade(rows: ComplexArray) -> ComplexArray:
    """Samples beyond the end, each the one before times the ratio of the row's last two.

    A spherical wave's phase steps grow along the row, so they go on growing for a little.
    """
    last = rows[..., -3:]
    turns = last[..., 1:] * last[..., :-1].conj()
    ratio = turns[..., -1:] / np.maximum(np.abs(last[..., -2:-1]) ** 2, 1e-300)
    ratio /= np.maximum(np.abs(ratio), 1)
    growth = np.angle(turns[..., -1:] * turns[..., :1].conj())
    growth[np.abs(growth) > _MOST_GROWTH] = 0  # a null, or noise
    steps = np.arange(1, _FADE_STEPS + 1)
    curve = np.exp(1j * growth * np.cumsum(np.cumsum(_GROWTH_KEPT**steps)))
    taper = np.cos(np.pi / 2 * steps / (_FADE_STEPS + 1)) ** 2
    faded: ComplexArray = rows[..., -1:] * ratio**steps * curve * taper
    return faded
