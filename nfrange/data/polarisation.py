"""Polarisation bases (A. C. Ludwig, IEEE Trans. AP-21, 1973) and the polarisation ellipse."""

import math
from dataclasses import dataclass
from typing import Literal, cast, get_args

import numpy as np

from nfrange.errors import InputError, one_number
from nfrange.physics import ComplexArray, FloatArray

BasisName = Literal["ludwig3", "ludwig2", "theta-phi", "circular"]

MAX_AXIAL_RATIO_DB = 100.0
"""At and above this a field is called linear."""


@dataclass(frozen=True)
class Basis:
    """Two unit vectors in every direction, co and cross, with co × cross pointing outwards.

    The reference lies in the xy plane, `tilt_deg` from x towards y. Co is the field of a Huygens
    source polarised along it ("ludwig3") or of a dipole along it ("ludwig2"). For "theta-phi" it
    lies `tilt_deg` from θ̂ towards φ̂. "circular" takes its phase from "ludwig3".
    """

    name: BasisName
    tilt_deg: float = 0.0
    backward: bool = False
    """Whether the Huygens source faces −z. Its tilt then runs from x towards −y."""

    @property
    def label(self) -> str:
        """As in a result's `cross_polar_basis`."""
        return self.name if self.name == "circular" else f"{self.name}, {self.tilt_deg:g} deg"

    @classmethod
    def from_label(cls, label: str) -> "Basis":
        name, _, tilt = label.partition(", ")
        return cls(cast(BasisName, name), float(tilt.removesuffix(" deg") or 0))

    @classmethod
    def asked(cls, name: object, tilt_deg: object) -> "Basis":
        """Checks a user's choice."""
        if name not in get_args(BasisName):
            raise InputError(f"basis is {name!r}. Choose from {', '.join(get_args(BasisName))}")
        return cls(cast(BasisName, name), one_number("tilt_deg", tilt_deg))

    def components(
        self, e_theta: ComplexArray, e_phi: ComplexArray, theta_deg: FloatArray, phi_deg: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """Gives co and cross or, for "circular", the right-hand and the left-hand component."""
        parts = self.linear(e_theta, e_phi, theta_deg, phi_deg)
        return circular(*parts) if self.name == "circular" else parts

    def angle(self, theta_deg: FloatArray, phi_deg: FloatArray) -> FloatArray:
        """From θ̂ to co, towards φ̂, in radians."""
        tilt, phi = math.radians(self.tilt_deg), np.radians(phi_deg)
        if self.name == "theta-phi":
            return np.full_like(phi, tilt)
        if self.name == "ludwig2":
            along_theta = np.cos(np.radians(theta_deg)) * np.cos(tilt - phi)
            return np.asarray(np.arctan2(np.sin(tilt - phi), along_theta))
        return tilt + math.pi + phi if self.backward else tilt - phi

    def linear(
        self, e_theta: ComplexArray, e_phi: ComplexArray, theta_deg: FloatArray, phi_deg: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """The components along co and cross."""
        angle = self.angle(theta_deg, phi_deg)
        cos, sin = np.cos(angle), np.sin(angle)
        return e_theta * cos + e_phi * sin, e_phi * cos - e_theta * sin


def as_slant(tilt_deg: float) -> float:
    """Gives the same line from −67.5° to 112.5°, whose ends are far from every usual slant."""
    return (tilt_deg + 67.5) % 180 - 67.5 if not -67.5 <= tilt_deg < 112.5 else tilt_deg


def circular(co: ComplexArray, cross: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The right-hand and left-hand components, by the IEEE sense, for time as exp(+jωt)."""
    return (co + 1j * cross) / math.sqrt(2), (co - 1j * cross) / math.sqrt(2)


SENSES: dict[int, Literal["right", "left", "linear"]] = {1: "right", -1: "left", 0: "linear"}
"""The names of the senses that `ellipse` gives."""


def ellipse(co: ComplexArray, cross: ComplexArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The axial ratio in dB; the major axis's tilt from co towards cross, in (−90°, 90°]; and the
    sense: +1 for right-hand, −1 for left-hand, 0 for linear or no field.
    """
    right, left = circular(co, cross)
    major, minor = np.abs(right) + np.abs(left), np.abs(right) - np.abs(left)
    elliptic = np.abs(minor) > major * 10 ** (-MAX_AXIAL_RATIO_DB / 20)
    ratio = np.full(major.shape, 10 ** (MAX_AXIAL_RATIO_DB / 20))
    np.divide(major, np.abs(minor), out=ratio, where=elliptic)
    tilt = np.round(np.degrees(np.angle(right * left.conj())) / 2, 9)
    return 20 * np.log10(ratio), np.where(tilt <= -90, 90, tilt), np.sign(minor) * elliptic
