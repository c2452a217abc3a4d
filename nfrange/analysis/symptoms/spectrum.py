"""The power where the antenna leaves a scan's spectrum empty."""

import math

import finufft
import numpy as np
from scipy import fft

from nfrange.analysis.near_field import NearField
from nfrange.analysis.symptoms.windows import (
    LEAST,
    MOST,
    faded_ends,
    hann,
    harmonics_of,
    highest_order,
    indices_near,
    lines_along,
    orders_of,
    thinned,
)
from nfrange.data.steps import IndexArray
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.transforms.correction import step_of
from nfrange.transforms.far_field import intensity

# Of k. A wave this far beyond the visible region falls by 36 dB in a wavelength.
_EVANESCENT = 1.2
# A gain in log likelihood, and a share of the power.
_BY_CHANCE, _NEGLIGIBLE = 25, 1e-9
# Of the power that a scan's ends cut off, so much is blurred far outside the antenna.
_BLURRED = 0.05


def _spare(samples: NearField, kept: list[IndexArray]) -> BoolArray:
    """Where the antenna leaves the spectrum of these samples empty. A polar axis stays as it is."""
    k, antenna, (rows, columns) = samples.k, samples.scan.antenna, map(len, kept)
    gap_m = samples.scan.distance_m - samples.geometry.reach_m(antenna, front_m=0)[0]
    if k * gap_m < 2 * np.pi * (2 if samples.geometry.is_flat else 1):
        return np.zeros((rows, columns), bool)

    def cosines(count: int, line: FloatArray) -> FloatArray:
        """Less the width of the window."""
        bins = np.maximum(np.abs(fft.fftfreq(count, 1 / count)) - 1, 0)
        return np.asarray(bins * 2 * np.pi / (k * count * step_of(line)))

    if samples.kind(1) == "polar":
        across_m = antenna.radius_m * np.sin(np.radians(samples.first[kept[0]]))
        across_m = np.clip(across_m, 0, antenna.axial_radius_m)
    else:
        along = cosines(rows, samples.first)
        if samples.kind(2) == "linear":
            return np.hypot(along[:, None], cosines(columns, samples.second)) > _EVANESCENT
        across_m = antenna.axial_radius_m * np.sqrt(np.maximum(1 - along**2, 0))
    return np.abs(fft.fftfreq(columns, 1 / columns)) > highest_order(k * across_m, 2.4)[:, None]


def floor_of(samples: NearField, centre: list[int]) -> tuple[float, float]:
    """The noise and the scatter. Both fill the spare spectrum evenly, so its median gives their
    sum, whatever else lies there. Only scatter is strongest where the field is.
    """
    kept, axes, window = [], [], np.ones((1, 1))
    is_turn = samples.kind(2) == "turn"
    most = max(min(MOST, 2 * MOST**2 // len(samples.second)), LEAST) if is_turn else MOST
    for axis, count in enumerate(samples.values.shape[1:], start=1):
        if (kind := samples.kind(axis)) == "linear":
            kept.append(indices_near(samples, axis, centre[axis - 1], most))
            window = window * np.expand_dims(hann(len(kept[-1])), 2 - axis)
        elif kind == "polar" and count > most:
            even = np.linspace(0, count - 1, most // 2).astype(int)
            kept.append(np.union1d(even, indices_near(samples, axis, centre[0], most // 2)))
        else:
            kept.append(np.arange(count))
        axes += [axis - 3] * (kind != "polar")
    spare = _spare(samples, kept)
    if spare.sum() < LEAST:
        return 0.0, 0.0
    values = samples.values[:, kept[0]][..., kept[1]]
    values = values[(samples.scan.chi_deg != 0).astype(int)]
    spectrum = fft.fftn(values * window, axes=axes, norm="ortho")
    found = intensity(spectrum)[:, spare]
    level = intensity(values)
    if found.mean() < _NEGLIGIBLE * level.mean():
        return 0.0, 0.0
    kinds = np.array([np.ones_like(level), level]) * window**2
    spread = fft.fftn(intensity(fft.ifftn(spare, axes=axes)), axes=axes)
    model = fft.ifftn(fft.fftn(kinds, axes=axes) * spread, axes=axes).real.reshape(2, -1)
    residue = intensity(fft.ifftn(spectrum * spare, axes=axes, norm="ortho")).ravel()
    used = np.flatnonzero(model[0] > 1e-3 * model[0].max())
    used = used[:: 1 + len(used) // MOST**2]
    model, residue = np.maximum(model[:, used], 0), residue[used]
    shares = residue.sum() / (2 * model.sum(axis=1) + 1e-300)
    for _ in range(30):  # towards the most likely two variances, neither of which is negative
        expected = shares @ model + 1e-300
        shares *= np.sqrt(
            model @ (residue / expected / expected) / (model @ (1 / expected) + 1e-300)
        )
    # Scatter must make the residue likelier than noise alone does, by more than chance.
    alone = model[0] * np.mean(residue / model[0])
    gain = np.mean(np.log(alone / expected) + 1 - residue / expected) * min(found.size, len(used))
    if gain < _BY_CHANCE:
        shares = np.array([np.mean(residue / model[0]), 0])
    each_bin = np.tensordot(shares, kinds, 1).mean(axis=tuple(axes), keepdims=True)
    ratios = found / np.broadcast_to(each_bin + 1e-300, level.shape)[:, spare]
    noise, scatter = np.sqrt(shares * np.median(ratios) / math.log(2))
    return float(noise), float(scatter)


def beyond_the_antenna(
    samples: NearField, axis: int, centre: list[int], noise: float = 0.0, scatter: float = 0.0
) -> tuple[float, float]:
    """The shares of the power in harmonics of angle above the antenna's, and far above them, less
    the floor's part.

    Along a line, they are those of the far field in the plane through it: its hologram, taken
    about the origin so that the antenna's depth does not matter.
    """
    antenna, k, kind = samples.scan.antenna, samples.k, samples.kind(axis)
    if kind != "linear":
        radius_m = antenna.axial_radius_m if kind == "turn" else antenna.radius_m
        if kind == "polar":
            samples = thinned(samples, centre[1])
            faded, widening = faded_ends(samples)
        else:
            faded, widening = samples.values[:, indices_near(samples, 1, centre[0], MOST // 2)], 0.0
        power = intensity(harmonics_of(samples, axis, faded))
        floor = noise**2 + scatter**2 * power.mean()
        order = orders_of(samples, axis) - widening
        parts = (power[:, order > highest_order(k * radius_m, margin)] for margin in (1, 2))
        near, far = (max(float((one - 1.5 * floor).sum() / power.sum()), 0.0) for one in parts)
        return near, far
    place_m = (samples.first, samples.second)[axis - 1]
    radius_m = antenna.radius_m
    if samples.geometry.is_flat:
        line, _, cycles = lines_along(samples, axis, centre)
        across = 2 * np.pi * cycles / step_of((samples.second, samples.first)[axis - 1])
        k = math.sqrt(max(k**2 - across**2, k**2 / 16))
        if antenna.width_m and antenna.height_m:
            sides_m = antenna.width_m / 2, antenna.height_m / 2
            depth_m = math.sqrt(max(radius_m**2 - sides_m[0] ** 2 - sides_m[1] ** 2, 0))
            radius_m = min(radius_m, math.hypot(sides_m[axis - 1], depth_m))
    elif antenna.height_m is None:
        return 0.0, 0.0
    else:
        line = samples.values[:, :, centre[1]]
        radius_m = max(radius_m, math.hypot(antenna.axial_radius_m, antenna.height_m / 2))
    taper = np.sin(np.pi / 2 * np.minimum(np.sqrt(3 * hann(len(place_m))), 1)) ** 2
    count = fft.next_fast_len(
        math.ceil(2 * k * math.hypot(np.abs(place_m).max(), samples.scan.distance_m)) + 32
    )
    if count > 100 * len(place_m):  # So far away, the scan does not resolve the antenna.
        return 0.0, 0.0
    angle = 2 * np.pi * fft.fftfreq(count)
    ahead = np.flatnonzero(np.cos(angle) > 0)
    sine, cosine = np.sin(angle[ahead]), np.cos(angle[ahead])
    field = np.zeros((2, count), complex)
    field[:, ahead] = finufft.nufft1d2(
        k * step_of(place_m) * sine, line * taper, isign=1, eps=1e-4, nthreads=1
    )
    path_m = sine * place_m[len(place_m) // 2] + cosine * samples.scan.distance_m
    field[:, ahead] *= cosine * np.exp(1j * k * path_m)
    # A scan that cuts the field short resolves the antenna less finely, and so blurs it.
    cut = max(1 - intensity(line * taper).sum() / intensity(line).sum(), 0)
    blur = 4 * np.pi * math.hypot(1, 2 * samples.scan.distance_m / np.ptp(place_m))

    def above(field: ComplexArray, margin: float, caution: float) -> float:
        highest = highest_order(k * radius_m, margin) + blur * min(caution * math.sqrt(cut), 1)
        power = intensity(fft.fft(field)).sum(axis=0)
        return float(power[np.abs(fft.fftfreq(count, 1 / count)) > highest].sum() / power.sum())

    near, far = above(field * np.cos(angle), 1, 3), above(field, 1.6, 5)
    gain = 3 / 8 * min(samples.values.shape[3 - axis], MOST) if samples.geometry.is_flat else 1
    floor = noise**2 + (
        scatter**2 * intensity(samples.values[:, ::3, ::3]).mean() if scatter else 0
    )
    own_floor = float(gain * 2 * (taper**2).sum() * floor / intensity(line * taper).sum())
    return max(near - 1.5 * own_floor, 0.0), max(far - own_floor - _BLURRED * cut, 0.0)
