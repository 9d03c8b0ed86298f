"""How a readout is written and drawn."""

from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib import pyplot

from sktest_rand._data import estimate_in_words

from .test_analyze import run, shop

NAMES = [
    "<script>alert(1)</script>",
    "a | b \\| c",
    "*x* _y_ `z` ~~w~~ click_rate",
    "[link](http://a.b) ![i](x) www.a.b me@a.b",
    "$ per $\\oops{ &amp;",
]


def with_names(name):
    frame = shop()
    frame["rare"] = (np.arange(600) % 50 == 0) & (frame["arm"] != "control")
    frame = frame.replace({"arm": {"red": name, "control": f"no {name}"}})
    with pytest.warns(UserWarning, match="unbounded"):
        return run(frame, metrics={name: "rare"}, control=f"no {name}")


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(name):
    readout = with_names(name)
    from_markdown = MarkdownIt().enable(["table", "strikethrough"]).render(readout.to_markdown())
    for page in (readout._repr_html_(), f"<div>{from_markdown}</div>"):
        tree = ElementTree.fromstring(page)
        assert {node.tag for node in tree.iter()} == {"div", "table", "thead", "tbody", "tr", "th", "td", "ul", "li"}
        rows = [[cell.text for cell in row] for row in tree.find("table/tbody")]
        assert [name, name] in [row[:2] for row in rows]
        assert {len(row) for row in rows} == {12}
        assert f"relative to no {name}." in tree.find("ul/li").text
    readout.plot().figure_.canvas.draw()
    pyplot.close("all")


def test_a_name_stays_on_its_line():
    readout = with_names("two\nlines\x1b[31m")
    for text in (repr(readout), readout.to_markdown()):
        assert "two lines\\" in text
        assert "\x1b" not in text


def test_the_columns_line_up():
    lines = repr(run()).split("\n\n")[0].splitlines()
    assert len(lines) == 7
    assert len(set(map(len, lines))) == 1


@pytest.mark.parametrize(
    ("values", "percent", "words"),
    [
        ((0.76983, 0.4851, 1.0553), False, ("+0.77", "(0.49, 1.06)")),
        ((1.1793, 0.641, 1.972), True, ("+118%", "(64%, 197%)")),
        ((-1234567.8, -1.3e6, -1.1e6), False, ("-1,234,568", "(-1,300,000, -1,100,000)")),
        ((2.345e-5, 1.1e-5, 3.6e-5), False, ("+0.000023", "(0.000011, 0.000036)")),
        ((2.345e-12, 1.1e-12, 3.6e-12), False, ("+2.3e-12", "(1.1e-12, 3.6e-12)")),
        ((0.5, 0.123, np.inf), True, ("+50%", "(12%, inf)")),
        ((np.nan, np.nan, np.nan), False, ("n/a", "n/a")),
        ((0.0, 0.0, 0.0), False, ("+0", "(0, 0)")),
    ],
)
def test_digits_follow_the_interval(values, percent, words):
    assert estimate_in_words(*values, percent) == words


@pytest.mark.parametrize(("scale", "columns"), [(None, ["lift_low", "lift_high"]), ("absolute", ["low", "high"])])
def test_the_plot_shows_the_intervals(scale, columns):
    readout = run()
    ax = readout.plot(scale=scale).ax_
    np.testing.assert_array_equal(np.array(ax.collections[0].get_segments())[..., 0], readout.table[columns])
    assert ax.get_yticklabels()[0].get_text() == "spend: blue"
    pyplot.close("all")
