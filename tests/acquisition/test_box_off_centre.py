"""The aperture lies about the origin, and the antenna's box need not."""

import pytest

import nfrange
from tests.jobs import write_job

BOX = {"size": ["80 mm", "60 mm", "80 mm"], "radius": "150 mm"}


def codes(folder, geometry, **antenna):
    job = write_job(folder, geometry, antenna=BOX | antenna, scan={"sampling": "minimal"})
    return {notice.code for notice in nfrange.plan(job).notices}


@pytest.mark.parametrize(
    ("geometry", "centre", "own", "wide"),
    [
        ("planar", ["-50 mm", "0 mm", "-40 mm"], ["80 mm", "60 mm"], ["180 mm", "60 mm"]),
        ("cylindrical", ["0 mm", "0 mm", "50 mm"], ["60 mm", "80 mm"], ["60 mm", "180 mm"]),
    ],
)
def test_an_aperture_that_the_box_has_left_is_remarked(tmp_path, geometry, centre, own, wide):
    assert "aperture_off_centre" in codes(tmp_path, geometry, centre=centre, aperture=own)
    assert "aperture_off_centre" not in codes(tmp_path, geometry, aperture=own)
    remedied = codes(tmp_path, geometry, centre=centre, aperture=wide)
    assert not remedied & {"aperture_off_centre", "box_too_small"}
