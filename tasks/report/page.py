"""Self-contained HTML pages."""

from collections.abc import Callable, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tasks.report.charts import Panel, inline_svg, quick_svg
from tasks.report.day import Day
from tasks.report.panels import cost_panel, forecast_panels
from tasks.report.presenter import Presenter
from tasks.site.fields import duration_text
from tasks.site.schema import Site


def day_page(day: Day[Site], presenter: Presenter[Site]) -> str:
    site, horizon = day.site, day.horizon
    steps = f"{len(horizon):,} steps of {duration_text(horizon.step_seconds)}"
    return page(
        title=f"{site.name}, {horizon.date:%A} {horizon.date.day} {horizon.date:%B %Y}",
        subtitle=f"{site.model} model · {steps} · {site.timezone} · costs in {site.currency}",
        verdict=[day.verdict(), *day.choices()],
        tables=[("", *day.cost_table()), *presenter.summary_of(day)],
        failures=[f"{r.name} failed: {r.plan.message}" for r in day.results if r.plan.message],
        warnings=day.warnings,
        to_svg=quick_svg,
        sections={
            "Plans": presenter.panels_of(day),
            "Cost and forecasts": [cost_panel(day), *forecast_panels(day)] if day.sound else [],
        },
    )


def page(
    sections: dict[str, Sequence[Panel]],
    footnote: str = "",
    to_svg: Callable[[Panel], str] = inline_svg,
    **content: Any,
) -> str:
    loader = PackageLoader("tasks.report", ".")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    template = environment.get_template("page.html")
    return template.render(sections=sections, footnote=footnote, to_svg=to_svg, **content)
