"""How `auto`'s candidates did on earlier horizons."""

from collections.abc import Iterable, Mapping

from tasks.plans import Score
from tasks.stored import Row, end_of, settlement_details_in

Scores = Mapping[str, Score]  # of one horizon, by candidate. One that failed is absent.


def track_record(plans: Iterable[Row], cutoff: int) -> list[Scores]:
    """From those of `auto`'s stored plans that were over by the cutoff."""
    return [settlement_details_in(plan).candidates for plan in plans if end_of(plan) <= cutoff]
