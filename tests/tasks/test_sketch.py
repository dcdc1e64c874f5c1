"""The quick pictures of a day's report."""

import re
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest

from tasks.report.charts import Panel, quick_svg
from tasks.report.sketch import Axis
from tasks.report.svg import HEIGHT_PER_INCH, WIDTH, round_ticks


def drawn(draw):
    return fromstring(quick_svg(Panel("title", draw)))


def test_a_step_line_lies_where_its_values_say_and_breaks_at_a_gap():
    def draw(axes):
        axes.step(np.arange(5), np.array([0, 10, np.nan, 5, 5]), where="post")
        axes.set(xlim=(0, 4), ylim=(0, 10))

    path = drawn(draw).find("{*}svg/{*}path").get("d")
    points = np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", path), float)
    values = np.c_[4 * points[:, 0] / WIDTH, 10 - 10 * points[:, 1] / (3.2 * HEIGHT_PER_INCH)]
    assert values.round(1).tolist() == [[0, 0], [1, 0], [1, 10], [2, 10], [3, 5], [4, 5], [4, 5]]
    assert path.count("M") == 2


@pytest.mark.parametrize("values", [[], [np.nan] * 2, [7, 7], [1e9, 1e9 + 1e-3]])
def test_names_stay_text_and_any_values_give_an_axis(values):
    name = '<script>"&'
    picture = drawn(lambda axes: axes.plot(range(len(values)), values, label=name))
    texts = [each.text for each in picture.iterfind(".//{*}text") if each.text]
    assert name in texts
    assert len(texts) > 4
    assert "nan" not in "".join(str(each.attrib) for each in picture.iter())


def test_ticks_are_round_inside_their_range_and_say_their_value():
    generator = np.random.default_rng(0)
    for size in 10.0 ** generator.uniform(-4, 8, 200):
        low, high = np.sort(generator.normal(size=2)) * size
        places, texts = zip(*round_ticks(low, high, Axis()), strict=True)
        assert 3 <= len(places) <= 9
        assert low <= places[0] < places[-1] <= high
        assert [float(text.replace(",", "")) for text in texts] == pytest.approx(places)


@pytest.mark.pictures
def test_a_panel_that_needs_more_is_drawn_by_matplotlib():
    assert drawn(lambda axes: axes.hist([1, 2, 2])).find(".//*[@id='axes_1']") is not None


@pytest.mark.parametrize("form", ["o-", "^--"])
def test_a_point_that_is_no_number_gets_no_marker(form):
    picture = drawn(lambda axes: axes.plot(range(4), [np.inf, 1, np.nan, 2], form))
    line, *markers = picture.find("{*}svg")
    assert line.get("d").count("M") == len(markers) == 2


@pytest.mark.parametrize(
    "draw",
    [
        lambda axes: axes.fill_between([0, 1], [1, 2]),
        lambda axes: axes.fill_between([0, 1], [0, 0], [1, 2]),
        lambda axes: axes.fill_between([0, 1, 2], 0, [1, 2, 3], step="post"),
        lambda axes: axes.plot([0, 1], [1, 2], "o"),
        lambda axes: axes.plot([0, 1], [1, 2], color="C1"),
        lambda axes: axes.set_ylim(0, None),
    ],
)
def test_what_a_sketch_would_get_wrong_is_left_to_matplotlib(draw, monkeypatch):
    monkeypatch.setattr("tasks.report.charts.inline_svg", lambda panel: "by matplotlib")
    assert quick_svg(Panel("title", draw)) == "by matplotlib"
