"""From a table's columns to their likely roles, and to the questions that are left."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sagm.errors import InputError, listing
from sagm.field.book import book_roles
from sagm.field.files.shapes import TRAIT_COLUMN, VALUE_COLUMN
from sagm.field.guess.column import NUMBER, Column, distinct
from sagm.field.guess.places import BLOCK, GROUP, SEASON, Places, positions, pots
from sagm.field.guess.shared import Shared, shared_plots
from sagm.field.text import header_key
from sagm.field.varieties import VARIETY_NAME

_CROP = r"^(crop|species|category|cultivo|gewas|culture|kultur)\b"
_VARIETY = rf"{VARIETY_NAME.pattern}|\b(hybrid|designation|focal|cv|gen)\b"
_TREATMENT = r"^(treat|trt|nitro|fertili|fung|spray|irrig|tillage|dose)|^(n|n rate|density)$"
_SYSTEM = r"\b(system|stand|mixture|sown)$"
_PLOT = r"^(plot|unit|plant|tree)( (id|no|nr|number))?$|^id$"
_SETTING = r"\b(elev\w*|altitude|date|edge)\b"
_HARVEST = r"yield|mass|weight|harvest|opbrengst|ertrag|rend|^gy\b"
_HEIGHT = r"height|^ph\b"
_MAP_HEADING = re.compile(r"(col(umn)?|range|row|bed|[cxv])? ?(\d+)|([a-z])")
_MOST_TRAITS, _MOST_LEVELS = 6, 12


class Question(NamedTuple):
    """`option` is the argument that it is about."""

    text: str
    option: str


class Guess(NamedTuple):
    """`roles` are arguments of `read_trial`."""

    roles: dict[str, Any]
    questions: list[Question]


def guessed(file: str, cells: dict[str, list[str]]) -> Guess:
    _check_is_table(file, cells)
    if roles := book_roles(cells):
        blank = Question("No trait of this field book is filled in yet. Which are they?", "traits")
        return Guess(roles, [] if roles["traits"] else [blank])
    return _Guesser([Column(name, column) for name, column in cells.items()]).guess()


def _check_is_table(file: str, cells: dict[str, list[str]]) -> None:
    if len(cells) == 1:
        raise InputError(
            f"{file} has only one column. A trial needs a column for each trait, and some that say "
            "where each plot is. Save it with commas, semicolons or tabs between those.",
            place=file,
        )
    headings = [_MAP_HEADING.fullmatch(Column(name, []).words) for name in list(cells)[1:]]
    places = [int(one[3] or ord(one[4])) for one in headings if one]
    if len(places) == len(headings) > 3 and places == list(range(places[0], places[-1] + 1)):
        raise InputError(
            f"{file} is a map of the field, with a cell for each plot. sagm needs a row for each "
            "plot, with columns for its row, its column and its traits. Unpivot it, as with "
            "pivot_longer in R or Power Query in Excel.",
            place=file,
        )


class _Guesser:
    """Each step takes its columns out of `left`."""

    def __init__(self, columns: list[Column]) -> None:
        self.left = [one for one in columns if len(one.levels) > 1]
        self.roles: dict[str, Any] = {}
        self.questions: list[Question] = []

    def _take(self, columns: Sequence[Column | None]) -> list[str]:
        self.left = [one for one in self.left if one not in columns]
        return [one.name for one in columns if one]

    def _ask(self, text: str, option: str) -> None:
        self.questions.append(Question(text, option))

    def _labelled(self, pattern: str) -> list[Column]:
        """Those whose heading says so, and whose values may be labels. Text comes first."""
        found = [one for one in self.left if one.says(pattern) and one.may_be_labels]
        return sorted(found, key=lambda one: one.numbers is None, reverse=True)

    def guess(self) -> Guess:
        long = self._long()
        crops = [c for c in self._labelled(_CROP) if c.numbers is None or len(c.levels) < 5]
        # Beside a column of crops, one with labels such as "rye+vetch" says what was sown.
        mixes = [one for one in crops if any("+" in level for level in one.levels)]
        mixes = mixes if len(mixes) < len(crops) else []
        self._take(mixes)
        crops = [one for one in crops if one not in mixes]
        varieties = self._varieties()
        treatments = [
            one for one in self.left if one.says(_TREATMENT) and len(one.levels) <= _MOST_LEVELS
        ]
        named = [*crops, *varieties, *treatments, *self._labelled(f"{GROUP}|{SEASON}")]
        places = positions(self.left, named) if self.left else None
        self._take([*crops, *varieties, *treatments, *(places.columns if places else ())])
        apart = places.columns[len(places.axes) :] if places else []
        if apart and crops and distinct([*apart, crops[0]]) == distinct(apart):
            crops = []  # Each season or site has one crop, so no two crops are neighbours.
        traits = self._traits()
        texts = [one for one in (*self.left, *varieties) if one.numbers is None]
        shared = None if crops or long else shared_plots(traits, varieties, texts)
        if mixes or shared or (crops and not places):  # In strips, positions show what was sown.
            systems = mixes or [one for one in self._labelled(_SYSTEM) if one.numbers is None]
            self.roles["system"] = next(iter(self._take(systems[:1])), None)
        if shared:
            self._share(shared)
        else:
            self._take(traits)
            if not places and not self.roles.get("system"):
                places = pots(self.left, named)
            self._take(places.columns if places else ())
            self._crops(crops, varieties, treatments)
            self.roles["traits"] = long or _in_order(traits)
        self._treat(treatments)
        self._place(places, bool(shared or self.roles.get("system")))
        if not self.roles["traits"]:
            self._ask("No column holds measurements that vary. Which are the traits?", "traits")
        return Guess({role: value for role, value in self.roles.items() if value}, self.questions)

    def _long(self) -> list[str]:
        """The traits' names, if there is a row for each plot and trait."""
        naming, holding = (
            next((one for one in self.left if pattern.fullmatch(header_key(one.name))), None)
            for pattern in (TRAIT_COLUMN, VALUE_COLUMN)
        )
        if not naming or not holding:
            return []
        self.roles["long"] = self._take([naming, holding])
        return naming.levels[:_MOST_TRAITS]

    def _varieties(self) -> list[Column]:
        """A column that only numbers another, or sorts it into types, is none."""
        found = [one for one in self.left if one.says(_VARIETY) and not one.says(r"\btype\b")]
        texts = [one for one in found if one.numbers is None]
        numbered = [
            one
            for one in found
            if one.is_whole and (one.is_numbering or one.says(rf"^\w+$|{NUMBER}"))
        ]
        self._take([one for one in numbered if texts])
        return texts or numbered[:1]

    def _traits(self) -> list[Column]:
        """Numbers that are no numbering. A few distinct values count only if nothing else does."""
        found = [
            one
            for one in self.left
            if one.numbers is not None
            and not one.is_numbering
            and not one.says(_SETTING)
            and not (one.may_be_labels and one.says(f"{GROUP}|{SEASON}|{_PLOT}"))
        ]
        found = [one for one in found if len(one.levels) > 4 + 2 * one.is_whole] or found
        fullest = max(((one.codes >= 0).sum() for one in found), default=0)
        return [one for one in found if 3 * (one.codes >= 0).sum() > fullest]

    def _share(self, shared: Shared) -> None:
        size = min(map(len, shared.traits.values()))
        self.roles["traits"] = {c: _in_order(own)[-size:] for c, own in shared.traits.items()}
        self.roles["variety"] = {crop: one.name for crop, one in shared.varieties.items()}
        self._take(
            [*shared.varieties.values(), *(t for own in shared.traits.values() for t in own)]
        )
        if shared.by_zeros:
            self.roles["na"] = ["0"]
            self._ask(
                "Two crops seem to share the plots. Does a 0 mean that one was not sown?", "na"
            )

    def _crops(self, crops: list[Column], varieties: list[Column], treated: list[Column]) -> None:
        crop, variety = next(iter(crops), None), next(iter(varieties), None)
        texts = [
            one for one in self.left if one.numbers is None and not one.says(f"{GROUP}|{SEASON}")
        ]
        free = [one for one in texts if distinct([*treated, one]) > distinct(treated)]
        filled = [one for one in free if (one.codes >= 0).mean() > 0.9]
        if variety and not crop and len(variety.levels) == 2:
            crop, variety = variety, None
        elif not crop and not variety:
            repeated = [one for one in filled if 2 * len(one.levels) <= len(one.cells)]
            crop = next((one for one in repeated if len(one.levels) == 2), None)
            variety = None if crop else next((one for one in repeated if len(one.levels) > 4), None)
            for one, what, option in (
                (crop, "crops", "category"),
                (variety, "varieties", "variety"),
            ):
                if one:
                    self._ask(
                        f'Does "{one.name}" hold the {what} ({listing(one.levels, 3)})?', option
                    )
        self.roles |= {"category": crop and crop.name, "variety": variety and variety.name}

    def _treat(self, treatments: list[Column]) -> None:
        """One that the earlier ones determine adds nothing."""
        kept: list[Column] = []
        for one in treatments:
            kept += [one] * (distinct([*kept, one]) > distinct(kept))
        self.roles["treatment"] = [one.name for one in kept]

    def _place(self, places: Places | None, shared: bool) -> None:
        if not places and not shared:
            self._ask(
                "No columns seem to say where the plots are. Which do, or which is the pot?", "row"
            )
        places = places or Places({}, None, [])
        blocks = [one for one in self._labelled(BLOCK)[:1] if (one.codes >= 0).all()]
        # Blocks cut the links between plots, so they are used only where the design needs them.
        needs_blocks = shared or (self.roles["treatment"] and places.axes)
        groups = places.groups + (blocks if needs_blocks else [])
        self.roles |= {axis: one.name for axis, one in places.axes.items()}
        self.roles |= {"group": [one.name for one in groups]}
        self.roles["season"] = places.season and places.season.name
        self.roles["neighbours"] = "knn:4" if places.is_scattered else None
        ids = [one for one in self.left if one.says(_PLOT) and len(one.levels) == len(one.cells)]
        self.roles["id"] = ids[0].name if ids else None
        names = listing(f'"{one.name}"' for one in places.groups or places.axes.values())
        if places.is_sure:
            return
        if not places.axes:
            self._ask(f"Are plants with the same {names} neighbours in one pot?", "group")
        elif places.groups:
            self._ask(
                f"The positions start again in {names}. Are those sites, and not years?", "group"
            )
        else:
            self._ask(f"Do {names} give each plot's place in the field?", "row")


def _in_order(traits: Sequence[Column]) -> list[str]:
    """The file's order, but with heights first and the harvest last.

    One that the later ones determine, as a part of their sum, is left out.
    """
    kept: list[Column] = []
    for one in sorted(traits, key=lambda one: one.says(_HARVEST) - one.says(_HEIGHT))[::-1]:
        values = np.column_stack([np.asarray(other.numbers) for other in (one, *kept)])
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) > 2 * values.shape[1] and (spread := values.std(axis=0)).all():
            sizes = np.linalg.svd((values - values.mean(axis=0)) / spread, compute_uv=False)
            if sizes[-1] < 1e-7 * sizes[0]:
                continue
        kept.insert(0, one)
    return [one.name for one in kept[-_MOST_TRAITS:]]
