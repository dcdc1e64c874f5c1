"""The two kinds of feedback, and the room that each needs inside every limit."""

from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats, Integers
from solvers.district.linear import Linear
from solvers.district.plant import Outlook
from solvers.district.response import efficiency_slopes, lqr_gain, responses
from solvers.district.support import reach
from solvers.highs import Solution
from solvers.programme import ABSENT, Programme, Term


class Room(NamedTuple):
    """On one side of a limit, by step: a constant plus terms in the programme's variables."""

    constant: Floats
    terms: list[Term]


class Tightening:
    """State feedback with a fixed gain. Every tube is known before the solve, (49)."""

    def __init__(self, linear: Linear, outlook: Outlook, unseen: Floats | None = None) -> None:
        """Errors from before the horizon that are still `unseen` go on working in it."""
        errors = np.array([outlook.lower - outlook.mean, outlook.upper - outlook.mean])
        errors = errors if unseen is None else np.concatenate([unseen, errors], axis=2)
        self.gain, steps = lqr_gain(linear), errors.shape[2]
        effects = responses(linear, self.gain, steps)
        fall, rise = reach(effects.series, errors[0], errors[1], outlook.budget)
        # A store's mismatch is bounded by its power's tube, which earlier mismatches widen in turn.
        swing = np.maximum(fall, rise)[linear.store_kw]
        echo = np.abs(effects.mismatch[linear.store_kw])
        size = efficiency_slopes(linear)[1]
        mismatch = np.zeros(swing.shape)
        for step in range(steps):
            widening = (echo[:, :, step:0:-1] * mismatch[:, :step]).sum(axis=(1, 2))
            mismatch[:, step] = size * (swing[:, step] + widening)
        extra, _ = reach(effects.mismatch, -mismatch, mismatch)
        own = slice(steps - len(outlook.buy), None)
        self._tubes = (fall + extra)[:, own], (rise + extra)[:, own]

    def room(self, programme: Programme, quantity: int) -> tuple[Room, Room]:
        return Room(self._tubes[0][quantity], []), Room(self._tubes[1][quantity], [])

    def tubes(self, solution: Solution) -> tuple[Floats, Floats]:
        return self._tubes

    def rule(self, solution: Solution) -> Floats | None:
        return None


class DecisionRule:
    """RO-Fix and RO-Var: controls answer the last step's error, with coefficients that the LP picks."""

    def __init__(
        self, programme: Programme, linear: Linear, outlook: Outlook, varies: bool
    ) -> None:
        steps, controls = len(outlook.buy), len(linear.plant.units) + 1
        self.gain = np.zeros((controls, len(linear.plant.stores)))
        effects = responses(linear, self.gain, steps)
        self.half = (outlook.upper - outlook.lower) / 2
        self.middle = (outlook.upper + outlook.lower) / 2 - outlook.mean
        chosen = programme.variables(
            "rule", (controls, len(self.half), steps if varies else 1), -10, 10
        )
        # By the step of the error.
        self.columns = np.broadcast_to(chosen, (*chosen.shape[:2], steps))
        # By [quantity, cause, step of the error, step]
        self.direct = _by_steps(effects.series, 0)
        self.steered = _by_steps(effects.control, 1)
        self.mismatch = (
            np.abs(_by_steps(effects.mismatch, 0)) * efficiency_slopes(linear)[1][:, None, None]
        )
        self.store_kw = linear.store_kw
        self.swing = programme.variables("store swing", (len(self.store_kw), steps))
        self._rooms: dict[int, tuple[Room, Room]] = {}
        for swing, quantity in zip(self.swing, self.store_kw, strict=True):
            for side in self.room(programme, quantity):
                programme.rows("store swing", steps, (-1, swing), *side.terms, upper=-side.constant)

    def room(self, programme: Programme, quantity: int) -> tuple[Room, Room]:
        if quantity not in self._rooms:
            self._rooms[quantity] = self._counterpart(programme, quantity)
        return self._rooms[quantity]

    def _counterpart(self, programme: Programme, quantity: int) -> tuple[Room, Room]:
        """One variable for the size of each coefficient that the rule can change."""
        direct, steered = self.direct[quantity], self.steered[quantity]
        is_free = (np.abs(steered) > 1e-12).any(axis=0) & (self.half > 0)[..., None]
        series, error_step, step = np.nonzero(is_free)
        sizes: Integers = np.full(direct.shape, ABSENT)
        sizes[is_free] = programme.variables("coefficient size", len(step))
        steering = steered[:, error_step, step], self.columns[:, series, error_step]
        for sign in (1, -1):
            signed = sign * steering[0], steering[1]
            programme.rows(
                "coefficient size",
                len(step),
                (-1, sizes[is_free]),
                signed,
                upper=-sign * direct[is_free],
            )
        spread = np.einsum("jet,je->t", np.abs(direct) * ~is_free, self.half)
        shift = np.einsum("jet,je->t", direct, self.middle)
        widths: list[Term] = [
            (self.half[..., None], sizes),
            (self.mismatch[quantity], self.swing[..., None]),
        ]
        moved = steered[:, None] * self.middle[..., None]
        fall, rise = (
            Room(spread + s * shift, [*widths, (s * moved, self.columns[..., None])])
            for s in (-1, 1)
        )
        return fall, rise

    def tubes(self, solution: Solution) -> tuple[Floats, Floats]:
        effect = self.direct + np.einsum("qcet,cje->qjet", self.steered, solution[self.columns])
        spread = np.einsum("qjet,je->qt", np.abs(effect), self.half)
        shift = np.einsum("qjet,je->qt", effect, self.middle)
        spread += np.einsum("qset,se->qt", self.mismatch, (spread + np.abs(shift))[self.store_kw])
        return spread - shift, spread + shift

    def rule(self, solution: Solution) -> Floats | None:
        by_error = solution[self.columns].transpose(2, 0, 1)
        return np.concatenate([0 * by_error[:1], by_error[:-1]])


def _by_steps(response: Floats, wait: int) -> Floats:
    steps = np.arange(response.shape[-1])
    lag = steps - steps[:, None] - wait
    return np.where(lag >= 0, response[..., lag], 0.0)
