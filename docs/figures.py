"""The manual's figures, which Sphinx draws as it builds, from this folder."""

import matplotlib.pyplot as plt
import numpy as np
from astropy.table import Table

from astrofix_ccd import StationaryModel
from astrofix_ccd._models.covariances import smooth_matrix
from astrofix_ccd.validation import plot_photometry
from astrofix_ccd.validation._simulate import star_field


def kernels(panels, columns):
    rows = -(-len(panels) // columns)
    figure, grid = plt.subplots(
        rows,
        columns,
        figsize=(2.1 * columns + 1, 2.2 * rows + 0.7),
        layout="compressed",
        squeeze=False,
    )
    limit = max(np.nanmax(np.abs(kernel)) for kernel in panels.values())
    colours = plt.colormaps["bwr"].with_extremes(bad="0.6")
    for axes, (title, kernel) in zip(grid.ravel(), panels.items(), strict=True):
        half = len(kernel) / 2
        shown = axes.imshow(
            kernel,
            cmap=colours,
            vmin=-limit,
            vmax=limit,
            origin="lower",
            extent=(-half, half, -half, half),
        )
        axes.set_title(title, fontsize=10)
        axes.set(xlabel="dx (pixel)", ylabel="dy (pixel)", xticks=range(-4, 5, 2))
        axes.label_outer()
    figure.colorbar(shown, ax=grid, label="weight", shrink=0.9)


def against_a_and_h():
    kernels(
        {f"a = {a}, h = {h}": StationaryModel(a, h).kernel() for h in (1, 2) for a in (1, 10, 100)},
        3,
    )


def reweighting():
    dy, dx = np.mgrid[-4:5, -4:5]
    cases = {
        "alone": dx > 9,
        "another at (1, 1)": (dx == 1) & (dy == 1),
        "a cross": abs(dx) + abs(dy) == 1,
        "near a corner": (dx < -1) | (dy < 0),
    }
    model = StationaryModel(10, 1)
    kernels({name: np.where(bad, np.nan, model.kernel(bad)) for name, bad in cases.items()}, 4)


def covariances():
    image, panels = star_field(300, 150, 1.3, np.random.default_rng(0)), {}
    for name, short in (("squared_exponential", "SE"), ("ornstein_uhlenbeck", "OU")):
        for width in (5, 9):
            model = StationaryModel.train(image, covariance=name, width=width)
            title = f"{short}, width {width}\nresidual {model.mean_abs_residual:.0f}"
            panels[title] = np.pad(model.kernel(), (9 - width) // 2, constant_values=np.nan)
    kernels(panels, 4)


def stretched():
    y, x = np.indices((200, 200))

    def arc(tilt):
        across = x + np.tan(np.radians(tilt)) * y
        return np.random.default_rng(0).poisson(100 + 4000 * np.exp(-((across % 31 - 15) ** 2) / 3))

    panels = {}
    for title, tilt, options in (
        ("isotropic", 0, {}),
        ("stretched", 0, {"stretched": True}),
        ("turned, for tilted lines", 30, {"fit_angle": True}),
    ):
        model = StationaryModel.train(arc(tilt), max_clip=1, **options)
        panels[f"{title}\nresidual {model.mean_abs_residual:.0f}"] = model.kernel()
    kernels(panels, 3)


def condition_number():
    figure, grid = plt.subplots(1, 3, figsize=(9, 3), layout="constrained", sharey=True)
    amplitudes = np.geomspace(1, 3000, 20)
    for axes, width in zip(grid, (5, 9, 13), strict=True):
        for h in (0.5, 1, 2, 5):
            numbers = [
                np.linalg.cond(a**2 * smooth_matrix(width, h) + np.eye(width**2))
                for a in amplitudes
            ]
            axes.loglog(amplitudes, numbers, label=f"h = {h}")
        axes.set(title=f"width {width}", xlabel="a")
    grid[0].set_ylabel("condition number of K + I")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")


def photometry():
    figure = plot_photometry(Table.read("results/photometry.ecsv"))
    plt.figure(FigureClass=lambda *_, **__: figure)  # Sphinx collects only pyplot's figures
