"""Draw a file of scores: scatter plots of the first components, with the outliers labelled.

If the file has residuals, a further panel plots each row's residual against its Hotelling's T².
A file with too many rows to draw as points is read a second time, and drawn as a 2-D histogram.
`score_reader` reads the file, and defines the *measures* and the *colour column*.
"""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from streamsvd.figures import style
from streamsvd.figures.score_reader import MAX_SCATTER_ROWS, ScoreFile, ScoreOverview
from streamsvd.runtime.workers import Progress

if TYPE_CHECKING:
    import pyarrow as pa

# The number of histogram bins along each axis.
DENSITY_BINS = 300
LABELLED_OUTLIERS = 5
# If fewer ticks than this fall at 1, 2 or 5 times a power of ten, they are evenly spaced instead.
MIN_LOG_TICKS = 3
# A log axis with more powers of ten than this has a tick at every second one.
MAX_DECADE_TICKS = 6
# The stand-in for log10(0). For example, T² is 0 for a document of out-of-vocabulary words.
LOG_OF_ZERO = -300
# Logarithms that are closer than this differ only by rounding.
MIN_LOG_RANGE = 1e-9
# An axis covers the range from this quantile to 1 minus it, so that a few extreme rows cannot
# squeeze all the others into a corner.
AXIS_TAIL_QUANTILE = 0.002
# The axis then extends by up to this fraction of that range at each end, if there are rows there.
AXIS_EXTENSION = 0.35
# The colour of all the rows when there is no colour column.
DEFAULT_POINT_COLOUR = "#0072B2"
# The colour of rare categories, and of missing values in a continuous colour column.
OTHER_POINT_COLOUR = "#BBBBBB"
# The colour-blind-safe colours of Okabe and Ito, and then of Tol.
CATEGORY_COLOURS = (
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
    "#999933",
    "#882255",
    "#332288",
    "#44AA99",
    "#661100",
)


class _ScorePanel(NamedTuple):
    """What one panel plots. `x` and `y` are indices in `ScoreFile.measures`."""

    x: int | None  # None stands for the row number.
    y: int
    is_log: bool = False  # whether both coordinates are plotted as log10, on linear axes

    def points(self, measures: np.ndarray, row_numbers: np.ndarray) -> np.ndarray:
        """Return the coordinates of n rows in this panel, with shape (n, 2)."""
        x = row_numbers if self.x is None else measures[:, self.x]
        points = np.column_stack([x, measures[:, self.y]])
        return np.log10(np.maximum(points, 10.0**LOG_OF_ZERO)) if self.is_log else points


class _Colouring:
    """The mapping from the colour column to colours: a palette of categories, or a colour map."""

    def __init__(self, overview: ScoreOverview, file: ScoreFile) -> None:
        self._overview = overview
        self._column_name = None if file.colour is None else file.unescape(file.colour)
        self._category_names = [
            file.unescape(category) or "(empty)" for category in overview.categories or ()
        ]
        # The palette's last entry is for the rows that are in none of the categories.
        last_colour = OTHER_POINT_COLOUR if self._column_name else DEFAULT_POINT_COLOUR
        self._palette = to_rgba_array([*CATEGORY_COLOURS[: len(self._category_names)], last_colour])
        self._colour_map = None
        if self._column_name and overview.categories is None:
            values = overview.colour_values(overview.sample["colour"])
            low, high = np.nanquantile(values[np.isfinite(values)], [0.01, 0.99])
            self._colour_map = ScalarMappable(Normalize(low, high), "viridis")
            viridis = self._colour_map.get_cmap()
            self._colour_map.set_cmap(viridis.with_extremes(bad=OTHER_POINT_COLOUR))

    def rgb_of_column(self, column: "pa.Array | pa.ChunkedArray | None", count: int) -> np.ndarray:
        """Return RGB colours of shape (count, 3). With no column, every row has the same one."""
        if column is None:
            return np.broadcast_to(self._palette[0, :3], (count, 3))
        values = self._overview.colour_values(column)
        if self._colour_map is None:
            return np.asarray(self._palette[values])[:, :3]
        return np.asarray(self._colour_map.to_rgba(values))[:, :3]

    def rgb_of_table(self, table: "pa.Table") -> np.ndarray:
        """Return the RGB colour of each row in the overview's sample or extremes."""
        return self.rgb_of_column(table["colour"] if self._column_name else None, len(table))

    def add_legend(self, figure: Figure) -> None:
        """Add a colour bar or a legend of the categories, if there is a colour column."""
        if self._column_name is None:
            return
        title = style.safe_label(self._column_name)
        if self._colour_map is not None:
            figure.colorbar(self._colour_map, ax=figure.axes, label=title, aspect=30, pad=0.01)
            return
        labels = [style.safe_label(name) for name in self._category_names]
        if self._overview.has_other_categories:
            labels.append("others")
        handles = [
            Line2D([], [], marker="o", linestyle="", color=colour)
            for colour in self._palette[: len(labels)]
        ]
        figure.legend(handles, labels, title=title, loc="outside right center")


def plot_scores(path: Path, colour: str | None, stem: Path, progress: Progress) -> list[Path]:
    """Save the figure of the scores in `path` as `stem` plus .png and .pdf, and return the paths.

    `colour` is the name of a column by which to colour the rows.
    """
    with matplotlib.rc_context(style.RC_PARAMS):
        return style.save(draw(ScoreFile(path, colour), progress), stem)


def draw(file: ScoreFile, progress: Progress) -> Figure:
    """Read a file of scores, and return its figure."""
    overview = ScoreOverview(file, progress)
    colouring = _Colouring(overview, file)
    panels = _choose_panels(file, overview)
    panel_limits = [_axis_limits(panel, overview) for panel in panels]
    is_density = overview.count > MAX_SCATTER_ROWS

    figure = Figure(
        (4.1 * len(panels) + 1.1, 4.2), layout=ConstrainedLayoutEngine(wspace=0.06, h_pad=0.08)
    )
    grid = figure.subplots(1, len(panels), squeeze=False)[0]
    if is_density:
        images = _density_images(file, colouring, panels, panel_limits, progress)
        for axes, image, limits in zip(grid, images, panel_limits, strict=True):
            axes.imshow(image, origin="lower", extent=limits.T.ravel(), aspect="auto", zorder=2)

    outliers = _find_outliers(file, overview, panels)
    has_clipped_rows = False
    for axes, panel, limits in zip(grid, panels, panel_limits, strict=True):
        if not is_density:
            _scatter_sample(axes, panel, overview, colouring)
        if _mark_clipped_rows(axes, panel, limits, overview, colouring):
            has_clipped_rows = True
        _set_up_axes(axes, panel, limits, file)
        _label_outliers(axes, panel, limits, overview, outliers)

    colouring.add_legend(figure)
    figure.suptitle(_title(file, overview.count, is_density, has_clipped_rows), fontsize=10)
    return figure


def _choose_panels(file: ScoreFile, overview: ScoreOverview) -> list[_ScorePanel]:
    """Return a panel for each later score against the first, and one for the residuals.

    A single score is plotted against the row number. The residuals are left out if they are only
    rounding error.
    """
    if file.components > 1:
        panels = [_ScorePanel(x=0, y=y) for y in range(1, file.components)]
    else:
        panels = [_ScorePanel(x=None, y=0)]
    if file.has_residuals:
        residual, t_squared = file.components, file.components + 1
        measures = overview.measures(overview.sample)
        if np.median(measures[:, residual]) > 1e-9 * np.abs(measures[:, 0]).max():
            panels.append(_ScorePanel(x=t_squared, y=residual, is_log=True))
    return panels


def _table_points(panel: _ScorePanel, overview: ScoreOverview, table: "pa.Table") -> np.ndarray:
    """Return the coordinates in a panel of rows from the overview's sample or extremes."""
    return panel.points(overview.measures(table), table["row_number"].to_numpy())


def _axis_limits(panel: _ScorePanel, overview: ScoreOverview) -> np.ndarray:
    """Return a panel's limits as [[x low, y low], [x high, y high]], robust to extreme rows.

    A log panel always reaches up to its largest values, and spans at most eight powers of ten
    before its margins.
    """
    sample = _table_points(panel, overview, overview.sample)
    all_points = np.vstack([sample, _table_points(panel, overview, overview.extremes)])
    if panel.is_log:  # Zeros are marked on the edge, and do not stretch the axis.
        smallest = all_points.min(axis=0, initial=np.inf, where=all_points > LOG_OF_ZERO)
        smallest[np.isinf(smallest)] = 0.0
        sample = np.maximum(sample, smallest)
        all_points = np.maximum(all_points, smallest)

    low, high = np.quantile(sample, [AXIS_TAIL_QUANTILE, 1 - AXIS_TAIL_QUANTILE], axis=0)
    extension = AXIS_EXTENSION * (high - low)
    low = np.maximum(low - extension, all_points.min(axis=0))
    if panel.is_log:
        high = all_points.max(axis=0)
        low = np.maximum(low, high - 8)
    else:
        high = np.minimum(high + extension, all_points.max(axis=0))

    # An axis on which all the rows have the same value gets a margin of 1.
    min_range = MIN_LOG_RANGE if panel.is_log else 0.0
    margin = np.where(high - low > min_range, 0.04 * (high - low), 1.0)
    return np.array([low - margin, high + margin])


def _scatter_sample(
    axes: Axes, panel: _ScorePanel, overview: ScoreOverview, colouring: _Colouring
) -> None:
    """Draw the sampled rows as points, in random order so that no colour hides the others."""
    table = overview.sample.sort_by("random_key")
    x, y = _table_points(panel, overview, table).T
    axes.scatter(
        x,
        y,
        s=float(np.clip(600 / np.sqrt(len(table)), 2, 22)),
        c=colouring.rgb_of_table(table),
        alpha=0.85 if len(table) < 2000 else 0.5,
        linewidths=0,
        rasterized=True,
        zorder=2,
    )


def _density_images(
    file: ScoreFile,
    colouring: _Colouring,
    panels: list[_ScorePanel],
    panel_limits: list[np.ndarray],
    progress: Progress,
) -> list[np.ndarray]:
    """Read the file again, and return a 2-D histogram for each panel as an RGBA image.

    A bin has the mean colour of its rows, and an opacity that grows with the log of their count.
    """
    bin_count = DENSITY_BINS * DENSITY_BINS
    # For each panel and bin: the sums of red, green and blue, and then the number of rows.
    totals = np.zeros((len(panels), 4, bin_count))
    for block in file.blocks(progress):
        colours = colouring.rgb_of_column(block.colour_column, len(block.measures))
        for panel_totals, panel, (low, high) in zip(totals, panels, panel_limits, strict=True):
            points = panel.points(block.measures, block.row_numbers)
            bins = np.floor((points - low) / (high - low) * DENSITY_BINS)
            inside = ((bins >= 0) & (bins < DENSITY_BINS)).all(axis=1)
            flat_bins = (bins[inside] @ (1, DENSITY_BINS)).astype(np.int64)
            for channel, intensities in enumerate(colours[inside].T):
                panel_totals[channel] += np.bincount(flat_bins, intensities, bin_count)
            panel_totals[3] += np.bincount(flat_bins, minlength=bin_count)

    images = []
    for panel_totals in totals:
        colour_sums, counts = panel_totals[:3], panel_totals[3]
        darkness = np.log1p(counts) / np.log1p(max(counts.max(), 1))
        opacity = np.where(counts > 0, 0.12 + 0.88 * darkness, 0.0)
        red, green, blue = colour_sums / np.maximum(counts, 1)
        image = np.column_stack([red, green, blue, opacity])
        images.append(image.clip(0, 1).reshape(DENSITY_BINS, DENSITY_BINS, 4))
    return images


def _mark_clipped_rows(
    axes: Axes,
    panel: _ScorePanel,
    limits: np.ndarray,
    overview: ScoreOverview,
    colouring: _Colouring,
) -> bool:
    """Draw extreme rows outside the limits as diamonds on the edge. Return whether there are any.

    In a log panel, only the rows with a coordinate of zero are marked.
    """
    points = _table_points(panel, overview, overview.extremes)
    clipped = np.clip(points, *limits)
    is_outside = points <= LOG_OF_ZERO if panel.is_log else clipped != points
    is_marked = is_outside.any(axis=1)
    axes.scatter(
        clipped[is_marked, 0],
        clipped[is_marked, 1],
        s=12,
        c=colouring.rgb_of_table(overview.extremes)[is_marked],
        marker="D",
        linewidths=0,
        clip_on=False,
        zorder=3,
    )
    return bool(is_marked.any())


def _find_outliers(
    file: ScoreFile, overview: ScoreOverview, panels: list[_ScorePanel]
) -> "pa.Table":
    """Return the rows to label, which are the most outlying of the overview's extremes.

    Rows are taken alternately by residual and by T², or by T² alone if the residuals have no
    panel. For a file without those columns, they are ranked by their squared standardised scores.
    """
    measures = overview.measures(overview.extremes)
    if any(panel.is_log for panel in panels):
        criteria = measures[:, -2:]  # the residual and T²
    elif file.has_residuals:
        criteria = measures[:, -1:]
    else:
        sample = overview.measures(overview.sample)
        standardised = (measures - sample.mean(axis=0)) / (sample.std(axis=0) + 1e-300)
        criteria = np.square(standardised).sum(axis=1, keepdims=True)
    # Flattening interleaves the rankings: the first by each criterion, then the second, and so on.
    interleaved = np.argsort(-criteria, axis=0)[:LABELLED_OUTLIERS].ravel().tolist()
    distinct = list(dict.fromkeys(interleaved))
    return overview.extremes.take(distinct[:LABELLED_OUTLIERS])


def _label_outliers(
    axes: Axes,
    panel: _ScorePanel,
    limits: np.ndarray,
    overview: ScoreOverview,
    outliers: "pa.Table",
) -> None:
    """Circle each outlier, and put its label on the side toward the middle of the panel.

    A label that would overlap an earlier one moves further up or down until it is clear.
    """
    points = np.clip(_table_points(panel, overview, outliers), *limits)
    axes.scatter(
        points[:, 0],
        points[:, 1],
        s=34,
        facecolors="none",
        edgecolors="black",
        linewidths=0.7,
        clip_on=False,
        zorder=4,
    )
    # Labels are positioned in fractions of the axes, from 0 to 1.
    fractions = (points - limits[0]) / (limits[1] - limits[0])
    label_centres: list[tuple[float, float]] = []
    for row, point, (x, y) in zip(outliers.to_pylist(), points, fractions, strict=True):
        side = -1 if x > 0.5 else 1
        step = -0.05 if y > 0.5 else 0.05
        label_x, label_y = x + 0.16 * side, y + step
        while _overlaps_a_label(label_x, label_y, label_centres):
            label_y += step
        label_centres.append((label_x, label_y))
        axes.annotate(
            style.safe_label(overview.row_label(row)),
            point,
            (x + 0.04 * side, label_y),
            textcoords="axes fraction",
            ha="right" if side < 0 else "left",
            va="center",
            fontsize=7.5,
            annotation_clip=False,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.8},
            arrowprops={
                "arrowstyle": "-",
                "linewidth": 0.5,
                "shrinkA": 0,
                "shrinkB": 3,
                "relpos": (1 if side < 0 else 0, 0.5),  # the label's end nearest to the point
            },
            zorder=5,
        )


def _overlaps_a_label(x: float, y: float, centres: list[tuple[float, float]]) -> bool:
    """Return whether a label of typical size at (x, y) overlaps one at any of the `centres`."""
    return any(abs(x - other_x) < 0.26 and abs(y - other_y) < 0.045 for other_x, other_y in centres)


def _set_up_axes(axes: Axes, panel: _ScorePanel, limits: np.ndarray, file: ScoreFile) -> None:
    """Set a panel's limits and labels. A log panel gets ticks that show the original values."""
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1], axisbelow=True)
    if not panel.is_log:
        axes.set(xlabel=_axis_label(panel.x, file), ylabel=_axis_label(panel.y, file))
        return
    axes.set(xlabel="T²: how far out along the components", ylabel="Residual: how far from them")
    for axis, (low, high) in zip((axes.xaxis, axes.yaxis), limits.T, strict=True):
        ticks = _log_ticks(low, high)
        digits = 12 if high - low < 1 else 6
        axis.set_ticks(np.log10(ticks), [f"{tick:.{digits}g}" for tick in ticks])


def _log_ticks(low: float, high: float) -> np.ndarray:
    """Return round tick values from 10^low to 10^high.

    A wide range gets powers of ten, a medium one gets their multiples by 1, 2 and 5, and a narrow
    one gets evenly spaced values.
    """
    is_wide = high - low > 2.5
    multiples = [1] if is_wide else [1, 2, 5]
    ticks = np.outer(10 ** np.arange(np.floor(low), high), multiples).ravel()
    ticks = ticks[(np.log10(ticks) >= low) & (np.log10(ticks) <= high)]
    if is_wide:
        return ticks[::2] if len(ticks) > MAX_DECADE_TICKS else ticks
    if len(ticks) >= MIN_LOG_TICKS:
        return ticks
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=MIN_LOG_TICKS)
    ticks = np.asarray(locator.tick_values(10**low, 10**high))
    return ticks[(ticks >= 10**low) & (ticks <= 10**high)]


def _axis_label(component: int | None, file: ScoreFile) -> str:
    """Return the label for a component's axis, or for the row number if `component` is None."""
    if component is None:
        return "Row"
    label = f"Component {component + 1}"
    shares = file.metadata.get("shares")
    if shares and shares[component] is not None:
        label += f" ({shares[component]:.1%} of the variance)"
    return label


def _title(file: ScoreFile, row_count: int, is_density: bool, has_clipped_rows: bool) -> str:
    name = style.safe_label(file.metadata.get("name", file.path.name), 60)
    if file.metadata.get("synthetic", False):
        name += " (synthetic data)"
    notes = ["The most outlying are named"]
    if is_density:
        notes.append("Darker cells hold more rows")
    if has_clipped_rows:
        notes.append("Marks on an edge lie beyond it")
    return f"{name}, {row_count:,} rows. {'. '.join(notes)}"
