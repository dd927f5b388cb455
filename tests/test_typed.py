"""What people type for a plan means what they mean by it, or gets an error that names its box."""

from functools import partial

import pytest

from sagm import InputError
from sagm.options.planned import PLAN
from sagm.options.typed import keywords

plan_keywords = partial(keywords, options=PLAN)

MEANT = [
    (
        "field",
        ["20x50", "20 X 50", "20,50", "20, 50", "20 50", "20 by 50", "20\u00d750 plots"],
        [20, 50],
    ),
    ("widths", ["3x3", "3:3", "3 x 3", "3 rows"], [3]),
    ("widths", ["2,4", "2 4", "2:2, 4:4", "2 and 4", ["2", "4"]], [2, 4]),
    (
        "crops",
        ["maize and bean", "maize, bean", "maize + bean", ["maize", "bean"]],
        ["maize", "bean"],
    ),
    ("crops", ['"oat and rye", =1+1'], ["oat and rye", "=1+1"]),
    ("traits", ["height, pods and yield"], ["height", "pods", "yield"]),
    ("power", ["0.8", "0,8", "80", "80%", "80 %"], 0.8),
    ("gain", ["0.5%"], 0.005),
    ("cv", ["12", "0.12"], 0.12),
    ("main_plot_cv", ["0", "0%"], 0),
    ("spacing", ["0.75", "0,75", "75 cm", "0.75m"], 0.75),
    ("spacing", ["0.75,0.3", "0,75, 0,3", "75, 30 cm"], [0.75, 0.3]),
    ("spacing", ["a=0.75,b=0.3", "a=0,75; b=30cm", ["a=0.75", "b=0.3"]], {"a": 0.75, "b": 0.3}),
    ("treatment", ["n=low,high", "n = low and high", ["n=low", "n=high"]], {"n": ["low", "high"]}),
    ("treatment", ["feed=-N, N and P"], {"feed": ["-N", "N and P"]}),
    ("varieties", ["12"], 12),
    ("varieties", ["a=A,B; b=3", ["a=A", "a=B", "b=3"]], {"a": ["A", "B"], "b": 3}),
]
REFUSED = {
    "field": ["20", "1e23x5", "20x50x3", "nan,3", "-1x4", "1,000 x 50", "9" * 400 + ",3"],
    "widths": ["4:2", "4x2", "wide", "3:"],
    "power": ["1", "100", "0", "most", "-5"],
    "crops": ["mai\nze,bean", "a\rb"],
    "treatment": ["low,high", "n=a,b; w=c,d"],
    "varieties": [["4", "5"], "a=A,B; C"],
    "spacing": ["1,5", "a=1, a=2", "a=1, 2", "0"],
    "blocks": ["inf", "four", "2.5", "2,000"],
}


@pytest.mark.parametrize(("name", "texts", "meant"), MEANT)
def test_each_spelling_means_the_same(name, texts, meant):
    for text in texts:
        assert plan_keywords({name: text}) == {name: meant}, text


@pytest.mark.parametrize(("name", "texts"), REFUSED.items())
def test_what_is_unclear_is_refused_at_its_box(name, texts):
    for text in texts:
        with pytest.raises(InputError) as caught:
            plan_keywords({name: text})
        assert caught.value.option == name


def test_a_fields_unit_must_be_that_of_the_plan():
    for text in ("20 x 50 m", "20m x 50m", "20 m, 50 m", "20,0 x 50 metres"):
        assert plan_keywords({"field": text, "spacing": "0.5"})["field"] == [20, 50]
        with pytest.raises(InputError, match="needs the spacing"):
            plan_keywords({"field": text})
    with pytest.raises(InputError, match="in metres"):
        plan_keywords({"field": "20 x 50 plots", "spacing": "0.5"})
