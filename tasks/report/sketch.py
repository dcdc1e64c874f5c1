"""A record of what a panel draws, through the few methods of matplotlib's `Axes` that ours use.

Importing matplotlib and laying out a day's panels took as long as all the rest of a daily run.
Whatever a sketch cannot draw as matplotlib would must raise, so that matplotlib takes over.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats

INK, GRID = "#222222", "#E6E8EB"
MARKERS = ("", "o", "^")
LINE_STYLES = ("-", "--", ":")


@dataclass(frozen=True)
class Style:
    """Under matplotlib's names."""

    color: str = INK
    label: str = ""
    lw: float = 1.5
    ls: str = "-"
    alpha: float = 1.0
    marker: str = ""

    def __post_init__(self) -> None:
        is_hex = isinstance(self.color, str) and self.color.startswith("#")
        if not is_hex or self.ls not in LINE_STYLES or self.marker not in MARKERS:
            raise ValueError(f"a sketch has no {self}")


@dataclass(frozen=True)
class Mark:
    """A line, or the outline of an area. NaN parts it into pieces."""

    x: Floats
    y: Floats
    style: Style
    is_area: bool = False


class Text(NamedTuple):
    x: float
    y: float
    words: str
    ends_there: bool = False  # otherwise it starts at that point


@dataclass
class Axis:
    title: str = ""
    limits: tuple[float, float] | None = None
    ticks: list[tuple[float, str]] | None = None
    margin: float = 0.05  # of the data's range, at each end
    most_ticks: int = 8
    is_whole: bool = False  # its ticks are integers
    has_grid: bool = True
    has_bars: bool = False  # which start at zero, with no margin there
    shown: list[float] = field(default_factory=list)  # values in view that no mark has
    rules: list[tuple[float, Style]] = field(default_factory=list)  # lines across the other axis


class Sketch:
    def __init__(self) -> None:
        self.x, self.y = Axis(), Axis()
        self.marks: list[Mark] = []
        self.texts: list[Text] = []
        self.legend: list[tuple[Style, bool]] = []  # true for an area
        self.height_inches = 3.2

    def plot(self, x: ArrayLike, y: ArrayLike, form: str = "-", **style: Any) -> None:
        marker = form[0] if form[0] in MARKERS else ""
        from_form = {"marker": marker, "ls": form.removeprefix(marker)}
        self._add(x, y, Style(**(from_form | style)))

    def step(self, x: Floats, y: Floats, where: str, **style: Any) -> None:
        self._add(*_stairs(x, y, where), Style(**style))

    def fill_between(
        self, x: ArrayLike, low: ArrayLike, high: ArrayLike, step: str, **style: Any
    ) -> None:
        along, bottom = _stairs(x, low, step)
        _, top = _stairs(x, high, step)
        is_known = np.isfinite(bottom + top)
        runs = np.flatnonzero(np.diff(is_known, prepend=False, append=False)).reshape(-1, 2)
        outlines = [
            (np.r_[along[a:b], along[a:b][::-1]], np.r_[bottom[a:b], top[a:b][::-1]])
            for a, b in runs
        ]
        self._add_areas(outlines, style)

    def bar(self, x: Floats, heights: Floats, width: float, **style: Any) -> None:
        self.y.has_bars = True
        bars = zip(x, heights, strict=True)
        self._add_areas((_box(at - width / 2, 0, width, size) for at, size in bars), style)

    def barh(
        self, y: Floats, widths: Sequence[float], height: float, **style: Any
    ) -> list[tuple[float, float]]:
        """Gives each bar's end."""
        self.x.has_bars = True
        ends = list(zip(widths, y, strict=True))
        self._add_areas((_box(0, at - height / 2, size, height) for size, at in ends), style)
        return ends

    def broken_barh(
        self, spans: Iterable[tuple[float, float]], band: tuple[float, float], **style: Any
    ) -> None:
        self._add_areas((_box(start, band[0], size, band[1]) for start, size in spans), style)

    def bar_label(self, ends: list[tuple[float, float]], texts: list[str], **_: Any) -> None:
        for (x, y), text in zip(ends, texts, strict=True):
            self.texts.append(Text(x, y, text, ends_there=x < 0))

    def annotate(self, text: str, point: tuple[float, float], **_: Any) -> None:
        self.texts.append(Text(*point, text))

    def axhline(self, y: float, **style: Any) -> None:
        self._add_rule(self.y, y, Style(**style))

    def axvline(self, x: float, **style: Any) -> None:
        self._add_rule(self.x, x, Style(**style))

    def set(
        self,
        xlabel: str = "",
        ylabel: str = "",
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
        xmargin: float | None = None,
    ) -> None:
        for axis, title, limits in ((self.x, xlabel, xlim), (self.y, ylabel, ylim)):
            axis.title, axis.limits = title or axis.title, limits or axis.limits
        self.x.margin = xmargin or self.x.margin

    def set_ylim(self, bottom: float, top: float) -> None:
        self.y.limits = bottom, top

    def set_xticks(self, places: Iterable[float], texts: Iterable[object]) -> None:
        self.x.ticks = list(zip(places, map(str, texts), strict=True))

    def set_yticks(self, places: Iterable[float], texts: Iterable[object]) -> None:
        self.y.ticks = list(zip(places, map(str, texts), strict=True))

    def update_datalim(self, points: Iterable[tuple[float, float]]) -> None:
        for x, y in points:
            self.x.shown.append(x)
            self.y.shown.append(y)

    def grid(self, axis: str, visible: bool) -> None:
        getattr(self, axis).has_grid = visible

    def locator_params(self, axis: str, nbins: int = 8, integer: bool = False, **_: Any) -> None:
        own = getattr(self, axis)
        own.most_ticks, own.is_whole = nbins, integer

    @property
    def figure(self) -> Self:
        return self

    def set_figheight(self, inches: float) -> None:
        self.height_inches = inches

    def _add(self, x: ArrayLike, y: ArrayLike, style: Style, is_area: bool = False) -> None:
        self.marks.append(Mark(np.asarray(x, float), np.asarray(y, float), style, is_area))
        if style.label:
            self.legend.append((style, is_area))

    def _add_areas(self, outlines: Iterable[tuple[Floats, Floats]], style: dict[str, Any]) -> None:
        parted = [np.c_[np.array(outline), [np.nan, np.nan]] for outline in outlines]
        x, y = np.hstack([np.zeros((2, 0)), *parted])
        self._add(x, y, Style(**style), is_area=True)

    def _add_rule(self, axis: Axis, place: float, style: Style) -> None:
        axis.rules.append((place, style))
        axis.shown.append(place)
        if style.label:
            self.legend.append((style, False))


def _stairs(x: ArrayLike, y: ArrayLike, where: str) -> tuple[Floats, Floats]:
    """Each value holds until the next."""
    if where != "post":
        raise ValueError(f"a sketch has no '{where}' steps")
    return np.repeat(np.asarray(x, float), 2)[1:], np.repeat(np.asarray(y, float), 2)[:-1]


def _box(left: float, bottom: float, width: float, height: float) -> tuple[Floats, Floats]:
    return left + width * np.array([0, 1, 1, 0]), bottom + height * np.array([0, 0, 1, 1])
