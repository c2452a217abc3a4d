"""Where the probe was for each sample of a scan."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from nfrange.data.steps import IndexArray, Where
from nfrange.errors import InputError
from nfrange.geometry.base import Poses
from nfrange.physics import BoolArray, FloatArray

# How far a direction may be from unit length, or two from a right angle: files round.
_SLACK = 0.02


@dataclass(frozen=True, eq=False)
class Points:
    """The probe's pose at each sample, in the antenna's frame. Vectors are [point, 3]."""

    position_m: FloatArray

    look: FloatArray
    """Its boresight z_p, a unit vector."""

    pol: FloatArray
    """Its main polarisation x_p, a unit vector at right angles to `look`."""

    is_check: BoolArray
    """By point: it is there to test the fit, which does not use it."""

    def __len__(self) -> int:
        return len(self.position_m)

    def __getitem__(self, chosen: BoolArray | IndexArray | slice) -> "Points":
        return Points(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def frames(self) -> NDArray[np.float64]:
        """The rows x_p, y_p and z_p of each pose, [point, 3, 3]."""
        return np.stack([self.pol, np.cross(self.look, self.pol), self.look], axis=1)

    def rolled(self) -> "Points":
        """Gives the poses with χ greater by 90°."""
        return replace(self, pol=np.cross(self.pol, self.look))

    def joined(self, other: "Points") -> "Points":
        pairs = ((getattr(self, one.name), getattr(other, one.name)) for one in fields(self))
        return Points(*map(np.concatenate, pairs))

    @property
    def has_one_polarisation(self) -> bool:
        return bool(np.linalg.eigvalsh(self.pol.T @ self.pol)[-1] > 0.9 * len(self))

    @classmethod
    def on(cls, poses: Poses, chi_deg: FloatArray | float) -> "Points":
        """Puts the probe at these places of a surface, with a rotation that broadcasts to them."""
        chi = np.radians(chi_deg)[..., None]
        vectors = poses.origin_m, -poses.normal, poses.u * np.cos(chi) + poses.v * np.sin(chi)
        position_m, look, pol = (one.reshape(-1, 3) for one in np.broadcast_arrays(*vectors))
        return cls(position_m, look, pol, np.zeros(len(pol), bool))

    @classmethod
    def checked(
        cls, position_m: FloatArray, look: FloatArray, pol: FloatArray, where: Where
    ) -> "Points":
        """Refuses directions that are no unit vectors at right angles, and mends their rounding."""
        for name, vectors in (("look", look), ("pol", pol)):
            length = np.linalg.norm(vectors, axis=1)
            if (wrong := ~(np.abs(length - 1) <= _SLACK)).any():
                point = int(np.argmax(wrong))
                raise InputError(
                    f"{where(point)}: {name} has a length of {length[point]:.4g}. Give the "
                    "direction as a unit vector"
                )
        look = look / np.linalg.norm(look, axis=1, keepdims=True)
        along = np.sum(look * pol, axis=1)
        if np.abs(along[point := int(np.argmax(np.abs(along)))]) > _SLACK:
            angle_deg = np.degrees(np.arccos(np.clip(along[point], -1, 1)))
            raise InputError(
                f"{where(point)}: pol is {angle_deg:.1f} deg from look. The probe's polarisation "
                "must be at right angles to its boresight"
            )
        pol = pol - along[:, None] * look
        pol /= np.linalg.norm(pol, axis=1, keepdims=True)
        return cls(position_m, look, pol, np.zeros(len(pol), bool))
