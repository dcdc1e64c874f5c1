"""`auto`: choose today's method by how the candidates did on earlier days."""

from collections.abc import Sequence

import numpy as np

from solvers.arrays import Flags, Floats
from tasks.evaluate.track_record import Scores
from tasks.plans import Choice
from tasks.site.auto import Auto
from tasks.site.schema import Method, Site

LEAST_DAYS = 7  # of results, before the default can lose its place
CLEAR_LEAD = 2.0  # standard errors. With several rivals, one would lead by less through luck alone.
WEEK, LEAST_WEEKS = 7, 4
REGRESSION, ROLLING = {"kind": "regression"}, {"kind": "rolling"}
# From `nominal`, the default, to the most cautious. Each model takes those that it can.
BUILT_IN: dict[str, tuple[dict, dict]] = {
    "rolling mean": (ROLLING, {"kind": "none"}),
    "regression, expected cost": (REGRESSION, {"kind": "expected"}),
    "regression, its mean": (REGRESSION, {"kind": "none"}),
    "last 28 days, expected cost": (
        {"kind": "history", "days": 28, "min_days": 7},
        {"kind": "expected"},
    ),
    "regression, KL radius 0.1": (REGRESSION, {"kind": "kl", "radius": 0.1}),
    "regression, 50% box": (REGRESSION, {"kind": "box", "coverage": 0.5}),
    "regression, 90% box": (REGRESSION, {"kind": "box", "coverage": 0.9}),
}


def candidates(site: Site) -> dict[str, Method]:
    settings = site.auto or Auto()
    if settings.candidates:
        return {name: _enabled(site.methods[name], settings) for name in settings.candidates}
    usable = {
        name: {"forecast": forecast, "uncertainty": uncertainty}
        for name, (forecast, uncertainty) in BUILT_IN.items()
        if uncertainty["kind"] in site.takes_sets
    }
    return {name: site.plain_method(**keys) for name, keys in site.candidates(usable).items()}


def _enabled(method: Method, settings: Auto) -> Method:
    """With what the plant can do, unless the method says otherwise."""
    abilities = settings.abilities()
    return method.model_copy(
        update={k: abilities[k] for k in abilities.keys() - method.model_fields_set}
    )


def choose(settings: Auto, names: Sequence[str], record: Sequence[Scores]) -> Choice:
    """The pick and the reason for it, from days settled before the cutoff."""
    default = names[-1] if settings.aim == "violations" and not settings.candidates else names[0]
    days = [day for day in record if any(name in day for name in names)]
    if len(days) < LEAST_DAYS:
        why = f"it is the default, as only {len(days)} earlier day(s) are settled"
        return Choice(default, why)
    cost, violation_rate = _results(names, days)
    if settings.aim == "cvar":
        cost = np.sort(cost, axis=1)[:, -int(np.ceil(settings.tail * len(days))) :]
    score = cost.mean(axis=1)
    what = f"{'cost on the worst' if settings.aim == 'cvar' else 'mean cost over the'} {cost.shape[1]} days"
    if settings.aim == "violations":
        most = max(settings.max_violation_rate, violation_rate.min())
        is_eligible = violation_rate <= most
        among = f"with a violation on at most {most:.0%} of them"
    else:
        is_eligible = _is_clearly_cheaper(cost, names.index(default))
        among = f"that beat '{default}' beyond noise"
    scores = dict(zip(names, score.tolist(), strict=True))
    if not is_eligible.any():
        why = f"it is the default, and no rival's {what} was lower beyond noise"
        return Choice(default, why, scores)
    picked = names[int(np.argmin(np.where(is_eligible, score, np.inf)))]
    why = f"it had the least {what}, {scores[picked]:,.2f}, among those {among}"
    return Choice(picked, why, scores)


def _results(names: Sequence[str], days: Sequence[Scores]) -> tuple[Floats, Floats]:
    """Costs by [candidate, day], and each candidate's share of days with a violation."""
    # A failed plan counts as that day's dearest, with a violation.
    table = [[day.get(name, (np.nan, 1))[:2] for name in names] for day in days]
    cost, violations = np.array(table, dtype=float).T
    return np.where(np.isnan(cost), np.nanmax(cost, axis=0), cost), (violations > 0).mean(axis=1)


def _is_clearly_cheaper(cost: Floats, default: int) -> Flags:
    saving = cost[default] - cost
    days = cost.shape[1]
    error = saving.std(axis=1) / np.sqrt(max(days - 1, 1))
    if (weeks := days // WEEK) >= LEAST_WEEKS:
        # A peak paid today and not tomorrow, or energy kept overnight, is no noise over a week.
        weekly = saving[:, days % WEEK :].reshape(len(cost), weeks, WEEK).mean(axis=2)
        error = weekly.std(axis=1) / np.sqrt(weeks - 1)
    rounding = 1e-9 * np.abs(cost[default]).mean()
    return saving.mean(axis=1) > CLEAR_LEAD * error + rounding
