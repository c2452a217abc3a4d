"""What a probe reads of a box's sources where it keeps its attitude along a plane or a line.

There the coupling depends on their offset alone. So it is a convolution on the sources' lattice,
done by FFT, and FINUFFT takes the result to the samples, wherever they lie along that plane or
line. A plane's samples may also lie at several heights. Lengths are in radians, kr.
"""

import math
from dataclasses import dataclass
from typing import Any

import finufft
import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from nfrange.data.points import Points
from nfrange.data.steps import IndexArray
from nfrange.physics import ComplexArray, FloatArray
from nfrange.transforms.fit.chebyshev import lagrange, nodes_between
from nfrange.transforms.fit.probe_field import ProbeField
from nfrange.transforms.fit.sources import Sources

# Cells over which the kernel fades, beyond the offsets that occur, so that it stays band-limited.
_FADE = 40
_ERROR = 1e-5
_MOST_ATTITUDES, _PLACES_AT_ONCE = 8, 4000


@dataclass(frozen=True, eq=False)
class _Track:
    """A plane or a line of one attitude, and its weight in each of the samples that it serves."""

    frame: FloatArray
    origin: FloatArray
    samples: IndexArray
    weight: FloatArray


def _distinct(rows: FloatArray) -> tuple[IndexArray, IndexArray]:
    """The first of each kind of row, and which kind each row is."""
    _, first, which = np.unique(
        np.round(rows, 5) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    return first, which.ravel()


class Convolution:
    def __init__(
        self, sources: Sources, along: list[int], tracks: list[_Track], places: FloatArray
    ) -> None:
        self._sources, self._along, self._tracks, self._places = sources, along, tracks, places
        across = sources.at.copy()
        across[:, along] = 0
        first, self._column = _distinct(across)
        self._columns = across[first]
        at = sources.at[:, along]
        self._step = np.array([np.ptp(a) / (len(np.unique(np.round(a, 6))) - 1) for a in at.T])
        self._cell = np.rint((at - at.min(axis=0)) / self._step).astype(int)
        self._start = places[:, along].min(axis=0) - at.max(axis=0) - _FADE * self._step
        spans = (np.ptp(places[:, along], axis=0) + np.ptp(at, axis=0)) / self._step
        self._shape = tuple(fft.next_fast_len(math.ceil(span) + 2 * _FADE) for span in spans)
        self._kernels: NDArray[np.complex64] = np.empty(0, np.complex64)

    @classmethod
    def suiting(
        cls, sources: Sources, is_lattice: bool, k: float, points: Points
    ) -> "Convolution | None":
        """Gives one, not yet `filled`, if the poses lie along x and y or along z."""
        places, frames = k * points.position_m, points.frames
        first, which = _distinct(frames.reshape(-1, 9))
        if is_lattice and len(first) <= _MOST_ATTITUDES:
            low, high = places[:, 2].min(), places[:, 2].max()
            if low > sources.at[:, 2].max() or high < sources.at[:, 2].min():
                depth = high - low
                count = 1 if depth < 1e-5 else 4 + math.ceil(depth / 2 + 1.5 * math.cbrt(depth))
                heights = nodes_between(low, high, count)
                weights = lagrange(heights, places[:, 2])
                tracks = [
                    _Track(frames[one], np.array([0, 0, z]), own, weights[own, node])
                    for kind, one in enumerate(first)
                    for own in [np.flatnonzero(which == kind)]
                    for node, z in enumerate(heights)
                ]
                return cls(sources, [0, 1], tracks, places)
        first, which = _distinct(np.c_[frames.reshape(-1, 9), places[:, :2]])
        middle, half = sources.centre[:2], np.ptp(sources.at[:, :2], axis=0) / 2
        beside = np.abs(places[:, :2] - middle) - half
        # No line may run through the box, or through the cylinder that stands in its place.
        radial = np.linalg.norm(beside + half, axis=1) - half.max()
        is_clear = (beside.max(axis=1) if is_lattice else radial) > 0
        if 4 * len(first) > len(points) or sources.part.any() or not is_clear.all():
            return None
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        tracks = [
            _Track(frames[one], places[one] * [1, 1, 0], own, np.ones(len(own)))
            for one, own in zip(first, groups, strict=True)
        ]
        return cls(sources, [2], tracks, places)

    @property
    def entries(self) -> int:
        return len(self._tracks) * 6 * len(self._columns) * math.prod(self._shape)

    def filled(self, probe: ProbeField) -> "Convolution":
        cells = np.indices(self._shape).reshape(len(self._shape), -1).T
        offsets = np.zeros((len(cells), 3))
        offsets[:, self._along] = -(self._start + cells * self._step)
        inside = np.minimum(cells, np.array(self._shape) - cells)
        fade = np.prod(special.ndtr((inside / _FADE - 0.5) * 8.4), axis=1) * -0.5j / len(cells)
        self._kernels = np.empty(
            (len(cells), len(self._tracks), len(self._columns), 6), np.complex64
        )
        for number, track in enumerate(self._tracks):
            places = (self._columns[:, None] - track.origin + offsets).reshape(-1, 3).T[None]
            parts = np.array_split(places, math.ceil(places.size / 3 / _PLACES_AT_ONCE), axis=-1)
            fields = np.concatenate([probe.at(track.frame[None], part)[0] for part in parts], -1)
            faded = fields.reshape(6, -1, len(cells)) * fade.astype(np.complex64)
            spectrum = fft.fftn(faded.reshape(6, -1, *self._shape), self._shape)
            self._kernels[:, number] = spectrum.reshape(faded.shape).T
        self._kernels = self._kernels.reshape(len(cells), len(self._tracks), -1)
        origin = self._start + self._sources.at[:, self._along].min(axis=0)
        angles = 2 * np.pi * (self._places[:, self._along] - origin) / (self._step * self._shape)
        self._angles = [np.ascontiguousarray(angles[track.samples].T) for track in self._tracks]
        self._plans = [
            finufft.Plan(kind, self._shape, 1, _ERROR, sign, modeord=1, nthreads=1)
            for kind, sign in ((2, 1), (1, -1))
        ]
        return self

    def _transform(self, kind: int, number: int, given: NDArray[Any]) -> Any:
        self._plans[kind].setpts(*self._angles[number])
        return self._plans[kind].execute(np.ascontiguousarray(given, complex))

    def forward(self, unknowns: NDArray[Any]) -> ComplexArray:
        moments, axes = self._sources.moments(unknowns), range(len(self._shape))
        lattice = np.zeros((*self._shape, len(self._columns), 6, len(moments)), np.complex64)
        np.add.at(lattice, (*self._cell.T, self._column), moments.T.astype(np.complex64))
        spectra = fft.fftn(lattice, axes=axes, overwrite_x=True)
        spectra = self._kernels @ spectra.reshape(len(self._kernels), -1, len(moments))
        found = np.zeros((len(self._places), len(moments)), complex)
        for number, track in enumerate(self._tracks):
            for column, spectrum in enumerate(spectra[:, number].T):
                own = self._transform(0, number, spectrum.reshape(self._shape))
                found[track.samples, column] += track.weight * own
        return found

    def adjoint(self, samples: ComplexArray) -> ComplexArray:
        spectra = np.empty((len(self._kernels), samples.shape[1], len(self._tracks)), np.complex64)
        for number, track in enumerate(self._tracks):
            for column, own in enumerate(samples[track.samples].T):
                spectra[:, column, number] = self._transform(1, number, track.weight * own).ravel()
        lattice = (spectra.conj() @ self._kernels).reshape(*self._shape, samples.shape[1], -1, 6)
        lattice = fft.fftn(lattice, axes=range(len(self._shape)), overwrite_x=True)
        fields = lattice[(*self._cell.T, slice(None), self._column)].conj()
        return self._sources.gathered(fields.transpose(1, 2, 0).astype(complex))
