"""One cut through a pattern, in dBi and at true angles."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from nfrange.data.notice import Notice
from nfrange.physics import BoolArray, ComplexArray, FloatArray, amplitude_db
from nfrange.units import format_frequency

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_DB = 60
_FAINT = "Outside the valid region"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Cut:
    """What `Pattern.cut` returns. Every array runs over `angle_deg`.

    Attributes:
        angle_deg: θ, for a cut at one φ; a negative θ lies at φ + 180°. Otherwise φ.
        co, cross: The complex components, scaled so that their squares are the `quantity`.
        valid: Whether the scan determines that direction. Levels elsewhere are not to be trusted.
        quantity: "gain" (realized) or "directivity", both in dBi. It is "relative", in dB below
            the strongest sample, only for a file that gives no way to find the directivity.
        polarisation: The co-polar component, in words.
        notices: The pattern's warnings at this frequency, and any about the cut itself.

    Example:
        >>> cut = pattern.cut(phi_deg=0, frequency_hz=10e9)
        >>> cut.angle_deg[cut.co_db.argmax()], cut.co_db.max()
    """

    frequency_hz: float
    phi_deg: float | None
    theta_deg: float | None
    angle_deg: FloatArray
    co: ComplexArray
    cross: ComplexArray
    valid: BoolArray
    quantity: Literal["gain", "directivity", "relative"]
    polarisation: str
    has_cross: bool
    """False if the scan had one probe rotation only, which leaves the polarisation unknown."""

    simulated: bool
    notices: tuple[Notice, ...]

    @property
    def co_db(self) -> FloatArray:
        """The co-polar level, in dBi."""
        return amplitude_db(self.co)

    @property
    def cross_db(self) -> FloatArray:
        """The cross-polar level, in dBi."""
        return amplitude_db(self.cross)

    @property
    def label(self) -> str:
        held = f"θ = {self.theta_deg:g}°" if self.phi_deg is None else f"φ = {self.phi_deg:g}°"
        return f"{held}, {format_frequency(self.frequency_hz)}"

    def __repr__(self) -> str:
        return f"<Cut at {self.label}: {self.quantity}, {len(self.angle_deg)} angles>"

    def plot(self, axes: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draws the co-polar level as a line, and the cross-polar level dashed.

        Directions outside the valid region are faint.

        Args:
            axes: The matplotlib axes to draw on, Cartesian or polar. Default: a new figure's.
            label: For the legend. Default: the cut's angle and frequency.

        Returns:
            The axes, so that further cuts can be laid over this one.

        Example:
            >>> axes = pattern.cut(phi_deg=0).plot()
            >>> pattern.cut(phi_deg=90).plot(axes).figure.savefig("cuts.png")
        """
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(layout="constrained")[1]
        is_polar, colour = axes.name == "polar", None
        top_db = 5 * np.ceil(max(self.co_db.max(), self.cross_db.max()) / 5 + 0.1)
        if axes.lines:
            top_db = max(top_db, axes.get_ylim()[1])
        angle = np.radians(self.angle_deg) if is_polar else self.angle_deg
        is_seen = (self.co != 0) | (self.cross != 0)
        name = (label or self.label) + ", simulated" * self.simulated
        lines = [(self.co_db, "-", name), (self.cross_db, "--", f"{name}, cross-polar")]
        for level_db, style, title in lines[: 1 + self.has_cross]:
            level_db = np.maximum(level_db, top_db - _SHOWN_DB) if is_polar else level_db
            trusted = np.where(self.valid, level_db, np.nan)
            colour = axes.plot(angle, trusted, style, color=colour, label=title)[0].get_color()
            level_db = np.where(is_seen, level_db, np.nan)
            axes.plot(angle, level_db, style, color=colour, alpha=0.3, linewidth=0.8)
        if (is_seen & ~self.valid).any() and _FAINT not in axes.get_legend_handles_labels()[1]:
            axes.plot([], [], color="grey", alpha=0.3, linewidth=0.8, label=_FAINT)
        unit = {"gain": "Realized gain, dBi", "directivity": "Directivity, dBi"}
        axes.set_ylim(top_db - _SHOWN_DB, top_db)
        axes.set_ylabel(unit.get(self.quantity, "Relative level, dB"), labelpad=4 + 24 * is_polar)
        axes.set_xlabel("φ, deg" if self.phi_deg is None else "θ, deg")
        axes.grid(True)
        axes.legend(fontsize="small")
        return axes
