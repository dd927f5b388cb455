"""Each non-empty line becomes a plot, a header or a noted skip."""

import re

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.reading import limits
from tests.reading.files import OPTIONS, POTS, assert_same, csv, field, pots, read, said

FIRST, SECOND = field().assign(year=2023), field(seed=1).assign(year=2024)
BOTH = pd.concat([FIRST, SECOND], ignore_index=True)


@pytest.mark.parametrize("between", ["", "\n", "\nYear 2024\n", "2024\n"])
@pytest.mark.parametrize(
    "second",
    [SECOND, SECOND.assign(lodging=1), SECOND.iloc[:, ::-1], SECOND.rename(columns=str.upper)],
    ids=["alike", "wider", "reordered", "capitals"],
)
def test_stacked_tables_are_joined_by_name(tmp_path, between, second):
    trial = read(tmp_path, csv(FIRST) + between + csv(second), group="year")
    assert_same(trial, BOTH, group="year")
    assert f"48 plots, 2 headers, {int(bool(between.strip()))} left out" in repr(trial)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            csv(FIRST.drop(columns="mass")) + csv(SECOND),
            'line 1 starts a table with no column "mass"',
        ),
        (
            csv(FIRST) + csv(SECOND.rename(columns={"mass": "g"})),
            'line 26 starts a table with no column "mass"',
        ),
        (csv(FIRST).partition("\n")[2] + csv(SECOND), "line 1 looks like a plot, but is above"),
    ],
    ids=["first lacks a column", "second renames one", "first has no header"],
)
def test_tables_that_cannot_be_joined_are_refused(tmp_path, content, message):
    with pytest.raises(sagm.InputError, match=message):
        read(tmp_path, content, group="year")


def test_titles_and_a_summary_table_are_noted(tmp_path):
    trial = read(tmp_path, "Trial,North\nSown,2024\n\n" + csv(FIRST) + "\ncrop,height\noat,90\n")
    assert_same(trial, FIRST)
    assert "titles: line 1 and 2" in said(trial) and "another table: line 30 and 31" in said(trial)


def summary(frame, by, figure, **labels):
    grouped = frame.groupby(by, as_index=False) if by else frame.groupby(lambda _: 0)
    return grouped[["height", "mass"]].agg(figure).round(2).assign(**labels)


LETTERED = pots().assign(pot=lambda d: [f"P{n}" for n in d["pot"]])
TOTALS = {
    "by crop": (pots(), POTS, summary(pots(), "crop", "sum", pot="Total")),
    "among named pots": (LETTERED, POTS, summary(LETTERED, "crop", "mean", pot="Gemiddelde")),
    "as a crop at each plot": (field(), OPTIONS, field().assign(crop="total")),
    "as one more plant": (
        field().assign(plant=1),
        OPTIONS | {"average": True},
        field(seed=1).assign(plant="mean"),
    ),
    "with no position": (field(), OPTIONS, summary(field(), "crop", "mean", row="Grand mean")),
    "with their sd": (
        field(),
        OPTIONS,
        pd.concat([summary(field(), None, f, crop=f) for f in ("mean", "std", "max")]),
    ),
}


@pytest.mark.parametrize("kind", TOTALS)
def test_totals_are_never_plots(tmp_path, kind):
    plots, options, totals = TOTALS[kind]
    whole = pd.concat([plots, totals], ignore_index=True)
    for trial in (read(tmp_path, whole, options), sagm.read_trial(whole, **options)):
        assert_same(trial, plots, options)
        assert "Left out as totals or means" in said(trial)


@pytest.mark.parametrize(
    "totals",
    [
        summary(pots(), "pot", "mean", crop="Mean"),
        summary(pots(), "pot", "sum", crop="oat", note="sum"),
        summary(pots(), "pot", "mean", crop="Keskiarvo"),
        summary(pots(), "crop", "mean", pot="Keskiarvo"),
        summary(pots(), None, "max", crop="Max"),
    ],
    ids=["as a crop", "by a remark", "a foreign crop", "a foreign pot", "a name with no pot"],
)
def test_a_row_in_doubt_stops_the_read(tmp_path, totals):
    whole = pd.concat([pots().assign(plant=range(16)), totals], ignore_index=True)
    with pytest.raises(sagm.InputError, match=r"line 18: this may be a total.*remove the row"):
        read(tmp_path, whole, POTS)


def test_a_remark_marks_no_summary_on_a_sole_plot_outside_the_blocks():
    systems = {"system": ["oat+pea"] * 4 + ["oat", "pea"], "block": [1, 2, 3, 4, None, None]}
    yields = {"oat": [3, 3.1, 2.8, 3.3, 5, None], "pea": [1, 1.2, 0.9, 1.1, None, 2]}
    plots = pd.DataFrame(systems | yields | {"remark": [*[None] * 5, "near total loss"]})
    trial = sagm.read_trial(plots, {"oat": "oat", "pea": "pea"}, group="block", system="system")
    assert len(trial.X) == 10 and "Left out" not in said(trial)


SHARING = pd.concat([field().assign(crop="oat"), field(seed=1).assign(crop="pea")])


@pytest.mark.parametrize("name", ["Max", "Total removal", "media", "SD", "N"])
@pytest.mark.parametrize(
    ("plots", "options"), [(field(), OPTIONS), (pots(), POTS), (SHARING, OPTIONS)]
)
def test_a_crop_or_a_remark_may_have_such_a_name(tmp_path, name, plots, options):
    named = plots.replace({"crop": {"pea": name}}).assign(remark=[name, *[""] * (len(plots) - 1)])
    trial = read(tmp_path, named, options)
    assert len(trial.X) == len(plots) and name in trial.categories


@pytest.mark.parametrize("name", ["Total", "average"])
def test_even_a_plain_word_is_a_plot_at_its_own_position(tmp_path, name):
    trial = read(tmp_path, field().replace({"crop": {"pea": name}}))
    assert len(trial.X) == 24 and f'"{name}" in column "crop" could mark a summary' in said(trial)


@pytest.mark.parametrize(("plots", "options"), [(pots(), POTS), (SHARING, OPTIONS)])
def test_a_check_whose_values_are_the_others_mean_is_a_plot(tmp_path, plots, options):
    plots = plots.reset_index(drop=True)
    plots["variety"] = plots["crop"] + (plots.index // 2 % 3).astype(str)
    plots.loc[len(plots) - 1, ["height", "mass"]] = plots[["height", "mass"]][:-1].mean().round(2)
    plots.loc[len(plots) - 1, "variety"] = "Check"
    trial = read(tmp_path, plots, options, variety="variety")
    assert len(trial.X) == len(plots) and "Left out" not in said(trial)


@pytest.mark.parametrize(
    "remark",
    ["wet\n\n", "a, b, c, d, e, f\ng, h", 'so\n# "big', "x" * 200_000, "=1/0", "#REF!", "a\0b"],
    ids=lambda remark: repr(remark[:12]),
)
def test_valid_csv_is_read_whatever_an_unused_column_holds(tmp_path, remark):
    for at in (0, 5):
        plots = field()
        plots.insert(at, "remark", ["", "", remark, *[""] * 21])
        assert_same(read(tmp_path, plots), field())


def test_plots_between_two_stray_quote_marks_are_noted(tmp_path):
    lines = csv(field().assign(remark="")).splitlines()
    lines[3], lines[6] = lines[3] + '"wet', lines[6] + '5"'
    assert "quoted cell that starts on line 4: line 5 to 7" in said(
        read(tmp_path, "\n".join(lines))
    )
    lines[6] += " tall"
    with pytest.raises(sagm.InputError, match="line 4: a quote mark is not closed"):
        read(tmp_path, "\n".join(lines))


def noted_lines(trial):
    found = set()
    for note in trial.notes:
        if note.startswith("Left out"):
            for first, last in re.findall(
                r"(\d+)(?: to (\d+))?", re.split(r": line | \(", note)[1]
            ):
                found |= set(range(int(first), int(last or first) + 1))
    return found


@pytest.mark.parametrize("seed", range(150))
def test_no_plot_vanishes_without_a_note(tmp_path, seed):
    """Each plot has a height of its own, by which it is traced."""
    rng = np.random.default_rng(seed)
    lines = []
    for year in range(rng.integers(1, 4)):
        plots = field(2, 4).assign(year=year, height=1000.5 + 10 * year + np.arange(8), remark="")
        if rng.random() < 0.5:
            plots = plots.assign(extra=1).iloc[:, rng.permutation(8)]
        if rng.random() < 0.1:
            plots = plots.drop(columns=rng.choice(["mass", "crop", "remark"]))
        lines += csv(plots).splitlines()[int(rng.random() < 0.1) :]
    for _ in range(rng.integers(0, 4)):
        at = rng.integers(len(lines))
        edits = ["\n", "Block two\n", "# a remark\n", "# ", "// ", ",,,,,,\n", '"', ","]
        lines[at] = rng.choice(edits) + lines[at]
    content = "\n".join(lines)
    try:
        trial = read(tmp_path, content, group="year", missing=str(rng.choice(["error", "drop"])))
    except sagm.InputError as error:
        assert "plots.csv" in str(error)
        return
    for number, line in enumerate(content.splitlines(), start=1):
        for height in re.findall(r"10\d\d\.5", line):
            assert float(height) in trial.X or number in noted_lines(trial)


def test_drop_leaves_out_fillers_and_plots_with_no_position(tmp_path):
    empty = [[1, 7, None], [1, 1, "oat"], [2, 7, "guard"], ["edge", 1, "oat"]]
    rows = [[*row, None, None] for row in empty] + [[None, 3, "pea", 90, 5]]
    extra = pd.DataFrame(rows, columns=field().columns)
    whole = pd.concat([extra, field()], ignore_index=True)
    trial = read(tmp_path, whole, missing="drop")
    assert_same(trial, field())
    assert "no traits: line 2 to 5" in said(trial) and "no position: line 6" in said(trial)
    with pytest.raises(sagm.InputError, match="--missing drop"):
        read(tmp_path, whole.drop(index=3))
    sagm.export(tmp_path / "plots.csv", tmp_path / "out", **OPTIONS, missing="drop", soil="none")
    assert (tmp_path / "out" / "data.json").exists()


def test_a_plot_that_lacks_only_its_traits_keeps_its_place(tmp_path):
    plots = field()
    plots.loc[3, ["height", "mass"]] = np.nan
    assert len(read(tmp_path, plots, missing="drop").X) == 24


def test_too_many_rows_are_refused_before_their_cells_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PLOTS", 24)
    assert len(read(tmp_path, "A title\n" + csv(field())).X) == 24
    large = field(5, 5).assign(mass="no number")
    large.to_excel(tmp_path / "plots.xlsx", index=False)
    (tmp_path / "plots.csv").write_text(csv(large))
    for source in (large, tmp_path / "plots.xlsx", tmp_path / "plots.csv"):
        with pytest.raises(sagm.InputError, match="more than 24 rows"):
            sagm.read_trial(source, **OPTIONS)


def test_lines_that_are_wholly_in_quotes(tmp_path):
    plots = field().assign(remark='wet, "very"')
    content = "".join('"' + line.replace('"', '""') + '"\n' for line in csv(plots).splitlines())
    trial = read(tmp_path, content)
    assert_same(trial, field())
    assert "Each whole line is in quote marks" in said(trial)


def test_numbered_plots_are_no_comments_and_fences_are(tmp_path):
    plots = field()
    plots.insert(0, "plot", [f"# {at}" for at in range(1, 25)])
    trial = read(tmp_path, f"```csv\n{csv(plots)}# sown, late, by, hand, in, May\n```\n")
    assert_same(trial, field())
    assert "comments: line 1, 27 and 28" in said(trial)


def test_a_footer_is_skipped_or_quoted(tmp_path):
    plots = field()
    plots.insert(0, "plot", range(1, 25))
    trial = read(tmp_path, csv(plots) + "CV (%),,,,4.2,11.0\nLSD (P=0.05),,,,7.1,1.2\n")
    assert_same(trial, field())
    assert "totals or means: line 26 and 27" in said(trial)
    with pytest.raises(sagm.InputError, match=r'line 26.*The row holds "GD 5%", "7.1" and "1.2"'):
        read(tmp_path, csv(plots) + "GD 5%,,,,7.1,1.2\n")


@pytest.mark.parametrize("word", ["media", "Total removal", "Mean Creek"])
def test_a_word_alone_drops_no_row(tmp_path, word):
    plots = pots().assign(pot=np.repeat(["alta", word, "baja", "nula"], 4))
    trial = read(tmp_path, plots, POTS)
    assert len(trial.X) == 16 and f'"{word}" in column "pot" could mark a summary' in said(trial)
