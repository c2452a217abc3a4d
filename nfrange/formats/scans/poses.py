"""The columns that say where the probe was and how it was turned, and what it read there."""

import numpy as np

from nfrange.data.points import Points
from nfrange.errors import InputError
from nfrange.formats.text.columns import DIRECTIONS, QUATERNION, Quantities, words_and_unit
from nfrange.geometry import Geometry
from nfrange.physics import FloatArray

_QUATERNION_SLACK = 0.02


def has_orientation(quantities: Quantities) -> bool:
    return any(name in quantities for name in (*DIRECTIONS, *QUATERNION))


def check_no_numbered_quaternion(quantities: Quantities) -> None:
    """Programs differ in where the scalar part stands, so q0 to q3 do not say which it is."""
    titles = {"".join(words_and_unit(title)[0]) for title in quantities.titles}
    if titles >= {"q1", "q2", "q3"} and not has_orientation(quantities):
        raise InputError(
            f"{quantities.header}: numbered titles do not say which part of a quaternion is the "
            "scalar. Title the four columns qw, qx, qy and qz, there or in --columns"
        )


def read_position_m(quantities: Quantities) -> FloatArray:
    """Gives [row, 3]. Call `check` before using it."""
    if missing := [name for name in "xyz" if name not in quantities]:
        quantities.lack(" and ".join(missing))
        return np.empty((0, 3))
    return np.stack([quantities.measure(name) for name in "xyz"], axis=-1)


def read_orientation(quantities: Quantities) -> tuple[FloatArray, FloatArray]:
    """Gives `look` and `pol`, each [row, 3]. Call `check` before using them."""
    is_quaternion = any(name in quantities for name in QUATERNION)
    if is_quaternion and any(name in quantities for name in DIRECTIONS):
        raise InputError(
            f"{quantities.header}: a quaternion and the directions look and pol both give the "
            "probe's orientation. Skip one of them with --columns"
        )
    names = QUATERNION if is_quaternion else DIRECTIONS
    if missing := [name for name in names if name not in quantities]:
        quantities.lack(
            ", ".join(missing), "" if is_quaternion else "Give those, or qw, qx, qy and qz"
        )
        return np.empty((0, 3)), np.empty((0, 3))
    parts = np.stack([quantities.plain(name) for name in names], axis=-1)
    if not is_quaternion:
        return parts[:, :3], parts[:, 3:]
    from scipy.spatial.transform import Rotation

    length = np.linalg.norm(parts, axis=1)
    if abs(length[row := int(np.argmax(np.abs(length - 1)))] - 1) > _QUATERNION_SLACK:
        raise InputError(
            f"{quantities.where(row)}: the quaternion has a length of {length[row]:.4g}. Give a "
            "unit quaternion"
        )
    turned = Rotation.from_quat(parts[:, [1, 2, 3, 0]]).as_matrix()
    return turned[:, :, 2], turned[:, :, 0]


def field_prefixes(geometry: Geometry) -> tuple[str, str]:
    """Names the field's components along χ = 0° and 90°."""
    first, second = (f"e{geometry.axes[axis].name}_" for axis in geometry.tangents)
    return first, second


def component_prefixes(
    quantities: Quantities, geometry: Geometry | None, *, is_posed: bool
) -> tuple[str, ...]:
    """Names the signal of a row, or its two components in the order χ = 0° and 90°."""
    if quantities.has_signal(""):
        return ("",)
    pairs = [("co_", "cross_")]
    if geometry and geometry.axes and not is_posed:
        pairs.append(field_prefixes(geometry))
    for pair in pairs:
        if all(map(quantities.has_signal, pair)):
            return pair
    if not is_posed and (lone := [p for p in pairs[-1] if quantities.has_signal(p)]):
        return (lone[0],)
    if is_posed and any(map(quantities.has_signal, ("ex_", "ey_", "etheta_", "ephi_"))):
        raise InputError(
            f"{quantities.header}: with the probe's orientation in the table, the axes of these "
            "components are in doubt. Title the one along pol co_re and co_im, and the one along "
            "pol x look cross_re and cross_im"
        )
    return ("",)


def with_quarter_turn(points: Points) -> Points:
    """Gives these poses, and then the same with the probe turned as from χ = 0° to 90°."""
    both = points[np.tile(np.arange(len(points)), 2)]
    both.pol[len(points) :] = np.cross(points.pol, points.look)
    return both
