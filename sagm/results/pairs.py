"""The fits of each neighbouring pair of categories, as one result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import pandas as pd

from sagm.graph.verdicts.diagnostics import Diagnostics, together
from sagm.graph.verdicts.judge import Judge
from sagm.results.fit import Fit, with_harvest
from sagm.results.harvest import HarvestResult
from sagm.results.result import Result
from sagm.runtime.files import PathLike
from sagm.runtime.messages import Message

_MOST_ALIKE = 3
JOINT_HINT = "For one fit in which the pairs borrow from each other, use --joint (joint=True)."


class PairFits(Result, Mapping[tuple[str, str], Fit]):
    """One model of the harvest of all the crops, and a graph for each neighbouring pair.

    `fits["wheat", "bean"]` is that pair's Fit, in either order.

    `skipped` says why the data allow no graph of some pair, and `failed` why its sampling stopped.

    Example:
        >>> fits.findings().query("firm")
        >>> fits["wheat", "bean"].impacts()
    """

    def __init__(
        self,
        graphs: Sequence[Judge],
        harvest: HarvestResult,
        skipped: Sequence[str] = (),
        failed: Sequence[str] = (),
    ) -> None:
        self.harvest_part = harvest
        fits = with_harvest(graphs, harvest)
        fits = fits or [Fit(None, harvest, pair) for pair in self.design.trial.pairs]
        self._fits = {(fit.categories[0], fit.categories[1]): fit for fit in fits}
        self.skipped, self.failed = tuple(skipped), tuple(failed)
        self._pair_notes = {"skipped": self.skipped, "failed": self.failed}

    def __getitem__(self, pair: tuple[str, str]) -> Fit:
        for key, fit in self._fits.items():
            if pair in (key, key[::-1]):
                return fit
        raise KeyError(f"{pair!r} was not fitted. The pairs are: {list(self._fits)}")

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def graphs(self) -> dict[str, Judge]:
        fits = self._fits.items()
        return {" and ".join(pair): fit.graph_part for pair, fit in fits if fit.graph_part}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The worst figures of any model, every problem, and each kind of caution."""
        parts = [self.harvest_part and self.harvest_part.diagnostics]
        if self.graphs:
            worst = together([_named(one.diagnostics, pair) for pair, one in self.graphs.items()])
            failed = (Message("pair_failed", {"text": text}) for text in self.failed)
            skipped = (Message("pair_skipped", {"text": text}) for text in self.skipped)
            problems = *failed, *worst.problem_messages
            cautions = *skipped, *_gathered(worst.caution_messages, len(self))
            parts.append(replace(worst, problem_messages=problems, caution_messages=cautions))
        return together([one for one in parts if one])

    def effects(self, level: float = 0.5, by: str | None = None) -> pd.DataFrame:
        """Every pair's effects.

        Args:
            level, by: As for `Fit.effects`.

        Returns:
            The columns of `Fit.effects`, then `pair`.

        Example:
            >>> fits.effects(0.95).query("clear")
        """
        return self._stacked(lambda fit: fit.effects(level, by))

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Every pair's parameters.

        Args:
            level: As for `Fit.summary`.

        Returns:
            The columns of `Fit.summary`, indexed by pair and parameter.

        Example:
            >>> fits.summary().loc["bean and wheat"]
        """
        table = self._stacked(lambda fit: fit.summary(level).reset_index())
        return table.set_index(["pair", "parameter"])

    def _stacked(self, table: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        frames = [table(fit).assign(pair=f"{a} and {b}") for (a, b), fit in self.items()]
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)

    def __repr__(self) -> str:
        if not self.graphs:
            return f"{self.design!r}\n{self.diagnostics!r}"
        pairs = "; ".join(f"{a} and {b}" for a, b in self)
        return (
            f"Fits of {len(self)} neighbouring pairs: {pairs}\n{self.diagnostics!r}\n{JOINT_HINT}"
        )


def _named(diagnostics: Diagnostics, pair: str) -> Diagnostics:
    return replace(
        diagnostics,
        retries=tuple(f"{pair}: {step}" for step in diagnostics.retries),
        problem_messages=tuple(replace(one, pair=pair) for one in diagnostics.problem_messages),
        caution_messages=tuple(replace(one, pair=pair) for one in diagnostics.caution_messages),
    )


def _gathered(cautions: Sequence[Message], pairs: int) -> list[Message]:
    """Each pair's cautions. A kind that many share is said once."""
    kinds: dict[str, list[Message]] = {}
    for caution in cautions:
        kinds.setdefault(caution.code, []).append(caution)
    said = []
    for alike in kinds.values():
        if len(alike) <= _MOST_ALIKE:
            said += alike
        else:
            said.append(replace(alike[0], values=alike[0].values | {"alike": [len(alike), pairs]}))
    return said


def members(result: Fit | PairFits) -> list[Fit]:
    """The parts of a report: one fit; or the harvest of all the crops, then each pair's graph."""
    if isinstance(result, Fit):
        return [result]
    return [Fit(None, result.harvest_part), *map(Fit, result.graphs.values())]


def load(path: PathLike) -> Fit | PairFits:
    """Open a saved fit, of this release or an earlier one. It needs no Stan.

    Args:
        path: What `save` wrote, or the fit.nc of a results folder.

    Returns:
        A `Fit`, or the `PairFits` of a trial with more than two categories.

    Example:
        >>> sagm.load("results/fit.nc").findings()
    """
    from sagm.results.storage.netcdf import read

    graphs, harvest, pair_notes, pair = read(path)
    if pair_notes is not None and harvest:
        return PairFits(graphs, harvest, **pair_notes)
    return with_harvest(graphs, harvest)[0] if graphs else Fit(None, harvest, pair)
