"""The map can be printed on A4, read, and sown from."""

import itertools
from types import SimpleNamespace

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import sagm
from sagm.report.style import for_a_page

NITROGEN = {"nitrogen": ["-N", "+N"]}
MAIZE = ["7", "3", "v3", "$x^$", "WWW Pioneer P1234 Aquamax"]
PLANS = {
    "strips": ("strips", {"treatment": NITROGEN, "spacing": [0.75, 0.3]}),
    "5 by 4": ("mixture", {"varieties": {"maize": MAIZE, "bean": 4}}),
    "300 varieties": ("varieties", {"varieties": 300}),
    "two sites": ("mixture", {"treatment": NITROGEN, "sites": 2, "seasons": 2, "field": (9, 30)}),
}


@pytest.fixture(scope="module", params=PLANS)
def drawn(request):
    kind, options = PLANS[request.param]
    plan = sagm.plan(kind, blocks=2, **options)
    with for_a_page():
        sites = [list(site) for site in plan.maps()]
        for page in itertools.chain(*sites):
            FigureCanvasAgg(page).draw()
    book = plan.field_book
    book = book[book["season"] == 1] if "season" in book else book
    return SimpleNamespace(
        sites=sites, pages=[*itertools.chain(*sites)], book=book.set_index("plot")
    )


def labels(page):
    """By the plot's number."""
    texts = (one for one in page.axes[0].texts if one.get_text().startswith("#"))
    return [(int(one.get_text().split()[0][1:]), one) for one in texts]


def test_all_type_is_at_least_7_points_and_on_an_a4_page(drawn):
    for page in drawn.pages:
        assert page.get_size_inches() * 25.4 == pytest.approx([297, 210], abs=0.2)
        for text in page.findobj(lambda one: isinstance(one, Text) and one.get_text()):
            if text.get_visible():
                box = text.get_window_extent()
                assert text.get_size() >= 7
                assert page.bbox.contains(*box.p0) and page.bbox.contains(*box.p1)


def test_each_plot_is_shown_once_in_its_place_with_the_books_own_names(drawn):
    found = [pair for page in drawn.pages for pair in labels(page)]
    assert sorted(plot for plot, _ in found) == sorted(set(drawn.book.index))
    for plot, text in found:
        rows = drawn.book.loc[[plot]]
        names = rows["variety" if "variety" in rows else "crop"]
        assert " ".join(text.get_text().split()) == f"#{plot} {' + '.join(names)}"
        col, row = rows[["col", "row"]].iloc[0]
        box = text.get_window_extent().transformed(text.axes.transData.inverted())
        assert abs(box.get_points() - [col, row]).max() < 0.5


def test_each_plot_is_inside_one_outline_that_names_its_block_and_level(drawn):
    for page in drawn.pages:
        headings = [one for one in page.axes[0].texts if one.get_text().startswith("Block")]
        outlines = list(zip(headings, page.axes[0].patches, strict=True))
        for plot, text in labels(page):
            (name,) = (a for a, b in outlines if b.get_bbox().contains(*text.get_position()))
            row = drawn.book.loc[[plot]].iloc[0]
            level = f", nitrogen: {row['nitrogen']}" if "nitrogen" in row else ""
            said = " ".join(name.get_text().split()).removesuffix(" (part)")
            assert said == f"Block {row['block']}{level}"


def test_each_page_has_its_title_and_key(drawn):
    for site, pages in enumerate(drawn.sites, start=1):
        for at, page in enumerate(pages, start=1):
            title = page.texts[0].get_text()
            assert f"Page {at} of {len(pages)}" in title
            assert (f"site {site}" in title) == ("site" in drawn.book)
            key = " ".join(one.get_text() for one in page.legends[0].texts)
            assert all(crop in key for crop in drawn.book["crop"]) and "plot number" in key
            assert ("guard" in key) == any(drawn.book["guard"])
            assert ("0.75 m apart" in key) == ("spacing_m" in drawn.book)
