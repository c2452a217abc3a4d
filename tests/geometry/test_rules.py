import numpy as np
import pytest

from nfrange.geometry import GEOMETRIES, AntennaSize, Surface, mode_order

ONE_PER_METRE_HZ = 299_792_458 / (2 * np.pi)  # k = 1


@pytest.mark.parametrize(("ka", "order"), [(0.5, 11), (20.5, 31), (300, 325), (999.5, 1036)])
def test_mode_order(ka, order):
    assert mode_order(ka, ONE_PER_METRE_HZ) == order


def test_phi_may_follow_the_cylinder_and_theta_must_follow_the_sphere():
    size = AntennaSize(radius_m=20.5, cylinder_radius_m=0.5)
    assert GEOMETRIES["spherical"].step_limits(size, ONE_PER_METRE_HZ) == (360 / 63, 360 / 23)


def test_an_off_centre_plane_is_valid_farther_on_its_longer_side():
    size = AntennaSize(radius_m=0.2, width_m=0.2, height_m=0.2)
    surface = Surface(np.array([-0.1, 1.1]), np.array([-1.1, 1.1]), 1.0, size)
    theta = np.array([44.9, 45.1, 0.1, -0.1, 44.9, 135.0])
    phi = np.array([0.0, 0.0, 180.0, 0.0, 270.0, 0.0])
    assert GEOMETRIES["planar"].is_valid(surface, theta, phi).tolist() == [1, 0, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("geometry", "first", "size", "region"),
    [
        (
            "cylindrical",
            [-1.5, 1.5],
            AntennaSize(radius_m=1, height_m=1),
            "theta 45.0 to 135.0 deg",
        ),
        ("cylindrical", [-1.0, 1.0], AntennaSize(radius_m=0.1), "unknown"),
        ("spherical", np.arange(0, 121, 5), AntennaSize(radius_m=0.5), "theta 0.0 to 90.0 deg"),
        ("spherical", np.arange(0, 181, 5), AntennaSize(radius_m=0.5), "the whole sphere"),
    ],
)
def test_valid_region(geometry, first, size, region):
    surface = Surface(np.array(first, float), np.arange(0, 360.0, 10), 1.0, size)
    assert GEOMETRIES[geometry].valid_region(surface).text.startswith(region)
