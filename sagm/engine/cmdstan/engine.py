"""The reference engine: the compiled program, run through CmdStanPy."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

from sagm.arrays import Array
from sagm.engine.cmdstan import build
from sagm.engine.cmdstan.install import ensure_cmdstan, with_log
from sagm.engine.cmdstan.toolchain import offer_libraries
from sagm.engine.folders import scratch
from sagm.engine.interface import Adapted, Run, StanData, unpacked
from sagm.engine.settings import Settings
from sagm.errors import SetupError
from sagm.stopping import run_logged


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self) -> None:
        program = build.stan_include_path() / "sagm.stan"
        self.executable = build.PREBUILT / build.prebuilt_name(program)
        try:
            self.info = _info(self.executable, (build.PREBUILT,))
        except SetupError:  # There is none, or it was built for another system.
            cmdstan = ensure_cmdstan()
            self.executable = build.compiled(cmdstan, program)
            self.info = _info(self.executable, tuple(cmdstan.library_folders))
        parts = (self.info.get(f"stan_version_{part}", "?") for part in ("major", "minor", "patch"))
        self.version = f"CmdStan {'.'.join(parts)}"

    def sample(
        self, data: StanData, starts: Array, settings: Settings, adapted: Adapted | None
    ) -> Run:
        import cmdstanpy

        from sagm.engine.cmdstan.processes import StoppableModel

        with scratch() as folder, cmdstanpy.disable_logging():

            def written(name: str, values: dict[str, Any]) -> str:
                cmdstanpy.write_stan_json(folder / name, values)
                return str(folder / name)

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
            model = StoppableModel(self.executable, self.info)
            try:
                fit = model.watched_sample(
                    written("data.json", data),
                    chains=len(starts),
                    parallel_chains=min(settings.parallel_chains, len(starts)),
                    seed=settings.seed,
                    inits=[unpacked(data, start) for start in starts],
                    iter_sampling=settings.draws,
                    max_treedepth=settings.max_treedepth,
                    sig_figs=12,
                    refresh=20,
                    output_dir=folder,
                    **tuning,
                )
                draws = fit.draws().transpose(1, 0, 2)
            except (RuntimeError, ValueError, OSError) as error:
                if model.failure:
                    raise _stopped(*model.failure) from None
                raise SetupError(
                    f"CmdStan's files in {folder.parent} could not be written or read ({error}). "
                    "Check the free space there, or set TMPDIR to another folder."
                ) from None
            variables = fit.metadata.stan_vars | fit.metadata.method_vars
            found = {name: variable.extract_reshape(draws) for name, variable in variables.items()}
            return Run.of(data, found, adapted or Adapted(fit.step_size, fit.inv_metric))

    def log_density(self, data: StanData, points: Array) -> Array:
        import cmdstanpy

        # CmdStanPy's log_prob starts one process per point; CmdStan takes them all at once.
        with scratch() as folder:
            cmdstanpy.write_stan_json(folder / "data.json", data)
            cmdstanpy.write_stan_json(folder / "points.json", {"params_r": points})
            command = [str(self.executable), "log_prob", "unconstrained_params=points.json"]
            command += ["data", "file=data.json", "output", "file=out.csv", "sig_figs=17"]
            status, output = run_logged(command, cwd=folder)
            if status:
                raise _stopped(status, output)
            lines = (folder / "out.csv").read_text(errors="replace").splitlines()
        return np.array([float(line.split(",", 1)[0]) for line in lines if line[0] not in "#l"])


@functools.cache
def _info(executable: Path, libraries: tuple[Path, ...]) -> dict[str, str]:
    """What the program says of itself, which shows that it runs."""
    if not executable.exists():
        raise SetupError(f"There is no {executable}.")
    offer_libraries(list(libraries))
    status, output = run_logged([executable, "info"])
    if status:
        raise with_log(
            f"The compiled program does not run. Delete {executable} to have it compiled again.",
            output,
        )
    return dict(re.findall(r"^(\w+) ?= ?(\S*)$", output, re.MULTILINE))


def _stopped(status: int, log: str) -> SetupError:
    how = f"was killed by signal {-status}" if status < 0 else f"stopped with status {status}"
    cause = ", perhaps for lack of memory" if status == -9 else ""
    return with_log(
        f'CmdStan {how}{cause}. --engine stanli (engine="stanli") may get further. Its log ends:',
        log or "(it is empty)",
    )
