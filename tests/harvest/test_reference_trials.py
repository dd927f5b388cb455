"""The small trials in the reference folder, through the command line."""

import shlex

import pandas as pd
import pytest

from sagm.cli import main
from validation.mixtures import RATIO

pytestmark = pytest.mark.slow
PLACED, LONG = "--row row --col col", "--traits yield --category crop"


def wide(crops, block="block"):
    return " ".join(f"--traits {crop}={crop}_yield" for crop in crops.split()) + f" --group {block}"


@pytest.fixture
def tables(shared, tmp_path):
    def run(path, flags):
        source = shared(path) if isinstance(path, str) else path
        assert (
            main(
                [
                    "fit",
                    str(source),
                    *shlex.split(flags),
                    "--seed",
                    "1",
                    "--out",
                    str(tmp_path / "out"),
                ]
            )
            == 0
        )
        return {file.stem: pd.read_csv(file) for file in (tmp_path / "out").glob("*.csv")}

    return run


def text_of(found):
    return " ".join(found["findings"]["text"])


@pytest.mark.parametrize(
    ("name", "flags", "truths", "firm"),
    [
        ("twelve-plots", f"{wide('wheat faba')} {PLACED}", [1.2], None),
        ("three-blocks", wide("maize bean"), [1.4], True),
        ("four-blocks", wide("maize bean"), [1.37], True),
        ("three-crops-sole", f"{LONG} {PLACED}", [1.3, 1.32, 1.33], True),
        ("three-in-one-plot", wide("oat pea flax"), [1.33], True),
        ("relay-metres", f"{LONG} --col x_m --group block", [1.01], False),
        ("unequal-rows", "--share maize=0.75,bean=0.25", [1.09], True),
        ("weeds-by-plot", f"{wide('barley pea')} --traits weeds {PLACED}", [1.18], None),
    ],
)
def test_the_ratio(tables, name, flags, truths, firm):
    rows = tables(f"traps/{name}.csv", flags)["mixture"].query(RATIO)
    assert ((rows["lower"] < truths) & (rows["upper"] > truths)).all()
    assert (rows["firm"] == (rows["lower"] > 1 if firm is None else firm)).all()


def test_three_crops_that_do_nothing(tables):
    found = tables("traps/three-crops-null.csv", f"{wide('oat pea camelina')} {PLACED}")
    assert len(found["mixture"].query(RATIO)) == 4 and not found["findings"]["firm"].any()


@pytest.mark.parametrize(
    ("name", "flags", "truths"),
    [
        (
            "nitrogen-split-plot",
            f"{wide('pea wheat')} {PLACED} --treatment nitrogen",
            [1.35, 1.15, 1],
        ),
        (
            "two-partners",
            f"{wide('cassava bean cowpea', 'rep')} --treatment treatment",
            [1.34, 1.16, 1.26, 1.15],
        ),
    ],
)
def test_the_ratio_at_each_level(tables, name, flags, truths):
    found = tables(f"traps/{name}.csv", flags)
    rows = found["by-level"].query("estimate.str.startswith('land') and level != 'all'")
    assert ((rows["lower"] < truths) & (rows["upper"] > truths)).all()
    assert found["findings"]["firm"][0] and found["findings"]["code"][0] == "ratio_differs"


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        (
            "treatment-by-site",
            f"{LONG} {PLACED} --group site,block --treatment nitrogen",
            "nitrogen depends on site",
        ),
        (
            "main-crop-only",
            "--traits wheat_yield --treatment companion --group block",
            "(21%) lower at lucerne than at none",
        ),
        (
            "typo-in-mixture",
            f"{wide('sorghum groundnut')} {PLACED} --treatment pattern",
            "(line 4). Without them it is 1.1",
        ),
        ("relay-metres", f"{LONG} --col x_m --group block", "47% of the land to maize"),
        ("unequal-rows", "", "break even where maize has 65%"),
        ("weeds-by-plot", f"{wide('barley pea')} --traits weeds {PLACED}", "sown changes weeds"),
    ],
)
def test_what_is_said(tables, name, flags, said):
    assert said in text_of(tables(f"traps/{name}.csv", flags))


PETERSEN = "--traits sorghum=syield --traits cowpea=cyield --treatment srows --group block"


def test_petersens_ratios_of_rows(tables):
    found = tables("data/petersen.sorghum.cowpea.txt", PETERSEN)
    rows = found["by-level"].query("estimate.str.startswith('land') and level != 'all'")
    assert rows["mean"].tolist() == pytest.approx([1.16, 1.46, 1.34, 1.15], abs=0.03)
    assert not found["mixture"]["firm"].any()
    assert found["means"]["mean"].to_numpy() == pytest.approx(found["means"]["observed"], rel=0.03)


def test_petersens_cowpea_with_no_sole_plot(tables, shared, tmp_path):
    lines = shared("data/petersen.sorghum.cowpea.txt").read_text().splitlines()
    (tmp_path / "part.txt").write_text("\n".join(lines[:-1]))
    rows = tables(tmp_path / "part.txt", PETERSEN)["treatments"].query(
        "measure == 'mean' and category == 'cowpea'"
    )
    assert rows["mean"].tolist() == pytest.approx([1400, 1423, 888, 357], rel=0.02)


def test_meads_means(tables):
    flags = "--traits cowpea=cyield --traits maize=myield --group block --treatment nitro"
    found = tables(
        "data/mead.cowpea.maize.txt", f"{flags} --variety cowpea=cowpea --variety maize=maize"
    )
    maize = found["means"].query("category == 'maize'")
    assert maize["observed"].tolist() == pytest.approx([3141, 3909, 4469, 4802], abs=0.6)
    assert found["means"]["mean"].to_numpy() == pytest.approx(found["means"]["observed"], rel=0.02)


def test_gomezs_interaction_and_subplots(tables):
    flags = f"--traits yield {PLACED} --group rep --treatment nitro,management,gen"
    found, cross = tables("data/gomez.splitsplit.txt", flags), " \N{MULTIPLICATION SIGN} "
    terms = found["terms"].set_index("term")
    assert terms["p"][f"nitro{cross}gen"] < 0.01 and "nitro depends on gen" in text_of(found)
    assert terms["levels"][cross.join(["rep", "nitro", "management"])] == 45
