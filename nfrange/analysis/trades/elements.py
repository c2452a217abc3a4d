"""The excitation of each element of an array, by least squares on its far field.

The model is F(r̂) = g(r̂) Σ wₙ exp(+jk r̂·rₙ), with one pattern g for every element, over the valid
directions in front.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh
from scipy.spatial import KDTree

from nfrange.analysis.trades.readout import Rays, frame_about
from nfrange.analysis.view import View
from nfrange.data.notice import Code, Notice
from nfrange.data.pattern import Table
from nfrange.data.result import Case
from nfrange.data.trade import ArraySummary
from nfrange.errors import InputError
from nfrange.geometry.directions import unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray, amplitude_db, decibels
from nfrange.probes import Probe
from nfrange.transforms.far_field import intensity

MAX_ELEMENTS = 4096
_MOST_SIDE, _AT_ONCE = 600, 2_000_000
# A combination of excitations that radiates less than this share of the median is not solved for.
_FAINT = 0.02
# Of the amplitude that an element should have: 10 dB down.
_DEAD = 0.316
_MISFIT_DB = -20.0


@dataclass(frozen=True, eq=False)
class ElementArray:
    position_m: FloatArray
    """[element, 3], in the pattern's frame."""

    element: Probe
    """Its pattern, with the boresight along the way that the array faces."""

    is_model: bool
    """Whether the element may have any polarisation, which is then taken from the array's field."""

    targets: Mapping[Case | None, ComplexArray] = field(default_factory=dict)
    """The wanted excitations. None stands for every frequency and beam state."""

    has_phases: bool = False
    """Whether the targets have phases of their own. If not, they get the commanded beam's."""


def element_table(
    view: View, array: ElementArray, facing: FloatArray, aim: FloatArray | None, case: Case
) -> tuple[Table, ArraySummary, list[Notice]]:
    """`aim` is the commanded direction, as a unit vector."""
    target = array.targets.get(case, array.targets.get(None))
    if target is not None and not array.has_phases:
        path_m = array.position_m @ (facing if aim is None else aim)
        target = target * np.exp(-1j * view.wavenumber * path_m)
    weight, unseen, residual = _solve(view, array, frame_about(facing), case.frequency_hz)
    determined = 1 - intensity(unseen).sum(axis=1)
    scale = 0j
    if target is not None:
        # What the field cannot tell is taken to be as wanted, so that nothing corrects it.
        scale = _scale(weight, target - unseen @ (unseen.conj().T @ target))
        weight = weight + scale * (unseen @ (unseen.conj().T @ target))
    expected = _expected(array.position_m, weight) if target is None else np.abs(scale * target)
    # An element that is not wholly determined keeps a part of what it should have.
    dead = np.abs(weight) < expected * (1 - (1 - _DEAD) * determined)
    dead &= determined > 0.25
    mean = np.vdot(target, weight) if target is not None and array.has_phases else weight.sum()
    if aim is not None and not array.has_phases:
        mean = weight @ np.exp(1j * view.wavenumber * array.position_m @ aim)
    table = {
        "element": np.arange(1, len(weight) + 1),
        **{f"{name}_m": array.position_m[:, axis] for axis, name in enumerate("xyz")},
        "weight": weight,
        "amplitude_db": amplitude_db(weight, float(np.abs(weight).max())),
        "phase_deg": np.angle(weight * np.conj(mean), deg=True),
        "determined": determined.clip(0, 1),
        "dead": dead,
    }
    rms_db = rms_deg = None
    if target is not None:
        live = ~dead & (target != 0) & (weight != 0)
        correction = np.ones(len(weight), complex)
        correction[live] = _scale(weight[live], target[live]) * target[live] / weight[live]
        table["correction_db"] = amplitude_db(correction)
        table["correction_deg"] = np.angle(correction, deg=True)
        rms_db, rms_deg = (
            math.sqrt(np.sum(table[f"correction_{unit}"] ** 2) / max(live.sum(), 1))
            for unit in ("db", "deg")
        )
    summary = ArraySummary(
        count=len(weight),
        dead=[int(number) for number in table["element"][dead]],
        undetermined=unseen.shape[1],
        residual_db=decibels(residual),
        amplitude_rms_db=rms_db,
        phase_rms_deg=rms_deg,
    )
    return table, summary, _notices(summary, target)


def _scale(weight: ComplexArray, target: ComplexArray) -> complex:
    """The common factor from the target to the weights. A few dead elements do not move it."""
    used = np.abs(target) > 1e-3 * np.abs(target).max(initial=0)
    if not used.any():
        return 0j
    size = np.median(np.abs(weight[used] / target[used]))
    return complex(size * np.exp(1j * np.angle(np.vdot(target, weight))))


def _directions(view: View, position_m: FloatArray, frame: FloatArray) -> Rays:
    """An even grid of direction cosines in front, twice as fine as the array's lobes."""
    local_m = position_m @ frame.T
    reach = (np.ptp(local_m[:, :2], axis=0) + np.ptp(local_m[:, 2])) * view.wavenumber / math.pi
    counts = np.ceil(2 * reach).astype(int) + 32
    if counts.max() > _MOST_SIDE and counts.prod() > _MOST_SIDE**2:
        raise InputError(
            f"the elements span {reach.max() / 2:.0f} wavelengths, which is too many. Check the "
            "unit of their positions"
        )
    u, v = np.meshgrid(*((2 * np.arange(n) + 1) / n - 1 for n in counts), indexing="ij")
    inside = np.hypot(u, v) < 1
    sine, bearing = np.hypot(u, v)[inside], np.arctan2(v, u)[inside]
    return Rays.of(frame, np.degrees(np.arcsin(sine)), np.degrees(bearing))


def _element_field(
    array: ElementArray, rays: Rays, fields: ComplexArray, frequency_hz: float
) -> ComplexArray:
    """[component, direction]. A model is a mixture of itself and itself turned by 90°."""
    own = np.array(array.element.field(frequency_hz, rays.polar_deg, rays.azimuth_deg))
    if not array.is_model:
        return own
    turned = np.array(array.element.field(frequency_hz, rays.polar_deg, rays.azimuth_deg - 90))
    # By Cramer's rule the field is a·own + b·turned, but for a factor that both share.
    a, b = (
        fields[0] * turned[1] - fields[1] * turned[0],
        own[0] * fields[1] - own[1] * fields[0],
    )
    jones = np.linalg.eigh(np.array([a, b]) @ np.array([a, b]).conj().T)[1][:, -1]
    jones = jones * np.exp(-1j * np.angle(jones[int(abs(jones[0]) < 0.4)]))
    return np.asarray(jones[0] * own + jones[1] * turned)


def _solve(
    view: View, array: ElementArray, frame: FloatArray, frequency_hz: float
) -> tuple[ComplexArray, ComplexArray, float]:
    """Gives the weights of least power, the combinations that are not seen as orthonormal columns,
    and the share of the field's power that is left unexplained.
    """
    rays, count = _directions(view, array.position_m, frame), len(array.position_m)
    fields, valid = rays.look(view)
    rays, fields = rays[valid], fields[:, valid]
    if not fields.any():
        return np.zeros(count, complex), np.eye(count, dtype=complex), 1.0
    element = _element_field(array, rays, fields, frequency_hz)
    gain, received = intensity(element).sum(axis=0), np.sum(element.conj() * fields, axis=0)
    waves = view.wavenumber * unit_vectors(*rays.angles)[0]
    normal, right = np.zeros((count, count), complex), np.zeros(count, complex)
    for part in np.array_split(np.arange(len(gain)), 1 + len(gain) * count // _AT_ONCE):
        back = np.exp(-1j * array.position_m @ waves[part].T)
        normal += (back * gain[part]) @ back.conj().T
        right += back @ received[part]
    powers, modes = eigh(normal, overwrite_a=True, check_finite=False)
    # The mean over those that radiate at all, which is the same for any number that do not.
    seen = powers > _FAINT * (powers @ powers) / powers.sum()
    weight = modes[:, seen] @ (modes[:, seen].conj().T @ right / powers[seen])
    residual = 1 - np.vdot(right, weight).real / intensity(fields).sum()
    return weight, np.asarray(modes[:, ~seen], complex), max(float(residual), 1e-12)


def _expected(position_m: FloatArray, weight: ComplexArray) -> FloatArray:
    """With no target: the level of an element's neighbours, or of its mirror images if lower.

    A taper falls steeply towards a corner, but it is symmetric.
    """
    size, tree = np.abs(weight), KDTree(position_m)
    if len(size) < 2:
        return np.zeros(len(size))
    apart_m, near = (np.asarray(one) for one in tree.query(position_m, min(len(size), 5)))
    is_next: BoolArray = apart_m[:, 1:] <= 1.5 * apart_m[:, 1:2]
    neighbours = np.nanmedian(np.where(is_next, size[near[:, 1:]], np.nan), axis=1)
    middle, images = (position_m.min(axis=0) + position_m.max(axis=0)) / 2, np.zeros(len(size))
    for flip in (-np.ones(3), *(1 - 2 * np.eye(3))):
        miss_m, image = (
            np.asarray(one) for one in tree.query(middle + (position_m - middle) * flip)
        )
        is_image = (miss_m < apart_m[:, 1] / 4) & (image != np.arange(len(size)))
        images = np.maximum(images, size[image] * is_image)
    return np.asarray(np.where(images > 0, np.minimum(neighbours, images), neighbours))


def _notices(summary: ArraySummary, target: ComplexArray | None) -> list[Notice]:
    notices = []
    if summary.undetermined:
        taken = "as zero" if target is None else "as the target has them"
        text = (
            "Some combinations of the elements' excitations radiate almost nothing into the valid "
            f"region, as on a lattice finer than about 0.7 wavelengths. They are taken {taken}, so "
            "each excitation is blended with its neighbours': a fault of one element reads only "
            "the share `determined` of its size. Corrections still mend the valid region's pattern."
        )
        notices.append(Notice(Code.ELEMENTS_UNDETERMINED, text))
    if summary.residual_db > _MISFIT_DB:
        text = (
            f"The elements leave more than {_MISFIT_DB:g} dB of the pattern unexplained, so their "
            "excitations are doubtful. Check their positions, their z, the way that the array is "
            "facing, and element_pattern."
        )
        notices.append(Notice(Code.ELEMENTS_MISFIT, text))
    if dead := summary.dead:
        notices.append(Notice(Code.DEAD_ELEMENTS, f"These elements are dead: {_listed(dead)}."))
    if target is not None and (off := (1 + np.flatnonzero(target == 0)).tolist()):
        text = "These elements are dead or off in the target, so they are neither checked nor "
        notices.append(Notice(Code.FIGURE_UNDETERMINED, f"{text}corrected: {_listed(off)}."))
    return notices


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:12])) + f" and {len(numbers) - 12} more" * (
        len(numbers) > 12
    )
