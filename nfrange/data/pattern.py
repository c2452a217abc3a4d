"""A far field on a θ/φ grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nfrange.data.cut import Cut
from nfrange.data.display import html_card
from nfrange.data.notice import Notice, as_notices
from nfrange.data.polarisation import Basis, BasisName
from nfrange.data.result import Case, Result
from nfrange.errors import InputError
from nfrange.physics import BoolArray, ComplexArray, FloatArray
from nfrange.units import format_band

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from nfrange.analysis.view import View

Table = Mapping[str, NDArray[Any]]
"""Columns of one length, by name."""

TABLE_NAMES = (
    "polarisation",
    "azimuth_elevation",
    "uv",
    "aperture",
    "elements",
    "currents",
    "modes",
    "power_by_n",
    "power_by_m",
)
_UNITS = {"dbi": "dBi", "dbic": "dBic", "dbm": "dBm", "db": "dB", "deg": "deg", "m": "m"}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Pattern:
    """F = (E_θ, E_φ) without its exp(−jkr)/r, phase-referenced to the origin; time as exp(+jωt).

    `e_theta`, `e_phi` and `valid` are [frequency, theta, phi]. A negative θ runs on through the
    pole, and so do its unit vectors.

    Example:
        >>> pattern = nfrange.read_pattern("runs/horn")
        >>> pattern.results[0].directivity_dbi, pattern.cut(phi_deg=0, frequency_hz=10e9).co_db
    """

    frequency_hz: FloatArray
    theta_deg: FloatArray
    phi_deg: FloatArray
    e_theta: ComplexArray
    e_phi: ComplexArray
    valid: BoolArray

    absolute: bool = False
    """Whether |F|² is realized gain."""

    results: tuple[Result, ...] = ()
    """A transform's figures, one for each frequency."""

    tables: Mapping[str, Table] = field(default_factory=dict)
    """Further results that a transform was asked for, by name, such as "uv" or "modes"."""

    provenance: Mapping[str, Any] = field(default_factory=dict)
    """How it was made (geometry, probe, valid region, options), as JSON-ready values."""

    name: str = ""
    simulated: bool = False
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        notices, results = self.notices, [Result.from_json(one) for one in self.results]
        for index, frequency_hz in enumerate(np.ravel(self.frequency_hz)[: len(results)].tolist()):
            results[index] = results[index].linked(Case(frequency_hz), notices)
        object.__setattr__(self, "results", tuple(results))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_exact"}

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The `warnings`, each with its code."""
        return as_notices(self.warnings)

    def cut(
        self,
        *,
        phi_deg: float | None = None,
        theta_deg: float | None = None,
        frequency_hz: float | None = None,
        angle_deg: ArrayLike | None = None,
        basis: BasisName | None = None,
        tilt_deg: float | None = None,
    ) -> Cut:
        """Gives a cut in dBi: gain if the pattern is absolute, and otherwise directivity.

        The pattern of a transform or of a run is evaluated exactly, whatever its grid. One from a
        lone file is interpolated.

        Args:
            phi_deg: For the cut over signed θ in this plane.
            theta_deg: For the conical cut over φ. Give this or `phi_deg`.
            frequency_hz: One of the pattern's. It may be left out if there is only one.
            angle_deg: The angles along the cut. Default: even steps that resolve every lobe.
            basis: As for `components`. In "circular", co is the antenna's own hand. Default: the
                antenna's own polarisation, as in the result's `cross_polar_basis`.
            tilt_deg: As for `components`. Given alone, it implies "ludwig3".

        Example:
            >>> cut = pattern.cut(phi_deg=90, frequency_hz=10e9, basis="ludwig3", tilt_deg=90)
            >>> cut.angle_deg, cut.co_db, cut.cross_db, cut.valid
        """
        from nfrange.analysis.pattern_cuts import cut_through

        asked = None
        if basis is not None or tilt_deg is not None:
            asked = Basis.asked(basis or "ludwig3", tilt_deg or 0.0)
        exact = vars(self).get("_exact")
        return cut_through(self, exact, phi_deg, theta_deg, frequency_hz, angle_deg, asked)

    def components(
        self, basis: BasisName = "ludwig3", tilt_deg: float = 0.0
    ) -> tuple[ComplexArray, ComplexArray]:
        """Gives the field in another polarisation basis, scaled as `e_theta` and `e_phi` are.

        Args:
            basis: "ludwig3", "ludwig2", "theta-phi" or "circular".
            tilt_deg: Of the co-polar reference, from x towards y, or from θ̂ towards φ̂.

        Returns:
            Co and cross, each [frequency, theta, phi]; for "circular", right-hand and left-hand.

        Example:
            >>> rhcp, lhcp = pattern.components("circular")
        """
        angles = self.theta_deg[:, None], self.phi_deg
        return Basis.asked(basis, tilt_deg).components(self.e_theta, self.e_phi, *angles)

    def plot(self, frequency_hz: float | None = None, axes: "Axes | None" = None) -> "Axes":
        """Draws the cuts at φ = 0° and 90°, in dBi. `cut(...).plot()` draws any other.

        Args:
            frequency_hz: One of the pattern's. Default: the middle one.
            axes: The matplotlib axes to draw on, Cartesian or polar. Default: a new figure's.

        Example:
            >>> pattern.plot(10e9).figure.savefig("cuts.png")
        """
        if frequency_hz is None:
            frequency_hz = float(self.frequency_hz[len(self.frequency_hz) // 2])
        first, second = (self.cut(phi_deg=phi, frequency_hz=frequency_hz) for phi in (0, 90))
        axes = second.plot(first.plot(axes))
        axes.set_title(self.name, parse_math=False)
        return axes

    def to_xarray(self, basis: BasisName | None = None, tilt_deg: float = 0.0) -> "xarray.Dataset":
        """Gives a dataset over `frequency_hz`, `theta_deg` and `phi_deg`. It needs xarray.

        It has `e_theta`, `e_phi` and `valid`, and the results that are plain numbers.

        Args:
            basis: Adds `co` and `cross`, or `rhcp` and `lhcp`, as `components` gives them.
            tilt_deg: As for `components`.

        Example:
            >>> pattern.to_xarray().directivity_dbi.plot()
        """
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray needs xarray. Run: pip install xarray") from None
        units = {"frequency_hz": "Hz", "theta_deg": "deg", "phi_deg": "deg"}
        fields: dict[str, Any] = {"e_theta": self.e_theta, "e_phi": self.e_phi, "valid": self.valid}
        if basis is not None:
            names = ("rhcp", "lhcp") if basis == "circular" else ("co", "cross")
            fields |= zip(names, self.components(basis, tilt_deg), strict=True)
        variables: dict[str, Any] = {name: (tuple(units), array) for name, array in fields.items()}
        for key, (values, unit) in figure_columns(self.results).items():
            variables[key] = ("frequency_hz", values, {"units": unit})
        return xarray.Dataset(
            variables,
            {name: (name, getattr(self, name), {"units": unit}) for name, unit in units.items()},
            {
                "name": self.name,
                "absolute": int(self.absolute),
                "simulated": int(self.simulated),
                "time_convention": "exp(+jwt)",
                "warnings": "\n".join(self.warnings),
            },
        )

    def _facts(self) -> dict[str, str]:
        theta, phi = (
            f"{len(a)} from {a[0]:g}° to {a[-1]:g}°" for a in (self.theta_deg, self.phi_deg)
        )
        level = "realized gain" if self.absolute else "relative"
        return {
            "Frequencies": format_band(self.frequency_hz.tolist()),
            "θ": theta,
            "φ": phi,
            "Level": level + ", simulated" * self.simulated,
        }

    def __repr__(self) -> str:
        facts = "; ".join(f"{label}: {text}" for label, text in self._facts().items())
        return f"<Pattern {self.name!r}. {facts}>"

    def _repr_html_(self) -> str:
        about = [
            ("Probe", self.provenance.get("probe")),
            ("Valid region", self.provenance.get("valid_region")),
        ]
        facts = [*self._facts().items(), *about]
        return html_card(f"Pattern {self.name}", facts, self.warnings, self.results)


def with_exact_field(pattern: Pattern, exact: "Callable[[float], View | None]") -> Pattern:
    """Lets the cuts of a pattern that was just made or read use the transform's own far field.

    That is kept beside its fields, so that a changed copy does not inherit it.
    """
    object.__setattr__(pattern, "_exact", exact)
    return pattern


def at_frequency(pattern: Pattern, index: int) -> Pattern:
    """Gives one frequency's field and result, with no tables."""
    names = ("frequency_hz", "e_theta", "e_phi", "valid", "results")
    return replace(pattern, tables={}, **{n: getattr(pattern, n)[index : index + 1] for n in names})


def figure_columns(results: Sequence[Result]) -> dict[str, tuple[FloatArray, str]]:
    """Gives the results that are plain numbers, each with its unit. NaN stands for None."""
    return {
        key: (np.array([result.get(key) for result in results], float), unit)
        for key in (results[0] if results else ())
        if (unit := _UNITS.get(key.rpartition("_")[2]))
        and all(isinstance(result.get(key), float | None) for result in results)
    }
