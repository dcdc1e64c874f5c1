"""What plans hand on, as JSON."""

from collections.abc import Sequence
from dataclasses import asdict

from solvers.commitment import Status
from tasks.horizon import Horizon
from tasks.solve.base import Earlier, State, previous

LONG_HOURS = 1e6  # JSON has no infinity


def status_state(status: Status, longest_hours: float, has_ramp: bool) -> State:
    """Only what can bear on the next plan, so that nothing else outdates it."""
    hours = status.hours if status.hours < longest_hours else LONG_HOURS
    return asdict(Status(status.is_on, hours, status.power if has_ramp and status.is_on else None))


def previous_end(earlier: Sequence[Earlier], horizon: Horizon) -> State:
    """Where the previous plan ended, as settled if that is known. Empty after a gap."""
    last = previous(earlier, horizon)
    return (last.settled or last.planned) if last else {}


def carried(initial: State, earlier: Sequence[Earlier], horizon: Horizon) -> State:
    """The previous plan's end. What it lacks starts afresh."""
    ended = previous_end(earlier, horizon)
    return {
        part: {name: ended.get(part, {}).get(name, own) for name, own in initial[part].items()}
        for part in initial
    }
