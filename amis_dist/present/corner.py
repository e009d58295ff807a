"""The weighted corner plot."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from amis_dist.errors import InputError
from amis_dist.maths import summaries
from amis_dist.present.density import N_CELLS, enclosing_levels, smooth_density
from amis_dist.present.figures import AS_TEXT, BLUE, MAX_PANELS, PALE_BLUE, Plot, Span, label_of, notice
from amis_dist.present.text import to_precision

if TYPE_CHECKING:
    from amis_dist.result import Result

_MAX_POINTS = 200_000
_LEAST_ESS_FOR_CONTOURS = 50


def corner(result: "Result", names: Sequence[str] | None = None, labels: Mapping[str, str] | None = None) -> Plot:
    chosen = _choose(result.names, names)
    labels = labels or {}
    _require_known(list(labels), result.names)
    if not result.ess > 0:
        return notice("No particle has a positive weight yet.")
    rows, weights = _weighted_rows(result)
    columns = [result.samples[rows, result.names.index(name)] for name in chosen]
    spans = [Span.of(column, weights) for column in columns]
    captions = [{"label": labels[name]} if name in labels else {"label": label_of(name), **AS_TEXT} for name in chosen]

    n = len(chosen)
    side = max(min(6 / n, 3.2), 1.0 if n > 10 else 1.3)
    figure, place = _layout(n, side)
    for row in range(n):
        for column in range(row + 1):
            panel = figure.add_axes(place(row, column))
            if row == column:
                _draw_marginal(panel, columns[row], weights, spans[row], result.ess, side)
            else:
                _draw_joint(panel, (columns[column], columns[row]), weights, (spans[column], spans[row]), result.ess)
                panel.set(yscale=spans[row].scale, ylim=spans[row][:2])
            panel.set(xscale=spans[column].scale, xlim=spans[column][:2])
            _dress(panel.xaxis, spans[column], captions[column] if row == n - 1 else None)
            _dress(panel.yaxis, spans[row], captions[row] if column == 0 < row else None)
    return figure


def _choose(all_names: list[str], names: Sequence[str] | None) -> list[str]:
    if names is None:
        return all_names[:MAX_PANELS]
    chosen = [names] if isinstance(names, str) else list(names)
    if not chosen:
        raise InputError("name at least one parameter to plot")
    _require_known(chosen, all_names)
    return chosen


def _require_known(names: list[str], all_names: list[str]) -> None:
    for name in names:
        if name not in all_names:
            raise InputError(f"there is no parameter {name!r}; choose from {', '.join(all_names)}")


def _weighted_rows(result: "Result") -> tuple[np.ndarray, np.ndarray]:
    """The particles that matter and their weights, thinned if there are more than a picture can use."""
    weights = result.weights
    rows = np.flatnonzero(weights > 1e-9 * weights.max())
    if len(rows) <= _MAX_POINTS:
        return rows, weights[rows]
    drawn = summaries.resample_indices(result.log_weights, _MAX_POINTS, np.random.default_rng(0))
    rows, counts = np.unique(drawn, return_counts=True)
    return rows, counts / _MAX_POINTS


def _layout(n: int, side: float) -> tuple[Plot, Any]:
    """Panels are placed by arithmetic, in inches, as a layout engine takes many seconds over hundreds of them."""
    near, far, gap = 0.95, 0.4, 0.06
    size = near + n * side + far

    def place(row: int, column: int) -> tuple[float, ...]:
        box = (near + column * side, near + (n - 1 - row) * side, side - gap, side - gap)
        return tuple(length / size for length in box)

    return Plot(figsize=(size, size), layout="none"), place


def _draw_marginal(panel: Axes, values: np.ndarray, weights: np.ndarray, span: Span, ess: float, side: float) -> None:
    edges = span.edges(int(np.clip(2.5 * ess ** (1 / 3), 8, 60)))
    heights = np.histogram(values, edges, weights=weights)[0]
    panel.stairs(heights, edges, fill=True, color=PALE_BLUE)
    panel.stairs(heights, edges, color=BLUE)
    panel.set_ylim(0, 1.08 * heights.max())
    panel.spines[["top", "right", "left"]].set_visible(False)
    low, median, high = np.quantile(values, [0.16, 0.5, 0.84], weights=weights, method="inverted_cdf")
    for quantile, style in ((low, ":"), (median, "--"), (high, ":")):
        panel.axvline(quantile, color=BLUE, linestyle=style, linewidth=0.8)
    scale = min(high - median, median - low)
    centre, above, below = (to_precision(value, scale) for value in (median, high - median, median - low))
    title = f"{centre}  +{above} −{below}" if side > 2 else f"{centre}\n+{above} −{below}"
    panel.set_title(title, fontsize=10 if side > 2 else 8, y=1, pad=4, **AS_TEXT)


def _draw_joint(
    panel: Axes, values: tuple[np.ndarray, np.ndarray], weights: np.ndarray, spans: tuple[Span, Span], ess: float
) -> None:
    if ess < _LEAST_ESS_FOR_CONTOURS:
        # Contours of so few points would pretend to a shape.
        shown = weights > 1e-3 * weights.max()
        sizes = 30 * weights[shown] / weights.max()
        panel.scatter(values[0][shown], values[1][shown], sizes, BLUE, alpha=0.6, linewidths=0)
        return
    density = smooth_density(spans[0].fractions(values[0]), spans[1].fractions(values[1]), weights)
    levels = np.unique([*enclosing_levels(density, (0.95, 0.68)), 2 * density.max()])
    x, y = (span.edges(N_CELLS - 1) for span in spans)
    panel.contourf(x, y, density.T, levels, colors=[PALE_BLUE, "#4f8acb"][3 - len(levels) :])
    panel.contour(x, y, density.T, levels[:-1], colors=BLUE, linewidths=0.7)


def _dress(axis: Axis, span: Span, caption: dict[str, Any] | None) -> None:
    """Ticks and a label on the outer axes only, which also saves most of the drawing time."""
    axis.set_minor_locator(NullLocator())
    if caption is None:
        axis.set_major_locator(NullLocator())
        return
    ticks = _ticks(span)
    axis.set_major_locator(FixedLocator(ticks))
    figures = next((n for n in range(4, 17) if _are_exact(ticks, n, span)), 17)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z.{figures}g}".replace("-", "−")))
    axis.set_tick_params(labelsize=9, labelrotation=45 if axis.axis_name == "x" else 0)  # type: ignore[attr-defined]
    axis.set_label_text(**caption, fontsize=11)


def _ticks(span: Span) -> list[float]:
    if span.is_log:
        locator: Any = LogLocator(subs=(1, 3) if span.high < 300 * span.low else (1,), numticks=6)
    else:
        locator = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=2)
    ticks = np.asarray(locator.tick_values(span.low, span.high))
    fractions = span.fractions(ticks)
    return ticks[(fractions > 0.02) & (fractions < 0.98)].tolist()


def _are_exact(ticks: list[float], figures: int, span: Span) -> bool:
    return all(abs(float(f"{tick:.{figures}g}") - tick) < 1e-3 * (span.high - span.low) for tick in ticks)
