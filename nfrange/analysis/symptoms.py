"""What a scan shows of its own errors. docs/cleanup.md describes each test.

The field of an antenna of known size leaves part of a scan's spectrum empty, and ties some samples
to others. What is found there is error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import finufft
import numpy as np
from scipy import fft

from nfrange.analysis.near_field import NearField
from nfrange.data.notice import Code, Notice
from nfrange.data.steps import IndexArray
from nfrange.physics import BoolArray, ComplexArray, FloatArray, decibels
from nfrange.transforms.correction import step_of
from nfrange.transforms.far_field import intensity
from nfrange.units import format_frequency, format_position

# Above these there is a notice. They lie well over the errors of a sound range.
_NOISY_DB, _UNSTEADY_DEG, _LAG_STEPS, _OUTSIDE_DB = -40, 1.0, 0.02, -27
_ROTATIONS_DB, _MISALIGNED_DB = -30, -35
# The samples that are looked at along an open axis, and the fewest that tell anything.
_MOST, _LEAST = 64, 12
# Of k. A wave this far beyond the visible region falls by 36 dB in a wavelength.
_EVANESCENT = 1.2
# A fit is believed if it explains this share of what it is fitted to.
_EXPLAINED, _SURE = 0.7, 0.9
_BY_CHANCE = 25
_FITS = 6
_LAG_ROWS = _MOST, _LEAST
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Symptoms:
    """Zero stands for an error that was not seen, or that this scan cannot show."""

    samples: NearField

    noise: float = 0.0
    """The rms of what is added to each reading."""

    scatter: float = 0.0
    """The rms of what each reading is multiplied by, less one."""

    lag: tuple[float, float] = (0.0, 0.0)
    """Along each axis and in its unit: the shift of every other row. The rest have its opposite."""

    outside: float = 0.0
    """The share of the power that does not come from within the antenna's radius."""

    rotations: float = 0.0
    """By how much the two rotations of the probe disagree at a pole, relatively."""

    theta_zero_deg: float = 0.0
    axis_intersection_m: float = 0.0

    is_surely_misaligned: bool = False
    """A small error of a gear may fit those two nearly as well."""

    @property
    def lag_change(self) -> ComplexArray:
        """What the lag added to the samples."""
        rows, columns = ((-1.0) ** np.arange(count) for count in self.samples.values.shape[1:])
        first, second = self.samples.slopes
        return np.asarray(self.lag[0] * columns * first + self.lag[1] * rows[:, None] * second)

    @property
    def misalignment(self) -> float:
        """The rms change of the samples that those two make, relatively."""
        if not (self.theta_zero_deg or self.axis_intersection_m):
            return 0.0
        samples = self.samples
        change = samples.off_axis(self.axis_intersection_m) - samples.values
        change += self.theta_zero_deg * samples.slopes[0]
        return float(np.linalg.norm(change) / np.linalg.norm(samples.values))

    @property
    def has_field_outside(self) -> bool:
        """Less than this is what the test itself leaves on a clean scan."""
        return self.outside > 10 ** (_OUTSIDE_DB / 10)

    def notices(self) -> list[Notice]:
        at = format_frequency(self.samples.frequency_hz)
        return [
            Notice(code, f"At {at} {text}", level_db=decibels(size**2))
            for code, size, text in self._alarms()
        ]

    def _alarms(self) -> Iterator[tuple[Code, float, str]]:
        samples = self.samples
        if self.noise and (size := self.noise / samples.peak) > 10 ** (_NOISY_DB / 20):
            text = (
                f"the samples have a floor only {-decibels(size**2):.0f} dB below their peak. The "
                "likely cause is noise, interference or an echo. Narrow the IF bandwidth, and "
                "check the absorber."
            )
            yield Code.NOISY, size, text
        if math.degrees(self.scatter) > _UNSTEADY_DEG:
            text = (
                f"the readings scatter from point to point by {self.scatter:.1%} rms, or "
                f"{math.degrees(self.scatter):.1f} deg of phase, in waves that the antenna cannot "
                "radiate. The likely cause is a loose cable or connector, or a probe that shakes."
            )
            yield Code.UNSTEADY, self.scatter, text
        for number, axis in enumerate(samples.geometry.axes):
            lag = abs(self.lag[number])
            if lag > _LAG_STEPS * step_of(samples.scan.axes[axis.key]):
                text = (
                    f"alternate rows are offset, by ±{_rounded(lag, axis.unit)} in {axis.name}. "
                    "The likely cause is backlash, or lag between the rows of a two-way scan. "
                    "Scan every row the same way."
                )
                size = float(np.linalg.norm(self.lag_change) / np.linalg.norm(samples.values))
                yield Code.ROW_LAG, size, text
        if self.is_surely_misaligned and (size := self.misalignment) > 10 ** (_MISALIGNED_DB / 20):
            text = (
                "the field does not join smoothly at the pole. The likely cause is misalignment: "
                f"theta's zero off by about {_rounded(self.theta_zero_deg, 'deg')}, and axes that "
                f"miss each other by about {_rounded(self.axis_intersection_m, 'm')}. Align the "
                "positioner."
            )
            yield Code.MISALIGNED, size, text
        if self.has_field_outside:
            text = (
                f"{decibels(self.outside):.0f} dB of the power comes from outside the antenna's "
                "radius. The likely cause is an antenna that is larger than stated or off centre, "
                "an echo, or a mount that scatters."
            )
            yield Code.FIELD_OUTSIDE, math.sqrt(self.outside), text
        if self.rotations > 10 ** (_ROTATIONS_DB / 20):
            text = (
                f"the probe's two rotations disagree at the pole by {self.rotations:.1%}. The "
                "likely cause is drift between them, two channels out of balance, or a probe that "
                "does not turn by 90 deg."
            )
            yield Code.ROTATIONS_DIFFER, self.rotations, text


def _rounded(size: float, unit: str) -> str:
    return format_position(float(f"{size:.2g}"), unit)


def examine(samples: NearField) -> Symptoms:
    """An undersampled scan has nothing to spare, and shows nothing."""
    found, values = Symptoms(samples), samples.values
    if samples.is_undersampled or min(values.shape[1:]) < _LEAST:
        return found
    stride = 1 + max(values.shape) // 256
    coarse = intensity(values[:, ::stride, ::stride]).sum(axis=0)
    centre = [stride * int(index) for index in np.unravel_index(coarse.argmax(), coarse.shape)]
    first, second = (_lag(samples, axis, centre) for axis in (1, 2))
    found = replace(found, lag=(first, second))
    # Each error is taken out before the next is sought, so that it is not found twice.
    rest = samples.like(values - found.lag_change) if first or second else samples
    if samples.geometry.has_poles and len(samples.scan.chi_deg) == 2:
        zero_deg, miss_m, is_sure = _misalignment(rest)
        found = replace(
            found, theta_zero_deg=zero_deg, axis_intersection_m=miss_m, is_surely_misaligned=is_sure
        )
    noise, scatter = _floor(rest, centre)
    if (
        rest is not samples
        and scatter * np.linalg.norm(values) < np.linalg.norm(found.lag_change) / 2
    ):
        scatter = 0.0  # Taking the lag out leaves as much.
    found = replace(found, noise=noise, scatter=scatter)
    if found.is_surely_misaligned:
        return found
    if samples.geometry.has_poles and len(samples.scan.chi_deg) == 2:
        found = replace(found, rotations=_rotations(rest, noise / samples.peak + scatter))
    floor = noise**2 + scatter**2 * float(coarse.mean()) / 2
    outside = max(_outside(rest, axis, centre, floor) for axis in (1, 2))
    return replace(found, outside=outside)


def _window(count: int) -> FloatArray:
    return np.asarray(np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2)


def _near(samples: NearField, axis: int, middle: int, most: int = _MOST) -> IndexArray:
    """The indices of up to so many samples about this one."""
    count = samples.values.shape[axis]
    size = min(count, most)
    if samples.kind(axis) == "turn":
        return np.asarray((np.arange(size) + middle - size // 2) % count)
    start = min(max(middle - size // 2, 0), count - size)
    return np.arange(start, start + size)


def _orders(radius_rad: FloatArray | float, margin: float) -> FloatArray:
    """The highest harmonic of a source within this radius: to about −35 dB with a margin of 1,
    and to −65 dB with 2.4.
    """
    return np.asarray(radius_rad + margin * np.cbrt(radius_rad) + 3)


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
    return np.abs(fft.fftfreq(columns, 1 / columns)) > _orders(k * across_m, 2.4)[:, None]


def _floor(samples: NearField, centre: list[int]) -> tuple[float, float]:
    """The noise and the scatter. Both fill the spare spectrum evenly, so its median gives their
    sum, whatever else lies there. Only scatter is strongest where the field is.
    """
    kept, axes, window = [], [], np.ones((1, 1))
    for axis, count in enumerate(samples.values.shape[1:], start=1):
        if (kind := samples.kind(axis)) == "linear":
            kept.append(_near(samples, axis, centre[axis - 1]))
            window = window * np.expand_dims(_window(len(kept[-1])), 2 - axis)
        else:
            kept.append(np.arange(0, count, 1 + count // _MOST if kind == "polar" else 1))
        axes += [axis - 3] * (kind != "polar")
    spare = _spare(samples, kept)
    if spare.sum() < _LEAST:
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
    used = model[0] > 1e-3 * model[0].max()
    model, residue = np.maximum(model[:, used], 0), residue[used]
    shares = residue.sum() / (2 * model.sum(axis=1) + 1e-300)
    for _ in range(30):  # towards the most likely two variances, neither of which is negative
        expected = shares @ model + 1e-300
        shares *= np.sqrt(
            model @ (residue / expected / expected) / (model @ (1 / expected) + 1e-300)
        )
    # Scatter must make the residue likelier than noise alone does, by more than chance.
    alone = model[0] * np.mean(residue / model[0])
    gain = np.mean(np.log(alone / expected) + 1 - residue / expected) * found.size
    if gain < _BY_CHANCE:
        shares = np.array([np.mean(residue / model[0]), 0])
    each_bin = np.tensordot(shares, kinds, 1).mean(axis=tuple(axes), keepdims=True)
    ratios = found / np.broadcast_to(each_bin + 1e-300, level.shape)[:, spare]
    noise, scatter = np.sqrt(shares * np.median(ratios) / math.log(2))
    return float(noise), float(scatter)


_Lines = tuple[ComplexArray, ComplexArray, float]


def _lines(samples: NearField, axis: int, centre: list[int], rows_used: int = _MOST) -> _Lines:
    """Along one axis, [χ, sample]: the strongest wave of the other axis, the same with every other
    row reversed in sign, and that wave's cycles for each step.
    """
    near = _near(samples, 3 - axis, centre[2 - axis], rows_used)
    rows = np.moveaxis(samples.values.take(near, 3 - axis), 3 - axis, -1)
    window, index = _window(len(near)), np.arange(len(near))
    some = rows[:, _near(samples, axis, centre[axis - 1])] * window
    cycles = fft.fftfreq(4 * _MOST)[intensity(fft.fft(some, 4 * _MOST)).sum(axis=(0, 1)).argmax()]
    wave = window * np.exp(-2j * np.pi * cycles * index)
    return rows @ wave, rows @ (wave * (-1.0) ** (index + near[0])), float(cycles)


def _lag(samples: NearField, axis: int, centre: list[int]) -> float:
    """Many rows average out noise. A few leave out the antenna's own waves at wide angles."""
    fits = (_fitted_lag(samples, axis, *_lines(samples, axis, centre, n)[:2]) for n in _LAG_ROWS)
    return next(filter(None, fits), 0.0)


def _fitted_lag(
    samples: NearField, axis: int, line: ComplexArray, alternate: ComplexArray
) -> float:
    """Rows that are shifted to and fro differ by the field's slope. A change of level or of phase
    between them, which a lobe of the antenna's own can imitate, is fitted beside it.
    """
    count, is_turn = line.shape[1], samples.kind(axis) == "turn"
    loop = line if is_turn else np.hstack([line, line[:, -2:0:-1]])
    cycles = fft.fftfreq(loop.shape[1])
    slope = fft.ifft(fft.fft(loop) * 2j * np.pi * np.where(cycles > -0.5, cycles, 0))[:, :count]
    weight = 1.0 if is_turn else np.sqrt(_window(count))
    line, slope, alternate = ((part * weight).ravel() for part in (line, slope, alternate))
    unit = line / np.linalg.norm(line)
    own, rest = (part - unit * np.vdot(unit, part) for part in (slope, alternate))
    steps = np.vdot(own, rest).real / (np.vdot(own, own).real + 1e-300)
    for model, found in ((own, rest), (slope, alternate)):
        if intensity(found - steps * model).sum() >= (1 - _EXPLAINED) * intensity(found).sum():
            return 0.0
    return float(steps * step_of((samples.first, samples.second)[axis - 1]))


def _outside(samples: NearField, axis: int, centre: list[int], floor: float) -> float:
    """The share of the power in harmonics of angle above the antenna's, less the floor's part.

    Along a line, they are those of the far field in the plane through it: its hologram, taken
    about the origin so that the antenna's depth does not matter.
    """
    antenna, k, kind = samples.scan.antenna, samples.k, samples.kind(axis)
    if kind != "linear":
        radius_m = antenna.axial_radius_m if kind == "turn" else antenna.radius_m
        faded, widening = _faded(samples) if kind == "polar" else (samples.values, 0.0)
        power = intensity(_harmonics(samples, axis, faded))
        beyond = _order(samples, axis) > _orders(k * radius_m, 1) + widening
        excess = power[:, beyond].sum() - 1.5 * floor * power[:, beyond].size
        return max(float(excess / power.sum()), 0.0)
    place_m = (samples.first, samples.second)[axis - 1]
    radius_m = antenna.radius_m
    if samples.geometry.is_flat:
        line, _, cycles = _lines(samples, axis, centre)
        across = 2 * np.pi * cycles / step_of((samples.second, samples.first)[axis - 1])
        k = math.sqrt(max(k**2 - across**2, k**2 / 16))
        if antenna.width_m and antenna.height_m:
            sides_m = antenna.width_m / 2, antenna.height_m / 2
            depth_m = math.sqrt(max(radius_m**2 - sides_m[0] ** 2 - sides_m[1] ** 2, 0))
            radius_m = min(radius_m, math.hypot(sides_m[axis - 1], depth_m))
    elif antenna.height_m is None:
        return 0.0
    else:
        line = samples.values[:, :, centre[1]]
        radius_m = max(radius_m, math.hypot(antenna.axial_radius_m, antenna.height_m / 2))
    taper = np.sin(np.pi / 2 * np.minimum(np.sqrt(3 * _window(len(place_m))), 1)) ** 2
    count = fft.next_fast_len(
        math.ceil(2 * k * math.hypot(np.abs(place_m).max(), samples.scan.distance_m)) + 32
    )
    if count > 100 * len(place_m):  # So far away, the scan does not resolve the antenna.
        return 0.0
    angle = 2 * np.pi * fft.fftfreq(count)
    ahead = np.flatnonzero(np.cos(angle) > 0)
    sine, cosine = np.sin(angle[ahead]), np.cos(angle[ahead])
    far = np.zeros((2, count), complex)
    far[:, ahead] = finufft.nufft1d2(
        k * step_of(place_m) * sine, line * taper, isign=1, eps=1e-4, nthreads=1
    )
    path_m = sine * place_m[len(place_m) // 2] + cosine * samples.scan.distance_m
    far[:, ahead] *= cosine**2 * np.exp(1j * k * path_m)
    power = intensity(fft.fft(far)).sum(axis=0)
    # A scan that cuts the field short resolves the antenna less finely, and so blurs it.
    cut = 1 - intensity(line * taper).sum() / intensity(line).sum()
    blur = 4 * np.pi * math.hypot(1, 2 * samples.scan.distance_m / np.ptp(place_m))
    highest = _orders(k * radius_m, 1) + blur * min(3 * math.sqrt(max(cut, 0)), 1)
    share = float(power[np.abs(fft.fftfreq(count, 1 / count)) > highest].sum() / power.sum())
    gain = 3 / 8 * min(samples.values.shape[3 - axis], _MOST) if samples.geometry.is_flat else 1
    own_floor = gain * 2 * (taper**2).sum() * floor / intensity(line * taper).sum()
    return max(share - 1.5 * float(own_floor), 0.0)


def _faded(samples: NearField) -> tuple[ComplexArray, float]:
    """A sphere's samples, faded towards its open ends; and the orders by which that widens them."""
    theta_deg = samples.first
    low, high = theta_deg[0] > 0, theta_deg[-1] < 180
    if not (low or high):
        return samples.values, 0.0
    part = (theta_deg - theta_deg[0]) / np.ptp(theta_deg)
    window = np.sin(np.pi * part) if low and high else np.sin(np.pi / 2 * (part + high))
    return samples.values * window[:, None] ** 2, 180 / np.ptp(theta_deg) * (1 + (low and high))


def _harmonics(samples: NearField, axis: int, values: ComplexArray) -> ComplexArray:
    """Along an angle: [χ, harmonic, other axis]."""
    loop = np.moveaxis(samples.loop(axis, values), axis, 1)
    return np.asarray(fft.fft(loop, axis=1, norm="ortho"))


def _order(samples: NearField, axis: int) -> FloatArray:
    """Of each of those, in cycles a turn."""
    step_deg = step_of((samples.first, samples.second)[axis - 1])
    return np.asarray(np.abs(samples.cycles(axis)) * 360 / step_deg)


def _rotations(samples: NearField, floor: float) -> float:
    """At a pole a step in φ only rolls the probe, so one rotation gives the other."""
    phi = np.radians(samples.second)
    waves = np.exp(-1j * np.outer(phi, [1, -1])) / len(phi)
    for ring, pole_deg, sense in ((0, 0, 1), (-1, 180, -1)):
        first, second = samples.values[:, ring] @ waves
        size = float(np.linalg.norm(first))
        if samples.first[ring] == pole_deg and size > 0.2 * samples.peak:
            miss = float(np.linalg.norm(second - sense * first * [1j, -1j]))
            return miss / size if miss > 4 * floor * samples.peak / math.sqrt(len(phi)) else 0.0
    return 0.0


def _misalignment(samples: NearField) -> tuple[float, float, bool]:
    """θ's zero and the axes' miss, which put a step or a kink at the pole, and so high harmonics.

    The changes that each would make to the smooth part of the field are fitted to those.
    """
    faded, widening = _faded(samples)
    radius_rad = samples.k * samples.scan.antenna.radius_m
    beyond = _order(samples, 1) > _orders(radius_rad, 1) + widening / 2
    if samples.first[0] != 0 or beyond.sum() < 3:
        return 0.0, 0.0, False
    found = _harmonics(samples, 1, faded)[:, beyond].ravel()
    if (share := intensity(found).sum() / (intensity(faded).sum() + 1e-300)) < 1e-7:
        return 0.0, 0.0, False
    small_m, smooth = 1e-3 / samples.k, faded
    for _ in range(_FITS):
        clean = samples.like(samples.like(smooth).filtered(1, np.where(beyond, 0.0, 1.0)))
        changes = np.array([clean.slopes[0], (clean.off_axis(small_m) - clean.values) / small_m])
        model = np.array([_harmonics(samples, 1, one)[:, beyond].ravel() for one in changes])
        sizes = np.linalg.norm(model, axis=1) + 1e-300
        fit = np.linalg.lstsq((model.view(float) / sizes[:, None]).T, found.view(float))[0] / sizes
        left = intensity(found - fit @ model).sum() / intensity(found).sum()
        if left > _EXPLAINED:
            break
        smooth = faded - np.tensordot(fit, changes, 1)
    if left > 1 - _EXPLAINED:
        return 0.0, 0.0, False
    return float(fit[0]), float(fit[1]), bool(left < 1 - _SURE or share > 1e-4)
