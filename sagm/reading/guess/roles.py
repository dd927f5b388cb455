"""From a table's columns to their likely roles, and to the questions that are left."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sagm.reading.book import SHARE
from sagm.reading.files.header import TRAIT_COLUMN, VALUE_COLUMN, stem
from sagm.reading.guess.book import book_roles
from sagm.reading.guess.column import NUMBER, Column, determine, distinct
from sagm.reading.guess.places import BLOCK, GROUP, POT, SITE, Places, positions, pots
from sagm.reading.guess.shared import shared_plots, varieties_of_crops
from sagm.reading.outcome import HEIGHT_NAME, YIELD_NAME
from sagm.reading.text import AMOUNT, SEASON, SUBSAMPLE, header_key, names_in_label
from sagm.reading.varieties import VARIETY_NAME
from sagm.runtime.errors import InputError, listing

_CROP = r"^(crop|species|category|cultivo|gewas|culture|kultur)\b"
_VARIETY = rf"{VARIETY_NAME.pattern}|\b(hybrid|designation|focal|cv|gen)\b"
_TREATMENT = r"^(treat|trt|nitro|fertili|fung|spray|irrig|tillage|dose)|^(n|n rate|density)\b"
_SYSTEM = r"\b(system|stand|mix|mixture|sown|sward|pattern)$"
_PLOT = r"^(plot|unit|tree)( (id|no|nr|number))?$|^id$"
_MAIN_PLOT, _CUT = r"^(main|whole) ?plot\b", r"^(cut|harvest|pick(ing)?)( (no|nr|number))?$"
_SETTING = r"\b(elev\w*|altitude|edge|lat(itude)?|lon(g|gitude)?)\b"
_NUMBERING = rf"^(row|line|pot|box|bag|tray|envelope|sheet|record|obs)( ?{NUMBER})?$"
_TOTAL = r"^(total|sum|ler)\b|\b(total|sum)$"
_MAP_HEADING = re.compile(r"(col(umn)?|range|row|bed|[cxv])? ?(\d+)|([a-z])")
_MOST_TRAITS, _MOST_LEVELS = 12, 30


class Question(NamedTuple):
    """`option` is the argument that it is about. An open one has no guess that "yes" confirms."""

    text: str
    option: str
    is_open: bool = False


class Guess(NamedTuple):
    """`roles` are arguments of `read_trial`. `left_out` are measurements that are no traits."""

    roles: dict[str, Any]
    questions: list[Question]
    left_out: tuple[str, ...] = ()


def guessed(file: str, cells: dict[str, list[str]]) -> Guess:
    columns = [Column(name, column) for name, column in cells.items()]
    _check_is_table(file, columns)
    if roles := book_roles(columns):
        blank = Question("This field book has no traits yet. Fill them in.", "traits", is_open=True)
        mixtures = Question(
            "The mixtures' shares differ. Which column labels them?", "treatment", is_open=True
        )
        has_shares = any(header_key(one.name) == SHARE and one.levels for one in columns)
        is_open = has_shares and not roles.keys() & {"share", "treatment"}
        return Guess(roles, [blank] * (not roles["traits"]) + [mixtures] * is_open)
    return _Guesser(columns).guess()


def _check_is_table(file: str, columns: list[Column]) -> None:
    if len(columns) == 1:
        raise InputError(
            f"{file} has only one column. A trial needs a column for each trait, and some that say "
            "where each plot is. Save it with commas, semicolons or tabs between those.",
            place=file,
        )
    headings = [_MAP_HEADING.fullmatch(one.words) for one in columns[1:]]
    places = [int(one[3] or ord(one[4])) for one in headings if one]
    if len(places) == len(headings) > 3 and places == list(range(places[0], places[-1] + 1)):
        raise InputError(
            f"{file} is a map of the field, with a cell for each plot. sagm needs a row for each "
            "plot, with columns for its row, its column and its traits. Unpivot it, as with "
            "pivot_longer in R or Power Query in Excel.",
            place=file,
        )


class _Guesser:
    """Each step takes its columns out of `left`. Those that it gives a role are `used`."""

    def __init__(self, columns: list[Column]) -> None:
        self.left = [one for one in columns if len(one.levels) > 1 and not one.is_aside]
        self.used: dict[str, list[Column]] = {}
        self.roles: dict[str, Any] = {}
        self.questions: list[Question] = []

    def _take(self, columns: Sequence[Column]) -> list[Column]:
        self.left = [one for one in self.left if one not in columns]
        return list(columns)

    def _give(self, role: str, columns: Sequence[Column]) -> None:
        self.used[role] = self._take(columns)
        names = [one.name for one in columns]
        is_list = role in ("group", "treatment", "random", "long")
        self.roles[role] = names if is_list else next(iter(names), None)

    def _of(self, *roles: str) -> list[Column]:
        return [one for role in roles for one in self.used.get(role, ())]

    def _ask(self, text: str, option: str, is_open: bool = False) -> None:
        self.questions.append(Question(text, option, is_open))

    def _labelled(self, pattern: str) -> list[Column]:
        """Those whose heading says so, and whose values may be labels. Text comes first."""
        found = [one for one in self.left if one.says(pattern) and one.may_be_labels]
        return sorted(found, key=lambda one: one.numbers is None, reverse=True)

    def guess(self) -> Guess:
        self._long()
        self._give("cuts", self._labelled(_CUT)[:1])
        self._give("random", self._labelled(_MAIN_PLOT)[:1])
        samples = self._take([c for c in self._labelled(SUBSAMPLE.pattern) if len(c.levels) < 30])
        systems = self._sown()
        varieties = self._varieties()
        named = self._labelled(f"{GROUP}|{SEASON.pattern}")
        is_labelled = bool(systems or self._of("treatment"))
        places = positions(self.left, named, self._labelled(SITE), not is_labelled)
        self._take(places.columns if places else ())
        apart, crops = places.columns[len(places.axes) :] if places else [], self._of("category")
        if apart and crops and determine(apart, crops[0]):
            self._give("category", [])  # Each season or site has one crop, so none are neighbours.
        measured = self._take(self._measured())
        texts = [one for one in self.left if one.numbers is None]
        traits = self._traits(measured, varieties, [*systems, *self._of("treatment"), *texts])
        # In strips, the positions show what was sown.
        self._give("system", systems[:1] * (not places or self._is_shared(places)))
        self._place(places, named, samples)
        self._ask_of_the_rest()
        roles = {role: value for role, value in self.roles.items() if value}
        return Guess(roles, self.questions, tuple(c.name for c in measured if c not in traits))

    def _long(self) -> None:
        """The columns of traits and of values, if there is a row for each plot and trait."""
        found = [
            [one for one in self.left if pattern.fullmatch(header_key(one.name))][:1]
            for pattern in (TRAIT_COLUMN, VALUE_COLUMN)
        ]
        self._give("long", found[0] + found[1] if all(found) else [])

    def _sown(self) -> list[Column]:
        """The crop and the treatments. It returns the labels such as "rye+vetch"."""
        rates = [one for one in self.left if one.is_factor and len(one.levels) <= _MOST_LEVELS]
        treatments: list[Column] = []
        for one in self._take([one for one in rates if one.says(_TREATMENT)]):
            treatments += [one] * (not determine(treatments, one))
        self._give("treatment", treatments)
        texts = [one for one in self.left if one.numbers is None and not one.says(_VARIETY)]
        joins = [one for one in texts if any(re.search(r"\w ?[+&] ?\w", at) for at in one.levels)]
        joins = [one for one in joins if one.is_factor]
        systems = self._take(joins + [one for one in texts if one.says(_SYSTEM)])
        crops = [one for one in self._labelled(_CROP) if one.numbers is None or len(one.levels) < 5]
        self._give("category", crops[:1])
        return sorted(systems, key=lambda one: -len(one.levels))

    def _varieties(self) -> list[Column]:
        """A column that only numbers another, or sorts it into types, is none."""
        found = [one for one in self.left if one.says(_VARIETY) and not one.says(r"\btype\b")]
        texts = [one for one in found if one.numbers is None]
        numbered = [
            one
            for one in found
            if one.is_whole and (one.is_numbering or one.says(rf"^\w+$|{NUMBER}"))
        ]
        self._take(texts + numbered)
        return texts or numbered[:1]

    def _measured(self) -> list[Column]:
        """Numbers that describe no plot's place, and that the design did not set."""
        sites, blocks = self._labelled(SITE), self._labelled(BLOCK)
        return [
            one
            for one in self.left
            if one.numbers is not None
            and not (one.is_numbering and not one.says(AMOUNT.pattern))
            and not one.says(f"{_SETTING}|{_NUMBERING}|{_PLOT}")
            and not (one.may_be_labels and one.says(f"{GROUP}|{SEASON.pattern}|{POT}"))
            and not (sites and determine(sites, one))
            and not _is_set(one, blocks)
        ]

    def _traits(
        self, measured: list[Column], varieties: list[Column], labels: list[Column]
    ) -> list[Column]:
        """Choose the traits, which it returns, and the varieties of the crops that have them."""
        if self._of("long"):
            self.roles["traits"] = self._of("long")[0].levels[:_MOST_TRAITS]
            self._crops(varieties)
            return []
        stems = [stem(one.name) for one in measured]
        # Columns that differ only by a number are the subsamples of one trait.
        names = {
            c: s if stems.count(s) > 1 else c.name for c, s in zip(measured, stems, strict=True)
        }
        self.roles["average"] = len(set(names.values())) < len(names)
        for name in dict.fromkeys(name for name in names.values() if stems.count(name) > 1):
            means = [np.nanmean(np.asarray(c.numbers)) for c in measured if names[c] == name]
            if min(means) < 0.8 * max(means):
                self._ask(f'Are the columns of "{name}" subsamples of one trait?', "average")
        parts = [one for one in measured if not one.says(_TOTAL)]
        sides = {} if self._of("category") else shared_plots(parts, labels + varieties)
        if not sides:
            fullest = max(((one.codes >= 0).sum() for one in measured), default=0)
            kept = _in_order([one for one in measured if 3 * (one.codes >= 0).sum() > fullest])
            self.roles["traits"] = list(dict.fromkeys(names[one] for one in kept))
            self._crops(varieties)
            return kept
        whole = [one for one in parts if not any(one in own for own in sides.values())]
        whole = [one for one in whole if not one.says(YIELD_NAME.pattern)]
        self.roles["traits"] = {
            crop: list(dict.fromkeys(names[one] for one in (*_in_order(own), *whole)))
            for crop, own in sides.items()
        }
        if len(varieties) == 1 and varieties[0].says("^entry") and not self._of("treatment"):
            self._give("treatment", [varieties.pop()])  # Each entry is a whole plot's.
        # A column that is headed by a crop's name may hold its varieties.
        varieties += [c for c in self.left if c.numbers is None and c.words in sides]
        own = varieties_of_crops(sides, varieties)
        self.used["variety"] = self._take(list(own.values()))
        self.roles["variety"] = {crop: one.name for crop, one in own.items()}
        if not self._of("treatment") and not any(one.says(_SYSTEM) for one in labels):
            said = [c for c in self.left if len(names_in_label(" ".join(c.levels[:99]), sides)) > 1]
            self._give("treatment", said[:1])
        return [one for own in sides.values() for one in own] + whole

    def _crops(self, varieties: list[Column]) -> None:
        """The columns of crops and of varieties, in a table whose rows each have one crop."""
        varieties = [one for one in varieties if not determine(self._of("category"), one)]
        self._give("variety", varieties[:1])
        for other in (one for one in varieties[1:] if not determine(varieties[:1], one)):
            self._ask(
                f'Is each plot a blend of "{varieties[0].name}" and "{other.name}"? sagm needs '
                "each variety's own yield for that. To compare the blends' totals, name a column "
                "that labels each blend as the treatment.",
                "variety",
                is_open=True,
            )
        if varieties and not self._of("category") and len(varieties[0].levels) == 2:
            self._give("category", varieties[:1])
            self._give("variety", [])
        if self._of("category", "variety"):
            return
        texts = [c for c in self.left if c.numbers is None and not c.says(f"{GROUP}|{POT}")]
        free = [c for c in texts if c.is_factor and not determine(self._of("treatment"), c)]
        pair = [one for one in free if len(one.levels) == 2]
        for one in (pair or [one for one in free if len(one.levels) > 4])[:1]:
            self._give(option := "category" if pair else "variety", [one])
            what = "crops" if pair else "varieties"
            self._ask(f'Does "{one.name}" hold the {what} ({listing(one.levels, 3)})?', option)

    def _is_shared(self, places: Places) -> bool:
        """Whether a place may hold several crops."""
        crops = self._of("category")
        return not crops or distinct(places.columns + crops) > 1.1 * distinct(places.columns)

    def _place(self, places: Places | None, named: list[Column], samples: list[Column]) -> None:
        """The positions, groups, season and ids. With no positions, pots are looked for."""
        crops, is_wide = self._of("category"), isinstance(self.roles["traits"], dict)
        ids = sorted((c for c in self.left if c.says(_PLOT)), key=lambda one: -len(one.levels))
        blocks = self._labelled(BLOCK)
        sown = self._of("system", "treatment")
        plots = [one for one in ids if one.says("plot")][:1]
        has_plots = is_wide or sown or (plots and crops and not determine(blocks + plots, crops[0]))
        if not places and crops and not (has_plots or ids) and self._shares_a_variety(blocks):
            self._give("treatment", sown := self._of("variety"))
            self._give("variety", [])
        has_plots = has_plots or sown or (blocks and self._of("variety") and not crops)
        if not places and (not has_plots or self._labelled(POT)):
            places = pots(self.left, named)
        is_placed, places = bool(places), places or Places({}, None, [])
        self._take(places.columns)
        if not is_placed and not has_plots:
            self._ask(
                "No columns seem to say where the plots are. Which do, or which is the pot?",
                "row",
                is_open=True,
            )
        groups, season = list(places.groups), [*filter(None, [places.season])]
        # Blocks cut the links between plots, so they are used only where the design needs them.
        if not is_placed or (
            places.axes and (sown or is_wide or (crops and self._is_shared(places)))
        ):
            years = self._labelled(SEASON.pattern)[:1]
            for one in [
                *self._labelled(SITE),
                *years,
                *sorted(blocks, key=lambda c: len(c.levels)),
            ]:
                groups += [one] * (not determine(groups + season, one))
            rest = [one for one in groups if one not in years]
            if years and ids and distinct(groups + ids[:1]) > 1.5 * distinct(rest + ids[:1]):
                is_same_land = all(determine(rest + ids[:1], one) for one in sown)
                groups, season = (rest, years) if is_same_land else (groups, season)
        for axis, one in places.axes.items():
            self._give(axis, [one])
        self._give("group", groups)
        self._give("season", season)
        self.roles["neighbours"] = "knn:4" if places.is_scattered else None
        self._plots(ids[:1], samples * (not is_placed or bool(places.axes)))
        names = listing(f'"{one.name}"' for one in places.groups or places.axes.values())
        if not places.is_sure and not places.axes:
            self._ask(f"Are plants with the same {names} neighbours in one pot?", "group")
        elif not places.is_sure and places.groups:
            self._ask(f"Positions start again in {names}. Are those sites, and not years?", "group")
        elif not places.is_sure:
            self._ask(f"Do {names} give each plot's place in the field?", "row")

    def _shares_a_variety(self, blocks: list[Column]) -> bool:
        """Whether each plot's rows all have one crop's variety, which then labels the plot."""
        keys, (crop,) = blocks + self._of("variety"), self._of("category")
        rows = len(crop.cells)
        return len(keys) > len(blocks) > 0 and distinct([*keys, crop]) == rows >= 1.5 * distinct(
            keys
        )

    def _plots(self, ids: list[Column], samples: list[Column]) -> None:
        """An id must mark one place and one label. Rows that a plot repeats are its subsamples."""
        within, labels = self._of("group", "season"), self._of("row", "col", "system", "treatment")
        self._give("id", ids * all(determine(within + ids, one) for one in labels))
        keys = within + (self._of("id") or labels) + self._of("category", "variety", "cuts")
        keys += self._of("long")[:1]
        if samples and keys and not determine(keys, samples[0]):
            self.roles["average"] = self.roles.get("average") or bool(labels or self._of("id"))

    def _ask_of_the_rest(self) -> None:
        """A column of labels that none of the others explains may be a treatment."""
        used = [one for role, own in self.used.items() for one in own if role != "id"]
        blocks = self._labelled(BLOCK)
        causes = [self._of("group", "season"), self._of("system", "treatment"), blocks]
        causes += [[one] for one in used if one.is_factor and one not in self._of("row", "col")]
        for one in self.left:
            is_open = one.is_factor and not one.says(f"{_NUMBERING}|{_PLOT}|{BLOCK}")
            is_open &= one.may_be_labels or len(one.levels) <= _MOST_LEVELS
            if is_open and not any(determine(known, one) for known in causes):
                self._ask(
                    f'What is "{one.name}" ({listing(one.levels, 3)})? If it was applied to the '
                    "plots, it is a treatment.",
                    "treatment",
                    is_open=True,
                )
        if not self.roles["traits"]:
            self._ask(
                "No column holds measurements that vary. Which are the traits?",
                "traits",
                is_open=True,
            )


def _is_set(column: Column, blocks: list[Column]) -> bool:
    """Whether its numbers are levels that the design repeats evenly, as a dose's are."""
    if not column.is_factor or not (column.is_whole or len(column.levels) < 7):
        return False
    counts = np.bincount(column.codes[column.codes >= 0])
    return column.is_balanced(blocks[0]) if blocks else not np.ptp(counts) and counts[0] > 2


def _in_order(traits: Sequence[Column]) -> list[Column]:
    """The file's order, but with heights first and the harvest last.

    One that the later ones determine, as a part of their sum, is left out.
    """

    def rank(one: Column) -> int:
        return (
            one.says(AMOUNT.pattern) + one.says(YIELD_NAME.pattern) - one.says(HEIGHT_NAME.pattern)
        )

    kept: list[Column] = []
    for one in sorted(traits, key=rank)[::-1]:
        values = np.column_stack([np.asarray(other.numbers) for other in (one, *kept)])
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) > 2 * values.shape[1] and (spread := values.std(axis=0)).all():
            sizes = np.linalg.svd((values - values.mean(axis=0)) / spread, compute_uv=False)
            if sizes[-1] < 1e-7 * sizes[0]:
                continue
        kept.insert(0, one)
    return kept[-_MOST_TRAITS:]
