"""The default engine: the compiled program, run through CmdStanPy."""

import subprocess
import tempfile
from pathlib import Path

import cmdstanpy
import numpy as np

from sagm.arrays import Array
from sagm.engine.build import compiled, stan_include_path
from sagm.engine.install import ensure_cmdstan, setup_error
from sagm.engine.interface import Adapted, Run, StanData, unpacked
from sagm.engine.settings import Settings


class CmdStanEngine:
    def __init__(self) -> None:
        cmdstan = ensure_cmdstan()
        self.version = f"CmdStan {cmdstan.version}"
        self.executable = compiled(cmdstan, stan_include_path() / "sagm.stan")

    def sample(
        self, data: StanData, starts: Array, settings: Settings, adapted: Adapted | None
    ) -> Run:
        tuning: dict[str, object] = {
            "iter_warmup": settings.warmup,
            "adapt_delta": settings.adapt_delta,
        }
        if adapted:
            tuning = {
                "iter_warmup": 0,
                "adapt_engaged": False,
                "step_size": adapted.step_size.tolist(),
                "inv_metric": list(adapted.inv_metric),
            }
        with tempfile.TemporaryDirectory(prefix="sagm-") as folder, cmdstanpy.disable_logging():
            try:
                fit = cmdstanpy.CmdStanModel(exe_file=self.executable).sample(
                    data,
                    chains=len(starts),
                    parallel_chains=min(settings.parallel_chains, len(starts)),
                    seed=settings.seed,
                    inits=[unpacked(data, start) for start in starts],
                    iter_sampling=settings.draws,
                    max_treedepth=settings.max_treedepth,
                    sig_figs=12,
                    output_dir=folder,
                    show_progress=settings.progress,
                    **tuning,
                )
            except (RuntimeError, ValueError, OSError) as error:
                raise self._failure(str(error)) from None
            draws = fit.draws().transpose(1, 0, 2)
            variables = fit.metadata.stan_vars | fit.metadata.method_vars
            found = {name: variable.extract_reshape(draws) for name, variable in variables.items()}
            return Run.of(data, found, adapted or Adapted(fit.step_size, fit.inv_metric))

    def log_density(self, data: StanData, points: Array) -> Array:
        # CmdStanPy's log_prob starts one process per point; CmdStan takes them all at once.
        with tempfile.TemporaryDirectory(prefix="sagm-") as folder:
            cmdstanpy.write_stan_json(Path(folder, "data.json"), data)
            cmdstanpy.write_stan_json(Path(folder, "points.json"), {"params_r": points})
            done = subprocess.run(
                [
                    self.executable,
                    "log_prob",
                    "unconstrained_params=points.json",
                    "data",
                    "file=data.json",
                    "output",
                    "file=out.csv",
                    "sig_figs=17",
                ],
                cwd=folder,
                capture_output=True,
                text=True,
                errors="replace",
                check=False,
            )
            if done.returncode:
                raise self._failure(done.stdout + done.stderr)
            lines = Path(folder, "out.csv").read_text().splitlines()
        return np.array([float(line.split(",", 1)[0]) for line in lines if line[0] not in "#l"])

    def _failure(self, output: str) -> Exception:
        return setup_error(
            "CmdStan stopped with an error.",
            f"Check the free space in the temporary folder, or delete {self.executable} to "
            "have it compiled again.",
            output,
        )
