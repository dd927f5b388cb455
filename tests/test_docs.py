"""The manual's examples run, page by page, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import sagm
from sagm.cli import main
from sagm.wording.messages import CODES

ROOT = Path(__file__).parents[1]


def examples(path):
    return re.findall(r"```(python|sh)\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [page for page in [ROOT / "README.md", *MANUAL] if examples(page)]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder)]) == 0
    return folder


@pytest.mark.slow
def test_the_demo_shows_that_mixing_pays_a_gain_at_the_border_and_an_effect(demo):
    said = sagm.load(demo / "fit.nc").findings().query("firm")["text"].tolist()
    assert said[0].startswith("Strips of beetroot and endive give 2")
    assert said[1].startswith("Beside endive, beetroot yield")
    assert "beetroot affects endive." in said and "endive affects beetroot." not in said


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_each_pages_examples_run_on_their_own(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    Path("docs").mkdir()
    shutil.copy(ROOT / "docs" / "twelve-plots.csv", "docs")
    if "sagm demo --out demo" in page.read_text(encoding="utf-8"):
        shutil.copytree(demo, "demo")
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        elif code != "sagm demo --out demo\n":
            for command in code.splitlines():
                assert main(shlex.split(command)[1:]) == 0
    if page.stem == "README":
        quoted = re.search(r"# (Mixtures .*) \.\.\.", page.read_text(encoding="utf-8"))
        assert quoted and names["fit"].findings()["text"][0].startswith(quoted[1])
    if page.stem == "tutorial":
        answer = sagm.load("mixture/fit.nc").findings().iloc[0]
        assert answer["firm"] and "28% more" in answer["text"]
        assert names["fit"].findings()["firm"][0]
    if page.stem == "varieties":
        means = names["table"].query("measure == 'on neighbours'")["mean"]
        assert means.iloc[:3].min() > 0 > means.iloc[-3:].max()
    if page.stem == "treatments":
        firm = sagm.load("by-year/fit.nc").findings().query("firm")["text"].tolist()
        assert "maize affects bean." in firm and "bean affects maize." not in firm
    if page.stem == "mixtures":
        ratios = names["widths"]
        assert ratios["lower"].min() > 1 and ratios["mean"].is_monotonic_decreasing


def anchors(page):
    """As GitHub derives them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_each_link_leads_to_a_file_and_a_heading():
    for page in [*ROOT.glob("*.md"), *MANUAL]:
        links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
        for name, anchor in links:
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {name}#{anchor}"


def test_the_readme_lists_the_whole_manual():
    contents = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    assert all(f"(docs/{page.name})" in contents for page in MANUAL)
    assert len(MANUAL) <= 20


def test_each_study_has_a_place_for_its_table():
    """Otherwise a study would fail only once all its fits had run."""
    studies = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("validation/*.py"))
    places = re.findall(r'publish\(\s*"(.+?)",\s*"(.+?)"', studies)
    assert places
    for page, block in places:
        assert (ROOT / "docs" / page).read_text(encoding="utf-8").count(f"<!-- {block} -->") == 1


def test_the_reference_has_the_public_names():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert all(f"`{code}`" in reference for code in CODES)
    for name in set(sagm.__all__) - {"__version__"}:
        assert f"`{name}" in reference and getattr(sagm, name)
