"""`auto`: choose today's method by how the candidates did on earlier days."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tasks.models import MODELS
from tasks.site.auto import Auto
from tasks.site.schema import Method, Site

LEAST_DAYS = 7  # of results, before the default can lose its place
REGRESSION, ROLLING = {"kind": "regression"}, {"kind": "rolling"}
# From the likeliest to pay on average to the most cautious. Each model takes those that it can.
BUILT_IN: dict[str, tuple[dict, dict]] = {
    "regression, expected cost": (REGRESSION, {"kind": "expected"}),
    "regression, its mean": (REGRESSION, {"kind": "none"}),
    "rolling mean": (ROLLING, {"kind": "none"}),
    "last 28 days, expected cost": (
        {"kind": "history", "days": 28, "min_days": 7},
        {"kind": "expected"},
    ),
    "regression, KL radius 0.1": (REGRESSION, {"kind": "kl", "radius": 0.1}),
    "regression, 50% box": (REGRESSION, {"kind": "box", "coverage": 0.5}),
    "regression, 90% box": (REGRESSION, {"kind": "box", "coverage": 0.9}),
    "VAR set": ({"kind": "var"}, {"kind": "var"}),
}
# One day: each candidate's realised cost and violations. A candidate that failed is absent.
Scores = Mapping[str, Sequence[float]]


def candidates(site: Site) -> dict[str, Method]:
    if names := (site.auto or Auto()).candidates:
        return {name: site.methods[name] for name in names}
    usable = {
        name: parts for name, parts in BUILT_IN.items() if parts[1]["kind"] in MODELS[site.model]
    }
    return {
        name: Method.model_validate({"forecast": f, "uncertainty": u})
        for name, (f, u) in usable.items()
    }


def choose(settings: Auto, names: Sequence[str], record: Sequence[Scores]) -> dict[str, Any]:
    """The pick and the reason for it, from days settled before the cutoff."""
    default = names[-1] if settings.aim == "violations" and not settings.candidates else names[0]
    days = [day for day in record if any(name in day for name in names)]
    if len(days) < LEAST_DAYS:
        return {
            "picked": default,
            "why": f"it is the default, as only {len(days)} earlier day(s) are settled",
        }
    cost, is_broken = np.array(
        [[day.get(name, (np.nan, 1)) for name in names] for day in days], dtype=float
    ).T
    # A failed plan counts as that day's dearest, with a violation.
    cost = np.where(np.isnan(cost), np.nanmax(cost, axis=0), cost)
    rate = (is_broken > 0).mean(axis=1)
    allowed = np.ones(len(names), dtype=bool)
    if settings.aim == "violations":
        allowed = rate <= max(settings.max_violation_rate, rate.min())
    if settings.aim == "cvar":
        cost = np.sort(cost, axis=1)[:, -int(np.ceil(settings.tail * len(days))) :]
    score = cost.mean(axis=1)
    leader = int(np.argmin(np.where(allowed, score, np.inf)))
    usual = names.index(default)
    picked, lead = leader, cost[usual] - cost[leader]
    what = "cost on the worst days" if settings.aim == "cvar" else "mean cost"
    why = f"it had the least {what} over {len(days)} days, {score[leader]:,.2f}"
    if settings.aim == "violations":
        why += f", among those with a violation on at most {max(settings.max_violation_rate, rate.min()):.0%} of them"
    # Chasing every leader would chase noise.
    elif leader != usual and lead.mean() <= lead.std() / np.sqrt(len(lead)):
        picked = usual
        why = f"it is the default, and the lead of '{names[leader]}' over {len(days)} days is within noise"
    return {
        "picked": names[picked],
        "why": why,
        "scores": dict(zip(names, score.tolist(), strict=True)),
    }
