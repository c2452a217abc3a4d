"""The table of solvers: which transform a scan takes, and what that transform can do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nfrange.data.points import Points
from nfrange.data.scan import Scan
from nfrange.data.selection import at_frequency
from nfrange.errors import InputError
from nfrange.geometry import Box
from nfrange.physics import ComplexArray, wavelength_m, wavenumber
from nfrange.probes import Probe
from nfrange.transforms import cylindrical, fit, planar, spherical
from nfrange.transforms.correction import step_of
from nfrange.transforms.echoes import filter_plane
from nfrange.transforms.far_field import FarField
from nfrange.transforms.fit import regrid
from nfrange.transforms.spherical import ModeFilter
from nfrange.transforms.spherical.field import Algorithm
from nfrange.transforms.spherical.filtering import TOO_NARROW
from nfrange.transforms.spherical.higher_order import higher_order_signal


@dataclass(frozen=True)
class Settings:
    mode_filter: ModeFilter | None = None
    algorithm: Algorithm | None = None
    fixture: Box | None = None
    currents: bool = False

    near: fit.FittedFarField | None = None
    """The fit of samples much like these, to start from."""


@dataclass(frozen=True)
class Solver:
    far_fields: Callable[[Scan, Probe, Settings], Sequence[FarField]]
    """Gives one for each frequency."""

    onto_grid: Callable[[Scan, Probe, Points], tuple[ComplexArray, bool]] = regrid.by_sources
    """From one frequency's samples at these true poses: those that `far_fields` expects, and
    whether they were found."""

    check_filter: Callable[[Scan, ModeFilter], None] = lambda scan, mode_filter: None
    has_modes: bool = True
    has_algorithms: bool = False
    takes_any_probe: bool = True
    """Otherwise it corrects for the probe's μ = ±1 part alone."""

    needs_whole_probe: Callable[[Scan, Probe], bool] = lambda scan, probe: False
    """Tells whether the rest matters at one frequency, so that `onto_grid` should take it out."""

    uncorrected: Callable[[FarField, Scan, Probe], ComplexArray | None] = lambda *_: None
    """Gives the part of one frequency's samples that comes of that rest, if any."""

    shares_work: bool = False
    """Whether several frequencies together cost less than each alone."""


def _plane(scan: Scan, probe: Probe, settings: Settings) -> Sequence[FarField]:
    if (mode_filter := settings.mode_filter) is None:
        return planar.far_fields(scan, probe)
    x_m, y_m = scan.axes.values()
    kept = np.array(
        [
            filter_plane(values, x_m, y_m, scan.distance_m, wavenumber(frequency_hz), mode_filter)
            for frequency_hz, values in zip(scan.frequency_hz.tolist(), scan.values, strict=True)
        ]
    )
    fields = planar.far_fields(replace(scan, values=kept), probe)
    for field, before, after in zip(fields, scan.values, kept, strict=True):
        if np.linalg.norm(after) ** 2 < np.linalg.norm(before) ** 2 / 2:
            field.warnings += (TOO_NARROW,)
    return fields


def _onto_plane(scan: Scan, probe: Probe, true: Points) -> tuple[ComplexArray, bool]:
    from nfrange.transforms.positions import onto_grid

    if not np.allclose(true.look, scan.points.look) or not np.allclose(true.pol, scan.points.pol):
        return regrid.by_sources(scan, probe, true)
    error_m = (true.position_m - scan.points.position_m).reshape(*scan.values[0].shape, 3)
    (x_m, y_m), k = scan.axes.values(), wavenumber(float(scan.frequency_hz[0]))
    found = [
        onto_grid(values, np.moveaxis(errors, -1, 0), x_m, y_m, k)
        for values, errors in zip(scan.values[0], error_m, strict=True)
    ]
    return np.array([values for values, _ in found]), all(converged for _, converged in found)


def _check_plane_filter(scan: Scan, mode_filter: ModeFilter) -> None:
    (x, y, z), radius_m = mode_filter.centre_m, mode_filter.radius_m
    if scan.distance_m - z < 2 * wavelength_m(scan.frequency_hz[0]):
        raise InputError(
            "mode_filter needs the plane two wavelengths or more in front of the antenna's "
            "centre. Check mode_filter_centre, or leave the filter out"
        )
    for centre_m, axis in zip((x, y), scan.axes.values(), strict=True):
        if not axis[0] <= centre_m - radius_m < centre_m + radius_m <= axis[-1]:
            raise InputError(
                "mode_filter reaches beyond the edge of the scan. Check its radius and centre"
            )
        if step_of(axis) > 0.501 * wavelength_m(scan.frequency_hz[-1]):
            raise InputError(
                "mode_filter needs steps of at most half a wavelength on a plane. "
                "Leave it out, or drop the highest frequencies"
            )


def _cylinder(scan: Scan, probe: Probe, settings: Settings) -> Sequence[FarField]:
    return cylindrical.far_fields(scan, probe, mode_filter=settings.mode_filter)


def _check_cylinder_filter(scan: Scan, mode_filter: ModeFilter) -> None:
    if np.hypot(*mode_filter.centre_m[:2]) >= scan.distance_m:
        raise InputError("mode_filter_centre lies outside the scan's cylinder. Check its unit")


def _sphere(scan: Scan, probe: Probe, settings: Settings) -> Sequence[FarField]:
    mode_filter = settings.mode_filter or False
    return spherical.far_fields(scan, probe, algorithm=settings.algorithm, mode_filter=mode_filter)


def _fit(scan: Scan, probe: Probe, settings: Settings) -> Sequence[FarField]:
    each = (at_frequency(scan, index) for index in range(len(scan.frequency_hz)))
    return [
        fit.far_field(one, probe, settings.fixture, settings.currents, settings.near)
        for one in each
    ]


SOLVERS = {
    "planar": Solver(_plane, _onto_plane, _check_plane_filter, has_modes=False),
    "cylindrical": Solver(_cylinder, check_filter=_check_cylinder_filter),
    "spherical": Solver(
        _sphere,
        regrid.by_modes,
        has_algorithms=True,
        takes_any_probe=False,
        needs_whole_probe=regrid.needs_whole_probe,
        uncorrected=higher_order_signal,
        shares_work=True,
    ),
    "free": Solver(_fit),
}


def solver_for(scan: Scan) -> Solver:
    return SOLVERS[scan.geometry if scan.is_grid else "free"]
