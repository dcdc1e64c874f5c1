"""All that is known of one horizon, as reports need it."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from solvers.arrays import Floats
from tasks.evaluate.figures import money
from tasks.horizon import Horizon
from tasks.plans import FAILED, Result, SiteT
from tasks.site.schema import HINDSIGHT, NOMINAL


@dataclass(frozen=True)
class Day(Generic[SiteT]):
    site: SiteT
    horizon: Horizon
    results: list[Result]
    actuals: dict[str, Floats]  # NaN where there is no reading
    warnings: list[str]

    @property
    def sound(self) -> list[Result]:
        """The plans that can be drawn: not failed, and on the site's present steps."""
        return [
            result
            for result in self.results
            if result.plan.status != FAILED
            and np.array_equal(result.horizon.edges, self.horizon.edges)
        ]

    def realised_cost(self, name: str) -> float | None:
        return next(
            (r.settlement.cost for r in self.results if r.name == name and r.settlement), None
        )

    def cost_table(self) -> tuple[list[str], list[list[str]]]:
        """The comparison of methods, as the terminal, the report and the Prefect UI all show it."""
        header = [
            "Method",
            "Status",
            "Planned",
            "Realised",
            "Above hindsight",
            "Violations",
            "Solve",
        ]
        hindsight_cost = self.realised_cost(HINDSIGHT)
        return header, [_cost_row(result, hindsight_cost) for result in self.results]

    def verdict(self) -> str:
        costs = {
            r.name: r.settlement.cost for r in self.results if r.settlement and r.name != HINDSIGHT
        }
        if not costs:
            return (
                "Realised costs appear here once the actuals are in."
                if self.sound
                else "No plan was found."
            )
        best, currency = min(costs, key=costs.__getitem__), self.site.currency
        tied = [name for name, cost in costs.items() if money(cost) == money(costs[best])]
        who = "every method" if len(tied) == len(costs) > 1 else " and ".join(tied)
        sentence = f"{who} cost {'least, ' if len(tied) < len(costs) else ''}"
        sentence += f"{money(costs[best])} {currency}"
        if NOMINAL in costs and NOMINAL not in tied:
            sentence += f", which is {money(costs[NOMINAL] - costs[best])} below nominal"
        if (hindsight := self.realised_cost(HINDSIGHT)) is not None:
            sentence += f". With hindsight the cost was {money(hindsight)}"
        return f"On the actuals, {sentence}."

    def choices(self) -> list[str]:
        picks = (result.plan.choice for result in self.results)
        return [f"auto picked '{pick.picked}': {pick.why}." for pick in picks if pick]


def _cost_row(result: Result, hindsight_cost: float | None) -> list[str]:
    plan, settled = result.plan, result.settlement
    above = settled.cost - hindsight_cost if settled and hindsight_cost is not None else None
    return [
        result.name,
        f"{plan.status}, FALLBACK" if plan.fallback else plan.status,
        money(plan.objective),
        money(settled.cost if settled else None),
        money(above),
        str(settled.violations) if settled else "–",
        f"{plan.solve_seconds:.2f} s",
    ]
