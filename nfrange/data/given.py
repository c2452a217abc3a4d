"""Checks of the numbers from which a scan is made."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfrange.errors import InputError
from nfrange.geometry import AntennaSize, Box, Geometry
from nfrange.physics import FloatArray
from nfrange.units import format_frequency, format_position

LARGEST_POSITION = 1e6
"""In metres or degrees. More than this is a slip, and would overflow the arithmetic on a grid."""


def checked_numbers(name: str, given: Any, dtype: Any) -> Any:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a regular array") from None
    if array.dtype.kind not in ("iufc" if dtype is np.complex128 else "iuf"):
        raise InputError(f"{name} holds {array.dtype} entries. Give plain numbers")
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries. Give a number for every one")
    return array.astype(dtype, copy=False)


def checked_array(name: str, given: ArrayLike, dtype: Any, shape: tuple[int, ...]) -> Any:
    array = checked_numbers(name, given, dtype)
    if array.shape != shape:
        dimensions = ("frequency", "chi", "first axis", "second axis")[-len(shape) :]
        raise InputError(
            f"{name} has the shape {array.shape}, but the axes call for {shape}: "
            f"[{', '.join(dimensions)}]. For one probe rotation, give chi_deg=[0] or [90]"
        )
    return array


def checked_list(
    name: str, given: ArrayLike | None, largest: float = LARGEST_POSITION
) -> FloatArray:
    array: FloatArray = np.atleast_1d(checked_numbers(name, given, np.float64))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} has the shape {array.shape}. Give a list of at least one number")
    if not (np.abs(array) < largest).all():
        worst = int(np.argmin(np.abs(array) < largest))
        raise InputError(f"{name}[{worst}] is {array[worst]:g}. Correct it")
    return array


def checked_frequencies(frequency_hz: ArrayLike) -> tuple[FloatArray, Any]:
    """The frequencies as given, and the index that sorts them: a slice if they ascend."""
    frequencies = checked_list("frequency_hz", frequency_hz, largest=1e16)
    order = np.argsort(frequencies)
    ascending = frequencies[order]
    if ascending[0] < 1e3:
        raise InputError(
            f"A frequency of {ascending[0]:g} Hz is too low for an antenna range. Check its unit"
        )
    repeated = ascending[1:][np.diff(ascending) == 0]
    if repeated.size:
        raise InputError(f"frequency_hz has {format_frequency(repeated[0])} twice. Remove one")
    return frequencies, slice(None) if np.array_equal(ascending, frequencies) else order


def checked_length(name: str, given: Any) -> float:
    array = checked_numbers(name, given, np.float64)
    if array.size != 1 or not 0 < array.item() < LARGEST_POSITION:
        raise InputError(f"{name} is {given}. Give one length above zero")
    return float(array.item())


def checked_antenna(
    radius_m: float,
    cylinder_radius_m: float | None,
    aperture_m: Sequence[float | None] | None,
    height_m: float | None,
    box: Box | None,
) -> AntennaSize:
    if aperture_m is not None and np.shape(np.asarray(aperture_m, object)) != (2,):
        raise InputError(f"aperture_m is {aperture_m}. Give a width and a height")
    width_m, aperture_height_m = (None, None) if aperture_m is None else aperture_m
    sizes = {
        "cylinder_radius_m": cylinder_radius_m,
        "width_m": width_m,
        "height_m": aperture_height_m if height_m is None else height_m,
    }
    return AntennaSize(
        radius_m=checked_length("aut_radius_m", radius_m),
        box=box,
        **{key: checked_length(key, size) for key, size in sizes.items() if size is not None},
    )


def checked_box(size_m: Sequence[float] | None, centre_m: Sequence[float] | None) -> Box | None:
    """Makes the antenna's box, if it has a size. One side may be zero, as a flat array's is."""
    if size_m is None:
        if centre_m is not None:
            raise InputError("The centre of the antenna's box is given without its size. Give both")
        return None
    size = checked_list("aut_size_m", size_m)
    centre = np.zeros(3) if centre_m is None else checked_list("aut_centre_m", centre_m)
    if len(size) != 3 or size.min() < 0 or not size.any():
        raise InputError(f"aut_size_m is {size.tolist()}. Give its lengths along x, y and z")
    if len(centre) != 3:
        raise InputError(f"aut_centre_m is {centre.tolist()}. Give its x, y and z")
    return Box(tuple(size.tolist()), tuple(centre.tolist()))


def checked_distance(geometry: Geometry, given: float, antenna: AntennaSize) -> float:
    distance_m = checked_length("distance_m", given)
    if distance_m <= (reach_m := geometry.reach_m(antenna, front_m=0)[0]):
        raise InputError(
            f"The distance, {format_position(distance_m, 'm')}, is within the antenna's radius, "
            f"{format_position(reach_m, 'm')}. Check both, and their units"
        )
    return distance_m


def as_given(given: FloatArray, fitted: FloatArray) -> FloatArray:
    """An axis that was already in order keeps its last digits."""
    same = given.shape == fitted.shape and np.abs(given - fitted).max() < 1e-12
    whole = fitted == np.rint(fitted)  # A pole or the start of a turn must be exact.
    return np.where(whole, fitted, given) if same else fitted
