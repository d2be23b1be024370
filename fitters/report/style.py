"""What all plots share."""

import io
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#666666",
)
CYCLE = (BLUE, RED, GREEN, PURPLE, ORANGE, GREY)


def panels(
    title: str, rows: int, columns: int = 1, height: float = 2.1, **options: Any
) -> tuple["Figure", Any]:
    """A figure that needs no display, and its grid of axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 0.9 + height * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplots(rows, columns, squeeze=False, **{"sharex": True, **options})
    for axis in axes.flat:
        axis.spines[["top", "right"]].set_visible(False)
        axis.set_prop_cycle(color=CYCLE)
    return figure, axes


def legend_below(figure: "Figure", columns: int = 5) -> None:
    """One legend for all the axes, where it can cover nothing. Each label appears once."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        entries |= {
            text: mark for mark, text in zip(*axis.get_legend_handles_labels(), strict=True)
        }
    options: dict[str, Any] = {"frameon": False, "fontsize": 9, "ncols": columns}
    figure.legend(entries.values(), entries, loc="outside lower center", **options)


def image_bytes(figure: "Figure", name: str, dpi: int = 150) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=name.rpartition(".")[2], dpi=dpi)
    return image.getvalue()
