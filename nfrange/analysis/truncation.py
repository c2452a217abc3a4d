"""Truncation that the level at a scan's edge does not show.

The edge of a wide scan is far from the antenna and off the probe's boresight, so it reads low even
where a broad beam is still strong. The error near the rim of the valid region is the far field
there, or up to 10 dB less.
"""

import numpy as np

from nfrange.analysis.peak import Peak, level_of
from nfrange.analysis.view import View
from nfrange.data.notice import Code, Notice
from nfrange.data.scan import Scan

# The transforms themselves warn of an edge above the first. One below the second hides nothing.
_STRONG_DB, _FAINT_DB = -25, -50


def truncation_warnings(view: View, peak: Peak, scan: Scan, index: int) -> list[Notice]:
    if not scan.is_grid:  # A fit has no edge wave.
        return []
    geometry, surface, values = scan.rules, scan.surface, scan.values[index]
    linear = [axis for axis, along in enumerate(geometry.axes, start=1) if along.kind == "linear"]
    edge = max((np.abs(values.take([0, -1], axis)).max() for axis in linear), default=0)
    if edge <= 10 ** (_FAINT_DB / 20) * np.abs(values[:, ::4, ::4]).max():
        return []
    if any(notice.code == Code.STRONG_EDGE for notice in view.field.warnings):
        return []
    theta, phi = geometry.valid_rim(surface)
    level = level_of(view.field.at(theta, phi))[geometry.is_valid(surface, theta, phi)]
    if level.max(initial=0) * abs(view.scale) ** 2 <= 10 ** (_STRONG_DB / 10) * peak.level:
        return []
    return [
        Notice(
            Code.STRONG_RIM,
            f"The far field at the rim of the valid region is less than {-_STRONG_DB} dB below its "
            "peak, so truncation leaves errors of about that level inside the region, and raises "
            "the directivity. Enlarge the scan or, for a broad beam, use a sphere.",
        )
    ]
