"""The fits of each neighbouring pair of categories, as one result."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sagm.files import PathLike
from sagm.results.diagnostics import Diagnostics
from sagm.results.fit import Fit

_MOST_ALIKE = 3


class PairFits(Mapping[tuple[str, str], Fit]):
    """`fits["wheat", "bean"]` is that pair's Fit, in either order.

    `skipped` says why the data allow no fit of some pair, and `failed` why its sampling stopped.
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

        def by_pair(field: str) -> list[tuple[str, str]]:
            return [
                (f"{a} and {b}", message)
                for (a, b), fit in self.items()
                for message in getattr(fit.diagnostics, field)
            ]

        return Diagnostics(
            max_rhat=float(np.max([d.max_rhat for d in parts])),
            min_ess=float(np.min([d.min_ess for d in parts])),
            divergences=sum(d.divergences for d in parts),
            problems=self.failed + _named(by_pair("problems")),
            cautions=self.skipped + _gathered(by_pair("cautions"), len(self)),
            retries=_named(by_pair("retries")),
            prob_stable=min(d.prob_stable for d in parts),
            mode_shares=min((d.mode_shares for d in parts), key=max),
            weight_efficiency=min(d.weight_efficiency for d in parts),
            smoothed=any(d.smoothed for d in parts),
            determinant=", ".join(sorted({d.determinant for d in parts})),
            engine=parts[0].engine,
            seconds=sum(d.seconds for d in parts),
        )

    def effects(self, level: float = 0.5) -> pd.DataFrame:
        """Every pair's `Fit.effects`, with a `pair` column at the end."""
        return stacked(self, lambda fit: fit.effects(level))

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Every pair's `Fit.summary`, indexed by pair and parameter."""
        return stacked(self, lambda fit: fit.summary(level).reset_index()).set_index(
            ["pair", "parameter"]
        )

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one NetCDF file, which `sagm.load` opens."""
        from sagm.results.storage import write_records

        records = [(fit._record, fit.diagnostics) for fit in self.values()]
        write_records(path, records, {"skipped": self.skipped, "failed": self.failed}, overwrite)

    def __repr__(self) -> str:
        pairs = "; ".join(f"{a} and {b}" for a, b in self)
        return f"Fits of {len(self)} neighbouring pairs: {pairs}\n{self.diagnostics!r}"


def _named(messages: list[tuple[str, str]]) -> tuple[str, ...]:
    return tuple(f"{pair}: {message}" for pair, message in messages)


def _gathered(cautions: list[tuple[str, str]], pairs: int) -> tuple[str, ...]:
    """Each pair's cautions. A kind that many share, known by its opening words, is said once."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for pair, message in cautions:
        kinds.setdefault(re.sub(r"\d", "", message)[:16], []).append((pair, message))
    said: list[str] = []
    for alike in kinds.values():
        if len(alike) <= _MOST_ALIKE:
            said += _named(alike)
        else:
            said.append(
                f"{len(alike)} of the {pairs} pairs have a caution like this one, of "
                f"{alike[0][0]}. {alike[0][1]} Each pair's own fit has its details."
            )
    return tuple(said)


def members(result: Fit | PairFits) -> list[Fit]:
    return [result] if isinstance(result, Fit) else list(result.values())


def stacked(result: Fit | PairFits, table: Callable[[Fit], Any]) -> pd.DataFrame:
    """One fit's table, or those of all pairs under one another."""
    if isinstance(result, Fit):
        return table(result)
    frames = [table(fit).assign(pair=f"{a} and {b}") for (a, b), fit in result.items()]
    return pd.concat(frames, ignore_index=True)


def load(path: PathLike) -> Any:
    """Open what `save` wrote: a Fit, or the PairFits of a trial with more than two categories."""
    from sagm.results.storage import read_records

    records, pairs = read_records(path)
    fits = [Fit(*record) for record in records]
    return fits[0] if pairs is None else PairFits(fits, **pairs)
