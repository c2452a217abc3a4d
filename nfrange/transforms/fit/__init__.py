"""The fit of equivalent sources to samples at any poses, through any probe. See docs/fit.md."""

import math
from dataclasses import replace

import numpy as np

from nfrange.data.notice import Code, Notice
from nfrange.data.result import Fit
from nfrange.data.scan import Scan
from nfrange.geometry import Box
from nfrange.physics import ComplexArray, amplitude, amplitude_db, wavelength_m
from nfrange.probes import Probe
from nfrange.transforms.fit import remarks
from nfrange.transforms.fit.field import FittedFarField, Support, radiated
from nfrange.transforms.fit.model import Model, Region, model_for
from nfrange.transforms.fit.modes import Sphere
from nfrange.transforms.fit.solve import Solution
from nfrange.units import format_position

__all__ = ["FittedFarField", "check_error", "far_field", "fitted_model"]

# Weak sources are sought outside the box if the fit is poor, or strained and not clean. They must
# make the samples likelier by the logarithm _CONVINCING.
_CLEAN, _CONVINCING, _HALO_WEIGHTS = amplitude(-60), 10.0, (0.03, 0.3)
# Before an open surface a true box gives a strain under 0.7, and one a quarter too small over 8.
_STRAINED, _OVERSTRAINED, _MOST_WIDENINGS = 1.2, 4.0, 5
# Over the rms residual, and over the largest sample.
_OUTLIER, _LEAST_OUTLIER = 6.0, 0.01
# Shares: of the samples that the degrees of freedom use up, and of the power.
_MOST_USED, _MOST_UNSUPPORTED = 0.85, 0.2


def far_field(
    scan: Scan,
    probe: Probe,
    fixture: Box | None = None,
    currents: bool = False,
    near: FittedFarField | None = None,
) -> FittedFarField:
    """Gives one frequency's far field, without that of the sources on `fixture`.

    With `currents`, a box is never given up for modes. `near` is the fit of samples much like
    these, which gives its support and a place to start.
    """
    region = near.region if near else Region.of(scan, scan.points, fixture, currents)
    model, samples = fitted_model(scan, probe, region)
    near = near if near and near.basis.count == model.basis.count else None
    solution = within = model.solver.solve(samples, near.solution if near else None)
    outliers = [] if near else _outliers(model, samples, solution)
    if not (near or outliers):
        model, solution = _likeliest(scan, probe, model, solution)
    support = near.support if near else Support.of(model, solution)
    check = None if near else _check(scan, model, solution)
    (whole,) = radiated(model.basis, solution.unknowns, 1e-6)
    peak, signal = float(np.abs(samples).max()), _rms(samples)
    notices = [*model.probe.losses, *remarks.of_misfit(max(solution.misfit, check or 0) / signal)]
    was_bad = within.misfit > remarks.POOR * signal or within.strain > _OVERSTRAINED
    is_outside = was_bad and model.region != region
    notices += [remarks.OUTSIDE] * is_outside
    notices += outliers + [remarks.FIXTURE_NEAR] * region.is_fixture_near(
        wavelength_m(model.frequency_hz)
    )
    is_scant = not near and support.is_scant(scan.rules, scan.surface)
    # With no sample to spare, the wider fit would explain anything.
    is_scant |= is_outside and solution.used > _MOST_USED and check is None
    is_bare = solution.used > _MOST_USED and support.is_marginal and check is None
    notices += [remarks.BARE] * (is_bare and not is_scant)
    notices += [remarks.UNDETERMINED] * is_scant + [remarks.UNCONVERGED] * (not solution.converged)
    field = FittedFarField(
        fourier=whole.fourier,
        power_by_n=whole.power_by_n,
        algorithm="hemisphere" if scan.rules.theta_span_deg < 180 else "sphere",
        warnings=tuple(notices),
        region=model.region,
        basis=model.basis,
        solution=solution,
        support=support,
        signal=signal,
        check=check,
        record=Fit(
            sources="modes" if isinstance(model.basis, Sphere) else "currents",
            unknowns=model.basis.count,
            samples=int(np.count_nonzero(~scan.points.is_check)),
            check_points=int(np.count_nonzero(scan.points.is_check)),
            residual_db=float(amplitude_db(solution.misfit, peak)),
            check_error_db=None if check is None else float(amplitude_db(check, peak)),
            iterations=solution.iterations or None,
            converged=solution.converged,
            supported_share=support.share,
        ),
    )
    if near or field.unsupported_share() < _MOST_UNSUPPORTED:
        return field
    if is_outside or solution.strain > _STRAINED:
        return replace(field, warnings=(*notices, remarks.INVENTED))
    return field if is_scant else replace(field, warnings=(*notices, remarks.UNSUPPORTED))


def check_error(scan: Scan, probe: Probe) -> float:
    """Gives the rms error of a fit at one frequency's check points, over the largest sample.

    It is infinite if the fit does not converge, or meets them only with currents that cancel.
    """
    model, samples = fitted_model(scan, probe)
    solution = model.solver.solve(samples)
    is_sound = solution.converged and solution.strain < _OVERSTRAINED
    error = _check(scan, model, solution) if is_sound else math.inf
    return (error or 0.0) / (float(np.abs(scan.samples).max()) or 1.0)


def fitted_model(
    scan: Scan, probe: Probe, region: Region | None = None
) -> tuple[Model, ComplexArray]:
    """Gives the model of one frequency, and the samples that it is fitted to.

    As on a grid, a rotation of the probe that was not measured is taken to read zero.
    """
    every = scan.points
    points, samples = every[~every.is_check], scan.samples[0, ~every.is_check]
    if len(scan.chi_deg) == 1:
        points, samples = points.joined(points.rolled()), np.r_[samples, 0 * samples]
    region = region or Region.of(scan, every)
    return model_for(region, points, probe, float(scan.frequency_hz[0])), samples


def _likeliest(
    scan: Scan, probe: Probe, model: Model, solution: Solution
) -> tuple[Model, Solution]:
    """A fit within too small a box bends the pattern, or cancels its currents, to explain the
    samples. So the box is widened, and weak sources are added round it, if that is likelier.
    """
    wavelength, signal = wavelength_m(model.frequency_hz), _rms(scan.samples[0])

    def likelier(region: Region | None) -> bool:
        nonlocal model, solution
        if region is None or not model.is_small:
            return False
        wider, samples = fitted_model(scan, probe, region)
        if not wider.is_small:
            return False
        other = wider.solver.solve(samples)
        if is_likelier := other.surprise < solution.surprise - _CONVINCING:
            model, solution = wider, other
        return is_likelier

    for _ in range(_MOST_WIDENINGS):
        if solution.strain < _OVERSTRAINED:
            break
        if not likelier(model.region.widened(scan.points, wavelength)):
            break
    misfit, region = solution.misfit / signal, model.region
    if misfit > remarks.POOR or (misfit > _CLEAN and solution.strain > _STRAINED):
        for weight in _HALO_WEIGHTS:
            likelier(region.with_halo(weight, scan.points, wavelength))
    return model, solution


def _check(scan: Scan, model: Model, solution: Solution) -> float | None:
    if not (is_check := scan.points.is_check).any():
        return None
    expected = model.coupling_at(scan.points[is_check]).forward(solution.unknowns)[:, 0]
    return _rms(scan.samples[0, is_check] - expected)


def _rms(values: ComplexArray) -> float:
    return float(np.linalg.norm(values)) / math.sqrt(len(values))


def _outliers(model: Model, samples: ComplexArray, solution: Solution) -> list[Notice]:
    left = np.abs(samples - model.coupling.forward(solution.unknowns)[:, 0])
    worst = int(np.argmax(left))
    if left[worst] < max(
        _OUTLIER * _rms(left + 0j), 1.5 * np.sort(left)[-2], _LEAST_OUTLIER * np.abs(samples).max()
    ):
        return []
    place = ", ".join(
        format_position(round(x, 4), "m") for x in model.points.position_m[worst].tolist()
    )
    text = (
        f"The sample at ({place}) is an outlier: the fit of the others cannot explain it, and "
        "it was used as it is. Measure that point again, or delete it."
    )
    return [Notice(Code.OUTLIER, text)]
