"""The fits of each neighbouring pair of categories, as one result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from sagm.graph.verdicts.diagnostics import Diagnostics, together
from sagm.graph.verdicts.judge import Judge
from sagm.results.fit import Fit, findings_of, with_harvest
from sagm.results.harvest import HarvestResult, HarvestTables
from sagm.results.methods import methods
from sagm.runtime.files import PathLike
from sagm.runtime.messages import Message

_MOST_ALIKE = 3
JOINT_HINT = "For one fit in which the pairs borrow from each other, use --joint (joint=True)."


class PairFits(HarvestTables, Mapping[tuple[str, str], Fit]):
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
        self.harvest_part, self.graph_fits = harvest, with_harvest(graphs, harvest)
        fits = self.graph_fits or [Fit(None, harvest, pair) for pair in self.design.trial.pairs]
        self._fits = {(fit.categories[0], fit.categories[1]): fit for fit in fits}
        self.skipped, self.failed = tuple(skipped), tuple(failed)

    def __getitem__(self, pair: tuple[str, str]) -> Fit:
        for key, fit in self._fits.items():
            if pair in (key, key[::-1]):
                return fit
        raise KeyError(f"{pair!r} was not fitted. The pairs are: {list(self._fits)}")

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The worst figures of any model, every problem, and each kind of caution."""
        parts = [one for one in [self.harvest_part and self.harvest_part.diagnostics] if one]
        if self.graph_fits:
            graphs = together(
                [
                    _named(fit.graph_judge.diagnostics, " and ".join(fit.categories))
                    for fit in self.graph_fits
                ]
            )
            failed = (Message("pair_failed", {"text": text}) for text in self.failed)
            skipped = (Message("pair_skipped", {"text": text}) for text in self.skipped)
            cautions = *skipped, *_gathered(graphs.caution_messages, len(self))
            parts.append(
                replace(
                    graphs,
                    problem_messages=(*failed, *graphs.problem_messages),
                    caution_messages=cautions,
                )
            )
        return together(parts)

    def findings(self, level: float = 0.5, *, full: bool = False) -> pd.DataFrame:
        """The report's statements, with one allowance for chance over all the pairs' graphs.

        Args:
            level, full: As for `Fit.findings`.

        Returns:
            The columns of `Fit.findings`, then `pair`, which is empty for the harvest.

        Example:
            >>> fits.findings().query("firm")[["pair", "text"]]
        """
        graphs = {" and ".join(fit.categories): fit.graph_judge for fit in self.graph_fits}
        return findings_of(self.harvest_part, graphs, level, full)

    def effects(self, level: float = 0.5, by: str | None = None) -> pd.DataFrame:
        """Every pair's effects.

        Args:
            level, by: As for `Fit.effects`.

        Returns:
            The columns of `Fit.effects`, then `pair`.

        Example:
            >>> fits.effects(0.95).query("clear")
        """
        return stacked(self, lambda fit: fit.effects(level, by))

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Every pair's parameters.

        Args:
            level: As for `Fit.summary`.

        Returns:
            The columns of `Fit.summary`, indexed by pair and parameter.

        Example:
            >>> fits.summary().loc["bean and wheat"]
        """
        return stacked(self, lambda fit: fit.summary(level).reset_index()).set_index(
            ["pair", "parameter"]
        )

    def methods(self) -> str:
        """A paragraph for a paper's methods.

        Returns:
            As for `Fit.methods`, with the worst figures of any pair.

        Example:
            >>> print(fits.methods())
        """
        return methods(self.harvest_part, [fit.graph_judge for fit in self.graph_fits])

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `sagm.load` opens.

        Args:
            path: The file to write.
            overwrite: Replace a file that is already there.

        Example:
            >>> fits.save("fit.nc")
        """
        from sagm.results.storage.netcdf import Saved, write

        graphs = [(fit.record, fit.graph_judge.diagnostics) for fit in self.graph_fits]
        notes = {"skipped": self.skipped, "failed": self.failed}
        write(path, Saved(graphs, self.harvest_part, notes), overwrite)

    def __repr__(self) -> str:
        if not self.graph_fits:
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
    return [Fit(None, result.harvest_part), *(Fit(fit.graph_part) for fit in result.graph_fits)]


def stacked(result: Fit | PairFits, table: Callable[[Fit], Any]) -> pd.DataFrame:
    """One fit's table, or those of all pairs under one another."""
    if isinstance(result, Fit):
        return table(result)
    frames = [table(fit).assign(pair=f"{a} and {b}") for (a, b), fit in result.items()]
    return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)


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

    saved = read(path)
    graphs = [Judge(record, diagnostics) for record, diagnostics in saved.graphs]
    if saved.pairs is not None and saved.harvest:
        return PairFits(graphs, saved.harvest, **saved.pairs)
    return (
        with_harvest(graphs, saved.harvest)[0] if graphs else Fit(None, saved.harvest, saved.pair)
    )
