"""The engine that needs no compiler: the same program in the stanli interpreter."""

import contextlib
import functools
import io
import re
from typing import Any

import numpy as np

from sagm import progress
from sagm.arrays import Array
from sagm.engine.cmdstan.build import stan_include_path
from sagm.engine.interface import OUTPUTS, STATS, Adapted, Run, StanData, parameter_shapes
from sagm.engine.settings import Settings
from sagm.errors import SetupError


class _Iterations(io.StringIO):
    """Takes the lines that stanli prints, and passes on how far its chains have come."""

    def __init__(self, chains: int) -> None:
        super().__init__()
        self.chains, self.reached = chains, dict[str, int]()

    def write(self, text: str) -> int:
        if found := re.match(r"(.*)Iteration:\s+(\d+) / (\d+)", text):
            self.reached[found[1]] = int(found[2])
            progress.reach(sum(self.reached.values()), self.chains * int(found[3]))
        return len(text)


@functools.cache
def _translated() -> str:
    """The program in stanli's own form. That takes seconds, so all fits share it."""
    import stanli

    folder = stan_include_path()
    source = (folder / "sagm.stan").read_text(encoding="utf-8")
    return str(stanli.stan_to_mir(source, include_paths=[str(folder)]))


class StanliEngine:
    name = "stanli"

    def __init__(self) -> None:
        try:
            import stanli
        except (ImportError, OSError):
            raise SetupError(
                'The "stanli" engine is not installed. Run: pip install stanli'
            ) from None
        self._stanli = stanli
        self.version = f"stanli {stanli.__version__}"
        self._prepared: tuple[StanData, Any] | None = None

    def _model(self, data: StanData) -> Any:
        if self._prepared is None or self._prepared[0] is not data:
            self._prepared = data, self._stanli.Model(mir=_translated(), data=data)
        return self._prepared[1]

    def sample(
        self, data: StanData, starts: Array, settings: Settings, adapted: Adapted | None
    ) -> Run:
        tuning: dict[str, object] = {"warmup": settings.warmup, "delta": settings.adapt_delta}
        if adapted:
            tuning = {
                "warmup": 0,
                "adapt_engaged": False,
                "step_size": float(np.median(adapted.step_size)),  # stanli takes one for all
                "inv_metric": list(adapted.inv_metric),
            }
        watching = contextlib.redirect_stdout(_Iterations(len(starts)))
        try:
            with watching if settings.progress else contextlib.nullcontext():
                fit = self._model(data).sample(
                    chains=len(starts),
                    parallel_chains=min(settings.parallel_chains, len(starts)),
                    seed=settings.seed,
                    inits=starts,
                    samples=settings.draws,
                    max_depth=settings.max_treedepth,
                    refresh=20 * settings.progress,
                    **tuning,
                )
        except RuntimeError as error:
            raise SetupError(f'stanli stopped: {error}\nTry engine="cmdstan".') from None
        names = [name for name in (*parameter_shapes(data), *OUTPUTS) if name in fit.variables]
        found = {name: fit.draws(name) for name in names}
        found |= dict(zip(STATS, np.moveaxis(fit.sampler_stats, 2, 0), strict=True))
        return Run.of(
            data, found, adapted or Adapted(np.array(fit.step_size), np.array(fit.inv_metric))
        )

    def log_density(self, data: StanData, points: Array) -> Array:
        model = self._model(data)
        return np.array([model.log_prob_grad(point)[0] for point in points])
