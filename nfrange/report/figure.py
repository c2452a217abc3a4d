"""What the plots share: their style, their heading and marks, and how they are saved."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from nfrange.formats.overwrite import check_keeps_scans
from nfrange.physics import FloatArray
from nfrange.report.source import ReportCase
from nfrange.storage.atomic import replacing

FLOOR_DB = -60.0
BLUE, ORANGE, RED, GREY = "#1565a7", "#d9730d", "#b3261e", "#56606b"
_WIDTH_IN = 9.0
_DPI = 130
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.titlesize": 10,
    # A fixed height saves a pass over every label of every panel.
    "axes.titley": 1.0,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "#d5dae0",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "image.origin": "lower",
    "image.interpolation": "nearest",
    "svg.hashsalt": "nfrange",
}
_DRAWING = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Held from making a plot until it is saved. matplotlib's settings are global."""
    with _DRAWING, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


@dataclass(frozen=True)
class Plot:
    figure: Figure
    caption: str

    def save(self, path: Path) -> None:
        check_keeps_scans(path)
        with replacing(path) as temporary:
            if path.suffix.lower() == ".svg":
                self.figure.savefig(temporary, format="svg", dpi=_DPI, metadata={"Date": None})
            else:
                self._picture().save(temporary, "PNG", dpi=(_DPI, _DPI))

    def as_url(self, most_bytes: int) -> str:
        """A PNG, or the best JPEG that fits if that is too large, as a map of noise can be."""
        picture, data = self._picture(), io.BytesIO()
        picture.save(data, kind := "png", compress_level=3)
        for quality in (90, 70, 45, 20, 5):
            if data.tell() > most_bytes:
                picture.save(data := io.BytesIO(), kind := "jpeg", quality=quality)
        return f"data:image/{kind};base64,{base64.b64encode(data.getvalue()).decode()}"

    def _picture(self) -> Image.Image:
        pixels, size = FigureCanvasAgg(self.figure).print_to_buffer()  # type: ignore[no-untyped-call]
        return Image.frombytes("RGBA", size, pixels).convert("RGB")


def plain(text: str, longest: int) -> str:
    """A user's name for something, on one line and short enough for a plot."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def panels(
    shown: ReportCase,
    subject: str,
    shape: tuple[int, int],
    height_in: float,
    *,
    left_in: float = 0.75,
    right_in: float = 0.2,
    gap_in: float = 0.85,
    legend_in: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """A grid of panels, each this high, under a heading that a copied picture keeps."""
    rows, columns = shape
    above_in, between_in, below_in = 0.65, 0.8, 0.52 + legend_in
    total_in = above_in + rows * height_in + (rows - 1) * between_in + below_in
    width_in = (_WIDTH_IN - left_in - right_in - (columns - 1) * gap_in) / columns
    figure = Figure((_WIDTH_IN, total_in), _DPI)
    layout = {
        "left": left_in / _WIDTH_IN,
        "right": 1 - right_in / _WIDTH_IN,
        "bottom": below_in / total_in,
        "top": 1 - above_in / total_in,
        "wspace": gap_in / width_in,
        "hspace": between_in / height_in,
    }
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw=layout)
    top = 1 - 0.08 / total_in
    figure.text(
        0.01, top, f"{plain(shown.source.name, 36)}: {plain(subject, 80)}", va="top", color=GREY
    )
    stamp = ", ".join(shown.source.marks).upper()
    backing = {"facecolor": "white", "linewidth": 0, "pad": 2}
    figure.text(0.99, top, stamp, ha="right", va="top", color=RED, weight="bold", bbox=backing)
    return figure, list(grid.ravel())


def legend_below(figure: Figure, columns: int = 5) -> None:
    """Of every panel, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(), entries, loc="lower center", ncols=columns, borderaxespad=0.1
        )


def show_map(
    axes: Axes,
    values: FloatArray,
    across: FloatArray,
    up: FloatArray,
    *,
    is_phase: bool = False,
    floor_db: float = FLOOR_DB,
    equal: bool = True,
) -> Any:
    """values[across, up] on even axes. Levels get an even colour scale, and phase a cyclic one."""
    extent: Sequence[Any] = [
        end + side * (axis[1] - axis[0]) / 2
        for axis in (across, up)
        for end, side in ((axis[0], -1), (axis[-1], 1))
    ]
    return axes.imshow(
        values.T,
        cmap="twilight" if is_phase else "viridis",
        clim=(-180, 180) if is_phase else (floor_db, 0),
        extent=(extent[0], extent[1], extent[2], extent[3]),
        aspect="equal" if equal else "auto",
    )


def show_dots(
    axes: Axes,
    values: FloatArray,
    across: FloatArray,
    up: FloatArray,
    *,
    is_phase: bool = False,
    floor_db: float = FLOOR_DB,
    equal: bool = True,
) -> Any:
    """As `show_map`, for values at any places. The dots are smaller where there are more."""
    axes.set_aspect("equal" if equal else "auto")
    axes.margins(0.03)
    axes.update_datalim(np.column_stack([across, up]))  # also where a value is NaN
    return axes.scatter(
        across,
        up,
        s=np.clip(18_000 / len(values), 0.6, 30),
        c=values,
        cmap="twilight" if is_phase else "viridis",
        clim=(-180, 180) if is_phase else (floor_db, 0),
        linewidths=0,
        rasterized=True,
    )


def colour_bar(axes: Axes, image: Any, label: str) -> None:
    """Beside a panel, in the gap that it leaves."""
    low, high = image.get_clim()
    ticks = np.arange(low, high + 1, 90 if high > 0 else 10)
    axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)), ticks=ticks, label=label)
