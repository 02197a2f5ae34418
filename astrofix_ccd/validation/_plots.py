"""Draw the tables that the validation functions return."""

import importlib.util
from typing import Any

import numpy as np
from astropy.table import Table

RESIDUAL_COLOURS = "bwr"  # blue below zero, white at zero and red above, as in the paper
LINE_COLOURS = {
    "undamaged": "0.45",
    "adaptive": "#d55e00",
    "stationary": "#0072b2",
    "stretched": "#56b4e9",
    "convolution": "#009e73",
    "median": "#cc79a7",
    "masked": "#7b3294",
}


def can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def new_figure(width: float, height: float) -> Any:
    """Return a figure that needs no display, and that pyplot does not keep."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need matplotlib: pip install matplotlib") from None
    return Figure(figsize=(width, height), layout="constrained")


def show_image(axes: Any, image: Any, title: str, **options: Any) -> Any:
    axes.set(xlabel="x (pixel)", ylabel="y (pixel)")
    axes.set_title(title, parse_math=False)
    return axes.imshow(image, origin="lower", interpolation="nearest", **options)


def plot_comparison(table: Table) -> Any:
    """Draw the histogram of residuals on sources, and a residual map for each method.

    Parameters
    ----------
    table : `~astropy.table.Table`
        From `compare_methods`.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with ``savefig``.
    """
    n_rows = len(table) // 3 + 1
    figure = new_figure(10, 3.4 + 3 * n_rows)
    top, bottom = figure.subfigures(2, 1, height_ratios=(3.4, 3 * n_rows))
    axes = top.subplots()
    for row in table:
        label = f"{row['method']}: mean {row['source_error']:.2f}"
        colour = LINE_COLOURS.get(row["method"])
        axes.stairs(row["histogram"], table.meta["bins"], label=label, color=colour, linewidth=1.6)
    axes.set(xlabel="(fill - truth) / shot noise", ylabel="hidden pixels on sources")
    axes.legend(title="absolute residual")

    maps = bottom.subplots(n_rows, 3, squeeze=False).ravel()
    truth = show_image(maps[0], table.meta["stamp"], "truth above the sky", cmap="gray_r")
    bottom.colorbar(truth, cax=maps[0].inset_axes((1.03, 0, 0.05, 1)))
    limit = max(float(np.percentile(np.abs(np.nan_to_num(table["residual_map"])), 99)), 3)
    for axes, row in zip(maps[1:], table, strict=False):
        style = {"cmap": RESIDUAL_COLOURS, "vmin": -limit, "vmax": limit}
        shown = show_image(axes, row["residual_map"], row["method"], **style)
    bottom.colorbar(shown, ax=maps, label="(fill - truth) / shot noise", extend="both", shrink=0.8)
    for axes in maps[len(table) + 1 :]:
        axes.set_axis_off()
    return figure


def plot_photometry(table: Table) -> Any:
    """Draw the paper's figure: bad pixels across; the stamp, dx, dy and dF/F down.

    Parameters
    ----------
    table : `~astropy.table.Table`
        From `psf_photometry`.

    Returns
    -------
    matplotlib.figure.Figure
        Points are medians, and bars are 90% intervals.
    """
    labels = {"dx": "dx (pixel)", "dy": "dy (pixel)", "dflux": "dF / F"}
    if "aperture_dflux" in table.colnames:
        labels["aperture_dflux"] = "dF / F in the aperture"
    masks, methods = (list(dict.fromkeys(table[column])) for column in ("mask", "method"))
    figure = new_figure(5 * max(len(masks), 1.6), 2.6 * (len(labels) + 1))
    grid = figure.subplots(len(labels) + 1, len(masks), squeeze=False, sharey="row")
    nudge = np.diff(np.unique(table["snr"])).min(initial=5) / 10  # keeps the methods' bars apart
    for column, name in zip(grid.T, masks, strict=True):
        star, places = np.array(table.meta["star"]), table.meta["bad_yx"][name]
        show_image(column[0], star, f"bad pixels: {name}", cmap="gray_r")
        column[0].plot(*np.reshape(places, (-1, 2)).T[::-1], "x", color="red", markersize=7)
        (y, x), reach = np.array(star.shape) // 2, round(4 * table.meta["sigma"]) + 0.5
        column[0].set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
        column[0].locator_params(integer=True)
        for axes, (quantity, label) in zip(column[1:], labels.items(), strict=True):
            axes.axhline(0, color="black", linewidth=0.6)
            axes.set(xlabel="SNR", ylabel=label)
            for number, method in enumerate(methods):
                rows = table[(table["mask"] == name) & (table["method"] == method)]
                middle = np.array(rows[quantity])
                axes.errorbar(
                    np.array(rows["snr"]) + nudge * (number - (len(methods) - 1) / 2),
                    middle,
                    np.array([middle - rows[f"{quantity}_low"], rows[f"{quantity}_high"] - middle]),
                    fmt="o-",
                    markersize=3.5,
                    linewidth=1,
                    label=method,
                    color=LINE_COLOURS.get(method),
                )
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
