"""Figures as every table and sentence shows them."""


def money(amount: float | None) -> str:
    return "–" if amount is None else f"{amount:z,.2f}"


def percent(fraction: float | None) -> str:
    return "–" if fraction is None else f"{fraction:z.1%}"
