"""A plan's and a settlement's details, as the JSON that is stored with them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from tasks.horizon import midnight
from tasks.plans import (
    Accuracy,
    Choice,
    Fallback,
    Notice,
    Plan,
    Score,
    SettlementDetails,
    State,
    Subject,
)

Json = dict[str, Any]
Row = Mapping[str, Any]  # a stored plan with its settlement, as the view `latest_plans` has it
# The keys that the pipeline adds to a model's details.
CHOICE, SUBJECTS, TERMS, INDEPENDENT = "auto", "warning_subjects", "terms", "is_independent"
KNOWN, FALLBACK = "real_state", "fallback"
READ_UNTIL = "readings_until"  # of a live plan, by series. Its re-plans keep it.
PIPELINE_KEYS = (CHOICE, SUBJECTS, TERMS, INDEPENDENT, KNOWN, FALLBACK)


def fallback_in(row: Row) -> Fallback | None:
    return Fallback(**row["details"][FALLBACK]) if FALLBACK in row["details"] else None


def end_of(row: Row) -> int:
    return midnight(row["date"] + timedelta(row["days"]), row["timezone"])


def plan_details(plan: Plan[State]) -> Json:
    details = dict(plan.details)
    if plan.choice:
        details[CHOICE] = {name: value for name, value in asdict(plan.choice).items() if value}
    if plan.fallback:
        details[FALLBACK] = asdict(plan.fallback)
    if plan.warnings:
        details[SUBJECTS] = [notice.subject.value for notice in plan.warnings]
    return details


def model_details(row: Row) -> Json:
    return {name: value for name, value in row["details"].items() if name not in PIPELINE_KEYS}


def choice_in(row: Row) -> Choice | None:
    return Choice(**row["details"][CHOICE]) if CHOICE in row["details"] else None


def notices_in(row: Row) -> list[Notice]:
    texts = row["warnings"]
    subjects = row["details"].get(SUBJECTS) or _subjects_of_first_release(texts)
    return [Notice(text, Subject(subject)) for text, subject in zip(texts, subjects, strict=True)]


def _subjects_of_first_release(texts: Sequence[str]) -> list[Subject]:
    """Release 0.1.0 stored no subjects: it opened each warning about a plan with these words."""
    return [Subject.PLAN if text.startswith("The plan") else Subject.INPUTS for text in texts]


def settlement_details(details: SettlementDetails) -> Json:
    accuracy = {
        series: {name: value for name, value in asdict(own).items() if value is not None}
        for series, own in details.accuracy.items()
    }
    stored: Json = {**details.figures, "warnings": details.warnings, "accuracy": accuracy}
    if details.candidates:
        stored["candidates"] = {name: list(score) for name, score in details.candidates.items()}
    if details.start_state is not None:
        stored["start_state"] = details.start_state
    return stored


def settlement_details_in(row: Row) -> SettlementDetails:
    stored = dict(row["settled_details"] or {})
    accuracy = {name: Accuracy(**own) for name, own in stored.pop("accuracy", {}).items()}
    stored.pop("candidates", None)
    warnings, start_state = stored.pop("warnings", []), stored.pop("start_state", None)
    return SettlementDetails(warnings, stored, accuracy, candidates_in(row), start_state)


def candidates_in(row: Row) -> dict[str, Score]:
    scores = (row["settled_details"] or {}).get("candidates", {})
    return {name: Score(*own) for name, own in scores.items()}


def real_start_of(row: Row) -> State:
    return (row["settled_details"] or {}).get("start_state") or row["start_state"]
