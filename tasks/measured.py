"""What really happened over a horizon, as finely as it was measured."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Flags, Floats, Integers
from tasks.horizon import Horizon, local_time
from tasks.ingest.readings import Readings
from tasks.site.schema import Site

Values = dict[str, Floats]  # by series


@dataclass(frozen=True)
class Measured:
    """A piece is a part of a step over which no reading or price changes."""

    pieces: Horizon  # with an edge wherever one ends
    step: Integers  # of each piece
    by_piece: Values  # NaN where there is no reading
    by_step: Values
    is_read: dict[str, Flags]  # by piece: false where the value is missing, or stands in for one
    reading_seconds: dict[str, int]  # the usual length of each series' readings

    @property
    def gap(self) -> str:
        """The first missing reading in words, or nothing. Only measured readings count."""
        for name, is_read in self.is_read.items():
            if not is_read.all():
                moment = local_time(self.pieces.edges[is_read.argmin()], self.pieces.timezone)
                return f"series.{name} has no reading for {moment:%Y-%m-%d %H:%M}"
        return ""

    @property
    def has_values(self) -> bool:
        return not any(np.isnan(values).any() for values in self.by_piece.values())

    @property
    def is_finer(self) -> bool:
        return len(self.step) > self.step[-1] + 1

    def all_read(self, names: Collection[str]) -> Flags:
        return np.all([self.is_read[name] for name in names], axis=0)

    def filled_with(self, by_step: Mapping[str, Floats]) -> "Measured":
        """Gaps take these values, such as a forecast's."""
        return self._filled({name: values[self.step] for name, values in by_step.items()})

    def interpolated(self) -> "Measured":
        """Gaps take the line between their neighbours. A series with no reading stays empty."""
        starts = self.pieces.edges[:-1]
        lines = {
            name: np.interp(starts, starts[is_read], self.by_piece[name][is_read])
            for name, is_read in self.is_read.items()
            if is_read.any()
        }
        return self._filled(lines)

    def _filled(self, stand_ins: Values) -> "Measured":
        by_piece = {
            name: np.where(self.is_read[name], values, stand_ins.get(name, np.nan))
            for name, values in self.by_piece.items()
        }
        by_step = {name: self.step_means(values) for name, values in by_piece.items()}
        return replace(self, by_piece=by_piece, by_step=by_step)

    def until(self, step: int) -> "Measured":
        """The steps before this one."""
        count = int(np.searchsorted(self.step, step))
        return replace(
            self,
            pieces=replace(self.pieces, edges=self.pieces.edges[: count + 1]),
            step=self.step[:count],
            by_piece={name: values[:count] for name, values in self.by_piece.items()},
            by_step={name: values[:step] for name, values in self.by_step.items()},
            is_read={name: flags[:count] for name, flags in self.is_read.items()},
        )

    def step_sums(self, by_piece: Floats) -> Floats:
        return np.bincount(self.step, by_piece).astype(float) if self.is_finer else by_piece

    def step_means(self, by_piece: Floats) -> Floats:
        if not self.is_finer:
            return by_piece
        hours = self.pieces.hours
        return self.step_sums(by_piece * hours) / self.step_sums(hours)

    def step_ends(self, by_piece: Floats) -> Floats:
        return by_piece[np.diff(self.step, append=-1) != 0]


def measure(
    site: Site, readings: Mapping[str, Readings], horizon: Horizon, cutoff: int | None = None
) -> Measured:
    """With a cutoff, only what was known by then."""
    near = {name: own.overlapping(horizon.start, horizon.end) for name, own in readings.items()}
    if cutoff is not None:
        hidden = (name for name in readings if not site.series[name].known_ahead)
        near |= {name: near[name].ending_by(cutoff) for name in hidden}
    reading_seconds = {
        name: int(np.median(own.end - own.start)) for name, own in near.items() if len(own)
    }
    by_step = {name: own.means(horizon.edges) for name, own in near.items()}
    pieces, by_piece = horizon, by_step
    if site.settles_finely:
        marks = [horizon.edges, site.marks(horizon, reading_seconds)]
        marks += [ends for own in near.values() for ends in (own.start, own.end)]
        edges = np.unique(np.concatenate(marks).clip(horizon.start, horizon.end))
        if len(edges) > len(horizon.edges):
            pieces = replace(horizon, edges=edges)
            by_piece = {name: own.means(edges) for name, own in near.items()}
    step = np.searchsorted(horizon.edges, pieces.edges[:-1], "right") - 1
    is_read = {name: ~np.isnan(values) for name, values in by_piece.items()}
    return Measured(pieces, step, by_piece, by_step, is_read, reading_seconds)
