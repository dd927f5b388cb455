"""The manual's examples run, in reading order, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import sagm
from sagm.cli import main
from sagm.wording.messages import CODES

ROOT = Path(__file__).parents[1]
PAGES = [
    "tutorial",
    "restrictions",
    "adjustments",
    "soil",
    "strip-width",
    "acting-on-a-fit",
    "reference",
    "coming-from-r",
    "stan",
]


def examples(path):
    return re.findall(r"```(python|sh)\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    assert {page.stem for page in ROOT.glob("docs/*.md") if examples(page)} == set(PAGES)
    monkeypatch.chdir(tmp_path)
    names = {}
    assert main(["demo"]) == 0
    for page in [*(ROOT / "docs" / f"{name}.md" for name in PAGES), ROOT / "README.md"]:
        for language, code in examples(page):
            if language == "python":
                exec(code, names)
            else:
                assert main(shlex.split(code)[1:]) == 0
    said = capsys.readouterr().out
    assert "beetroot affects endive" in said and "endive affects beetroot" not in said
    assert "in the neighbouring endive, yield in beetroot" in said  # Without the soil.
    ratios = names["widths"].query("category == 'both'")
    assert ratios["lower"].min() > 1 and ratios["mean"].is_monotonic_decreasing
    assert names["fit"].diagnostics.ok and (tmp_path / "results" / "report.html").exists()


def test_links_and_the_public_names():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert all(f"`{code}`" in reference for code in CODES)
    for name in set(sagm.__all__) - {"__version__"}:
        assert f"`{name}" in reference and getattr(sagm, name)
