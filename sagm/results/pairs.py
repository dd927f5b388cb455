"""The fits of each neighbouring pair of categories, as one result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sagm.files import PathLike
from sagm.messages import Message
from sagm.results.analysis import Analysis
from sagm.results.fit import Fit
from sagm.results.methods import methods
from sagm.results.verdicts import judged
from sagm.results.verdicts.diagnostics import Diagnostics
from sagm.results.verdicts.findings import findings
from sagm.results.verdicts.judge import Judge, claim_count

_MOST_ALIKE = 3
JOINT_HINT = "For one fit in which the pairs borrow from each other, use --joint (joint=True)."


class PairFits(Mapping[tuple[str, str], Fit]):
    """`fits["wheat", "bean"]` is that pair's Fit, in either order.

    `skipped` says why the data allow no fit of some pair, and `failed` why its sampling stopped.

    Example:
        >>> fits.findings().query("firm")
        >>> fits["wheat", "bean"].impacts()
    """

    def __init__(
        self, fits: list[Fit], skipped: Sequence[str] = (), failed: Sequence[str] = ()
    ) -> None:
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

    @property
    def diagnostics(self) -> Diagnostics:
        """The worst figures of any pair, every problem, and each kind of caution."""
        parts = [fit.diagnostics for fit in self.values()]
        named = [(f"{a} and {b}", fit.diagnostics) for (a, b), fit in self.items()]
        problems = [Message("pair_failed", {"text": text}) for text in self.failed]
        problems += [replace(m, pair=pair) for pair, d in named for m in d._problems]
        skipped = [Message("pair_skipped", {"text": text}) for text in self.skipped]
        cautions = [replace(m, pair=pair) for pair, d in named for m in d._cautions]
        return Diagnostics(
            max_rhat=float(np.max([d.max_rhat for d in parts])),
            min_ess=float(np.min([d.min_ess for d in parts])),
            divergences=sum(d.divergences for d in parts),
            retries=tuple(f"{pair}: {step}" for pair, d in named for step in d.retries),
            prob_stable=min(d.prob_stable for d in parts),
            mode_shares=min((d.mode_shares for d in parts), key=max),
            weight_efficiency=min(d.weight_efficiency for d in parts),
            smoothed=any(d.smoothed for d in parts),
            determinant=", ".join(sorted({d.determinant for d in parts})),
            engine=parts[0].engine,
            seconds=sum(d.seconds for d in parts),
            _problems=tuple(problems),
            _cautions=(*skipped, *_gathered(cautions, len(self))),
            _model_checked=all(d._model_checked for d in parts),
        )

    def findings(self, level: float = 0.5) -> pd.DataFrame:
        """The report's statements, with one allowance for chance over all the pairs.

        Args:
            level: As for `Fit.findings`.

        Returns:
            The columns of `Fit.findings`, then `pair`.

        Example:
            >>> fits.findings().query("firm")[["pair", "text"]]
        """
        return stacked(self, lambda fit: findings(self._judges[fit], level))

    def presence(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """What each category gains or loses beside each other one.

        Args:
            level, by: As for `Fit.presence`.

        Returns:
            The columns of `Fit.presence`, then `pair`.

        Example:
            >>> fits.presence().query("firm")
        """
        return stacked(self, lambda fit: judged.presence(self._judges[fit], level, by))

    def mixture(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """What each pair gives, beside its two crops grown apart.

        Args:
            level, by: As for `Fit.mixture`.

        Returns:
            The columns of `Fit.mixture`, then `pair`.

        Example:
            >>> fits.mixture().query("measure == 'land equivalent ratio'")
        """
        return stacked(self, lambda fit: judged.mixture(self._judges[fit], level, by))

    def varieties(self, level: float = 0.95, by: str | None = None) -> pd.DataFrame:
        """The varieties' effects in each pair.

        Args:
            level, by: As for `Fit.varieties`.

        Returns:
            The columns of `Fit.varieties`, then `pair`.

        Example:
            >>> fits.varieties().query("measure == 'on neighbours'")
        """
        fits = [fit for fit in self.values() if fit._record.model.varieties] or [*self.values()]
        return stacked(PairFits(fits), lambda fit: fit.varieties(level, by))

    def treatments(self, level: float = 0.95) -> pd.DataFrame:
        """The treatments' means and differences in each pair.

        Args:
            level: As for `Fit.treatments`.

        Returns:
            The columns of `Fit.treatments`, then `pair`.

        Example:
            >>> fits.treatments().query("firm")
        """
        return stacked(self, lambda fit: judged.treatments(self._judges[fit], level))

    @cached_property
    def _judges(self) -> dict[Fit, Judge]:
        claims = sum(claim_count(fit._analysis) for fit in self.values())
        return {fit: Judge(fit._analysis, fit.diagnostics, claims) for fit in self.values()}

    def effects(self, level: float = 0.5, by: str | None = None) -> pd.DataFrame:
        """Every pair's effects.

        Args:
            level, by: As for `Fit.effects`.

        Returns:
            The columns of `Fit.effects`, then `pair`.

        Example:
            >>> fits.effects(0.95).query("clear")
        """
        return stacked(self, lambda fit: judged.effects(self._judges[fit], level, by))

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
        return methods([fit._record for fit in self.values()], self.diagnostics)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `sagm.load` opens.

        Args:
            path: The file to write.
            overwrite: Replace a file that is already there.

        Example:
            >>> fits.save("fit.nc")
        """
        from sagm.results.storage.netcdf import write_records

        records = [(fit._record, fit.diagnostics) for fit in self.values()]
        write_records(path, records, {"skipped": self.skipped, "failed": self.failed}, overwrite)

    def __repr__(self) -> str:
        pairs = "; ".join(f"{a} and {b}" for a, b in self)
        return (
            f"Fits of {len(self)} neighbouring pairs: {pairs}\n{self.diagnostics!r}\n{JOINT_HINT}"
        )


def _gathered(cautions: list[Message], pairs: int) -> list[Message]:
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
    return [result] if isinstance(result, Fit) else list(result.values())


def judge_of(result: Fit | PairFits, member: Fit) -> Judge:
    """With the allowance for chance of the whole result."""
    return member._judge if isinstance(result, Fit) else result._judges[member]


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
    from sagm.results.storage.netcdf import read_records

    records, pairs = read_records(path)
    fits = [Fit(Analysis(record), diagnostics) for record, diagnostics in records]
    return fits[0] if pairs is None else PairFits(fits, **pairs)
