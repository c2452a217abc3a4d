"""Lays the samples of a scan that is no grid out flat, for a picture of them."""

from dataclasses import dataclass

import numpy as np

from nfrange.data.scan import Scan
from nfrange.geometry.directions import angles_deg, unit_vectors
from nfrange.physics import BoolArray, ComplexArray, FloatArray

# Free poses lie near a plane if they spread this much less across it than along it.
_FLAT = 0.3
# A probe this near to χ = 0° or 90° is drawn with that rotation.
_ROLL_DEG = 20


@dataclass(frozen=True, eq=False)
class SampleMap:
    places: dict[str, FloatArray]
    """Two coordinates of each sample, by a key such as `x_m`. φ lies within ±180°."""

    values: ComplexArray
    """With the sign that they would have if no probe were upside down."""

    groups: dict[str, BoolArray]
    """The samples of each rotation of the probe, by its name. One group, if it takes any roll."""

    @classmethod
    def of(cls, scan: Scan) -> "SampleMap":
        """Takes the scan's first frequency."""
        places, u, v = _flattened(scan)
        if "phi_deg" in places:
            places["phi_deg"] = (places["phi_deg"] + 180) % 360 - 180
        pol, values = scan.points.pol, scan.samples[0]
        chi_deg = np.degrees(np.arctan2(np.sum(pol * v, axis=1), np.sum(pol * u, axis=1)))
        quarters = np.rint(chi_deg / 90).astype(int)
        # At a pole the tangents turn with φ, so a few samples there may have any angle.
        if np.mean(np.abs(chi_deg - 90 * quarters) > _ROLL_DEG) > 0.05:
            return cls(places, values, {"any roll": np.ones(len(values), bool)})
        groups = {f"χ = {90 * turn}°": quarters % 2 == turn for turn in np.unique(quarters % 2)}
        return cls(places, np.where(quarters % 4 > 1, -values, values), groups)

    def in_cells(self, most: int) -> tuple[dict[str, FloatArray], ComplexArray]:
        """Gives even axes, and [group, first, second] with NaN in the cells that have no sample."""
        count = int(np.clip(2 * np.sqrt(len(self.values) / len(self.groups)), 16, most))
        axes, cells = {}, []
        for key, at in self.places.items():
            span = max(float(np.ptp(at)), 1e-3)
            axes[key] = at.min() + np.linspace(0, span, count)
            cells.append(np.rint((at - at.min()) / span * (count - 1)).astype(int))
        values = np.full((len(self.groups), count, count), np.nan, complex)
        for layer, own in zip(values, self.groups.values(), strict=True):
            layer[cells[0][own], cells[1][own]] = self.values[own]
        return axes, values


def _flattened(scan: Scan) -> tuple[dict[str, FloatArray], FloatArray, FloatArray]:
    """Gives the places, and the directions of χ = 0° and 90° there."""
    position_m = scan.points.position_m
    if scan.axes:
        first, second, distance_m = scan.rules.coordinates(position_m)
        poses = scan.rules.poses_at(first, second, distance_m)
        return dict(zip(scan.axes, (first, second), strict=True)), poses.u, poses.v
    spread_m = position_m.std(axis=0)
    normal, narrower, _ = np.argsort(spread_m)
    if spread_m[normal] <= _FLAT * spread_m[narrower]:
        across = [axis for axis in range(3) if axis != normal]
        u, v = np.eye(3)[across]
        return {f"{'xyz'[axis]}_m": position_m[:, axis] for axis in across}, u, v
    theta_deg, phi_deg = angles_deg(position_m)
    _, u, v = unit_vectors(theta_deg, phi_deg)
    return {"theta_deg": theta_deg, "phi_deg": phi_deg}, u, v
