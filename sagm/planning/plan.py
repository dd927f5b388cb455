"""`sagm.plan`, and the Plan that it returns."""

import bisect
import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sagm.api.batch import fit_many
from sagm.api.fitting import fit
from sagm.options.planned import PLAN, PlanArguments
from sagm.planning import questions, sowing, wording
from sagm.planning.design import checked_design
from sagm.planning.expected import Expected
from sagm.planning.noise import check_fraction, noise_of
from sagm.planning.power import Chance, chances
from sagm.planning.truth import Truth, harvested
from sagm.planning.workbook import as_workbook
from sagm.reading.book import SITE
from sagm.report.folder import csv_text, with_mark
from sagm.results.fit import Fit
from sagm.runtime.errors import InputError, check_choice, check_count
from sagm.runtime.files import PathLike
from sagm.runtime.machine import one_thread
from sagm.runtime.option import check_names, takes
from sagm.runtime.output import Output
from sagm.runtime.warning import warn

USUAL_BLOCKS, USUAL_POWER = 4, 0.8
_CURVE = (2, 3, 4, 6, 8, 12, 16, 24)  # blocks
FILES = "field-book.csv", "field-book.xlsx", "map.pdf", "power.csv", "power.svg", "plan.txt"


@takes(PlanArguments)
def plan(kind: str, **options: Any) -> "Plan":
    """Lay out a trial in randomised blocks, and say what it will be able to show.

    Args:
        kind: "strips" with sole plots; a "mixture" in shared plots or pots, with sole plots; or
            "varieties" of one crop.

    Returns:
        The `Plan`. Printing it gives the advice.

    Example:
        >>> sagm.plan("strips", crops=["maize", "bean"], power=0.8, cv=0.1).write("plan")
    """
    check_names(options, PLAN)
    asked = PlanArguments(kind, **options)
    design, blocks, power = checked_design(**vars(asked)), asked.blocks, asked.power
    most = sowing.most_blocks(design)
    noise = noise_of(asked.cv, asked.main_plot_cv, asked.like)
    truth = Truth(design, check_fraction("gain", asked.gain), noise)
    wanted = USUAL_POWER if power is None else check_fraction("power", power)
    if power is None:
        given = min(USUAL_BLOCKS, most) if blocks is None else blocks
        blocks = check_count("blocks", given, sowing.FEWEST_BLOCKS, most)
    elif blocks is not None:
        raise InputError("Give the number of blocks or the power, and not both.", option="power")
    truth = replace(truth, design=sowing.in_its_field(design, blocks or most))
    room = min(sowing.room_for(truth.design), most)
    if not (blocks := blocks or _enough(truth, wanted) or (room if design.field else None)):
        raise _out_of_reach(truth, wanted, most)
    return Plan(truth, min(blocks, room), wanted, is_turned=truth.design != design)


@lru_cache(maxsize=64)
def _chances(truth: Truth, blocks: int) -> dict[str, Chance]:
    with one_thread:
        return chances(Expected(truth, sowing.sown(truth.design, blocks)))


def _power(truth: Truth, blocks: int) -> float:
    """On the first question. A trial that is too small to be fitted has none."""
    try:
        return next(iter(_chances(truth, blocks).values())).power
    except InputError:
        return 0.0


def _enough(truth: Truth, wanted: float) -> int | None:
    """The fewest blocks that give this power. Small sizes are tried first, being quick."""
    fewest, most, power = (
        sowing.FEWEST_BLOCKS,
        sowing.most_blocks(truth.design),
        partial(_power, truth),
    )
    for blocks in [*(one for one in _CURVE if one < most), most]:
        if power(blocks) >= wanted:
            return fewest + bisect.bisect_left(range(fewest, blocks), wanted, key=power)
        fewest = blocks + 1
    return None


def _out_of_reach(truth: Truth, wanted: float, most: int) -> InputError:
    gains = (truth.gain * times for times in (1.5, 2, 3, 5, 8, 15) if truth.gain * times < 1)
    gain = next((g for g in gains if _power(replace(truth, gain=g), most) >= wanted), None)
    cure = f"They would be enough for a gain of {gain:.0%}." if gain else "Ask for less power."
    return InputError(
        f"With {most} blocks, which is the most, the chance of firmly showing {wording.aim(truth)} "
        f"is {wording.percent(_power(truth, most))}, and not {wanted:.0%}. {cure}",
        option="power",
    )


class Plan:
    """A trial that is yet to be sown, in so many `blocks` at each site. `sagm.plan` makes one."""

    def __init__(self, truth: Truth, blocks: int, wanted: float, is_turned: bool) -> None:
        self.blocks, self._truth, self._wanted, self._is_turned = blocks, truth, wanted, is_turned
        self._sown, self._most = sowing.sown(truth.design, blocks), sowing.most_blocks(truth.design)
        try:
            _chances(truth, blocks)
        except InputError as error:
            raise InputError(
                f"A trial of {blocks} such blocks could not be fitted. Plan more blocks, or a "
                f"simpler trial. The fit would say: {error.cause}.",
                option="blocks",
            ) from None

    @property
    def field_book(self) -> pd.DataFrame:
        """A row for each crop of each plot, in the order of walking, with blanks for the traits."""
        return sowing.field_book(self._truth.design, self._sown)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `sagm.fit` for the book, once it is filled in."""
        return sowing.roles(self._truth.design, self._sown)

    def power(self) -> pd.DataFrame:
        """For each `question`: the `effect` assumed, the `power`, and its 95% interval's `width`.

        Effects and widths are fractions of the yield, but those of a trait are in sds.
        """
        return self._table([self.blocks]).drop(columns="blocks")

    def curve(self) -> pd.DataFrame:
        """The same, for several numbers of `blocks`."""
        last = min(
            max(_enough(self._truth, self._wanted) or self._most, self.blocks, 8), self._most
        )
        return self._table(sorted({*(one for one in _CURVE if one < last), self.blocks, last}))

    def _table(self, sizes: list[int]) -> pd.DataFrame:
        rows = []
        for n in sizes:
            with contextlib.suppress(InputError):  # So few blocks could not be fitted.
                rows += [(n, name, *one) for name, one in _chances(self._truth, n).items()]
        return pd.DataFrame(rows, columns=["blocks", "question", *Chance._fields])

    @property
    def advice(self) -> str:
        """On the first question, and on what the field holds."""
        truth, blocks, wanted = self._truth, self.blocks, self._wanted
        said = wording.advice(truth, blocks, _power(truth, blocks), wanted, _enough(truth, wanted))
        if not truth.design.field:
            return said
        room = min(sowing.room_for(truth.design), self._most)
        more = _power(truth, room) if room > blocks else None
        return f"{wording.holds(truth.design, room, self._is_turned, more)} {said}"

    @property
    def unanswerable(self) -> list[str]:
        """The questions that this layout cannot answer at any size."""
        return list(questions.unanswerable(self._truth.design))

    def check(self, trials: int, **batch: Any) -> pd.DataFrame:
        """Grow that many trials as the plan assumes them, and fit each in full.

        Args:
            trials: 100 give each share to within about 10 points.
            batch: `workers`, `scheduler` and `progress`, as for `fit_many`.

        Returns:
            `power()`, with the share of the trials that `found` each answer, and the number of fits
            that were `ok`, and that `failed`. One that has not converged has found nothing.
        """
        count = check_count("check", trials, 1, 10_000)
        jobs = {str(at): partial(_tried, self._truth, self._sown, at) for at in range(count)}
        outcomes = fit_many(jobs, **batch).values()
        table = self.power()
        found = [
            [(one.result or {}).get(name, False) for name in table["question"]] for one in outcomes
        ]
        return table.assign(
            found=np.mean(found, axis=0),
            ok=sum(one.status == "ok" for one in outcomes),
            failed=sum(one.status == "failed" for one in outcomes),
        )

    def write(self, out: PathLike, *, overwrite: bool = False) -> list[str]:
        """Write the field book, the map, the powers and the advice to a folder.

        A book that has been filled in is never replaced, even with `overwrite`.

        Returns:
            A note for each file that had to take another name. Each is a warning too.
        """
        output = Output(Path(out).expanduser(), FILES, overwrite)
        with output.writing() as folder:
            for name in FILES:
                (folder / name).write_bytes(self.file(name))
        for note in output.notes:
            warn(note, stacklevel=2)
        return output.notes

    def file(self, name: str) -> bytes:
        """The contents of one of the files that `write` writes."""
        from sagm.planning import pictures

        check_choice("file", name, FILES)
        if name == "map.pdf":
            return pictures.as_pdf(page for site in self.maps() for page in site)
        if name == "power.svg":
            return pictures.power_curve(self.curve(), self.blocks)
        table = self.curve() if name == "power.csv" else self.field_book
        if name.endswith(".xlsx"):
            return as_workbook(table)
        return with_mark(f"{self}\n" if name == "plan.txt" else csv_text(table)).encode()

    def maps(self) -> list[Iterator[Any]]:
        """For each site, the pages of its map, as Matplotlib figures."""
        from sagm.planning.pictures import field_map

        design, rows = self._truth.design, self._sown.drop_duplicates(["plot", "crop"])
        if design.sites == 1:
            return [field_map(design, rows, "")]
        return [field_map(design, part, f", site {at}") for at, part in rows.groupby(SITE)]

    def map_images(self, most: int) -> list[list[bytes]]:
        """For each site, its first pages as SVG: at least one, and else `most` over all sites."""
        from sagm.report.style import for_a_page, svg

        with for_a_page():
            each = max(most // len(sites := self.maps()), 1)
            return [[svg(page) for page in itertools.islice(site, each)] for site in sites]

    def described(self) -> dict[str, Any]:
        """What printing it gives, part by part."""
        return {
            "title": wording.title(self._truth.design, self.blocks, self._sown),
            "advice": self.advice,
            "table": wording.table(self.power()),
            "assumed": list(wording.assumptions(self._truth)),
            "unanswerable": self.unanswerable,
        }

    def __repr__(self) -> str:
        said = self.described()
        widest = max(len(row[0]) for row in said["table"])
        table = (f"  {a:<{widest}}  {b:<23}  {c}".rstrip() for a, b, c in said["table"])
        parts = [f"{said['title']}\n{said['advice']}", "\n".join(table)]
        headings = {"assumed": "This assumes:", "unanswerable": "No number of blocks will show:"}
        parts += ["\n- ".join([words, *said[key]]) for key, words in headings.items() if said[key]]
        return "\n\n".join(parts)


def _tried(truth: Truth, sown: pd.DataFrame, number: int) -> dict[str, bool]:
    plots = truth.grown(harvested(sown), np.random.default_rng([truth.design.seed, number]))
    result = fit(plots, **sowing.roles(truth.design, sown), seed=number, parallel_chains=1)
    assert isinstance(result, Fit)
    return questions.answered(truth.design, result) | {"ok": result.diagnostics.ok}
