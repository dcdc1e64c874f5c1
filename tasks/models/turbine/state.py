"""What one turbine plan hands to the next."""

from collections.abc import Sequence
from typing import TypedDict

from solvers.turbine import Turbine
from tasks import plans
from tasks.horizon import Horizon
from tasks.models.states import previous_end
from tasks.models.turbine.site import Method, Site


class State(TypedDict):
    state: str | None  # none lets the plan choose


Problem = plans.Problem[Site, Turbine, State, Method]


def start_state(
    site: Site, plant: Turbine, horizon: Horizon, earlier: Sequence[plans.Earlier[State]]
) -> State:
    ended = previous_end(earlier, horizon)
    if ended and ended["state"] in plant.states:
        return State(state=ended["state"])
    initial = str(site.turbine.initially)
    return State(state=initial if initial in plant.states else None)
