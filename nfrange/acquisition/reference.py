"""The log of returns to the reference point, which lives in scan.h5."""

from dataclasses import dataclass

import numpy as np

from nfrange.physics import ComplexArray, FloatArray
from nfrange.planning.itinerary import Index
from nfrange.storage.recorder import Recorder


@dataclass(frozen=True, eq=False)
class Visit:
    time_s: float
    point: Index
    """With a dual-port probe, its χ index is the port that is watched."""

    part: int
    """Drift is taken as smooth within a part; between two, the level may have jumped."""

    values: ComplexArray
    noise: FloatArray
    """The standard deviation of one reading, by frequency."""


@dataclass(frozen=True)
class Change:
    """Between two readings, at the worst frequency, beyond what their noise explains."""

    amplitude_db: float
    phase_deg: float

    def exceeds(self, amplitude_db: float, phase_deg: float) -> bool:
        return self.amplitude_db > amplitude_db or self.phase_deg > phase_deg

    def __str__(self) -> str:
        if self.amplitude_db > 30:
            return "more than 30 dB"
        return f"{self.amplitude_db:.2f} dB and {self.phase_deg:.1f} deg"


def change_since(before: Visit, values: ComplexArray) -> Change:
    ratio = values / before.values
    doubt = 3 * before.noise / np.abs(before.values)  # about four sigmas of two averaged readings
    nepers = np.abs(np.log(np.maximum(np.abs(ratio), 1e-30))) - doubt
    radians = np.abs(np.angle(ratio)) - doubt
    return Change(max(0.0, 20 / np.log(10) * nepers.max()), max(0.0, np.degrees(radians.max())))


class ReferenceLog:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self.capacity = 0
        self.visits: list[Visit] = []
        if not recorder.has("reference/time_s"):
            return
        times = recorder.load("reference/time_s")
        self.capacity = len(times)
        columns = [recorder.load(f"reference/{n}") for n in ("point", "part", "values", "noise")]
        self.visits = [
            Visit(float(time_s), tuple(point.tolist()), int(part), values, noise)
            for time_s, point, part, values, noise in zip(times, *columns, strict=True)
            if np.isfinite(time_s)
        ]

    def add(self, visit: Visit) -> None:
        """The time is written last: it marks the entry as whole."""
        for name in ("point", "part", "values", "noise", "time_s"):
            self._recorder.write_entry(f"reference/{name}", len(self.visits), getattr(visit, name))
        self.visits.append(visit)
