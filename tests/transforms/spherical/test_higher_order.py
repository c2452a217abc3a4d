"""A probe's response outside μ = ±1, against the direct sum over pairs of dipoles."""

import numpy as np
import pytest

from nfrange.probes import as_probe
from nfrange.transforms.spherical import far_fields
from nfrange.transforms.spherical.higher_order import higher_order_signal
from nfrange.transforms.spherical.transform import probe_signal
from nfrange_simulators.chamber.waveguide import SimulatedWaveguide
from tests.ranges import F, Setup, array

SETUP = Setup("spherical", array(3, 2, polarisation=(1, 0.5j)).moved([1.5, 0.5, 0]), 5, 180)


def test_it_is_what_the_first_order_signal_lacks():
    pattern = SimulatedWaveguide("WR-90").pattern([F])
    scan, probe = SETUP.scan(pattern), as_probe(pattern)
    (field,) = far_fields(SETUP.scan(), as_probe("huygens"))
    first = probe_signal(field.modes, probe, F, scan.distance_m, *scan.axes.values())
    lacking = scan.values[0] - first
    assert np.linalg.norm(lacking) > 0.003 * np.linalg.norm(first)
    found = higher_order_signal(field, scan, probe)
    assert np.linalg.norm(found - lacking) < 0.05 * np.linalg.norm(lacking)


@pytest.mark.parametrize("probe", ["dipole", "huygens"])
def test_an_ideal_probe_has_none(probe):
    scan = SETUP.scan(probe)
    assert higher_order_signal(far_fields(scan, as_probe(probe))[0], scan, as_probe(probe)) is None
