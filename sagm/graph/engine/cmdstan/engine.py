"""The reference engine: the compiled program, run through CmdStanPy."""

import contextlib
import functools
import re
from pathlib import Path

import numpy as np

from sagm.graph.engine.cmdstan import build
from sagm.graph.engine.cmdstan.install import ensure_cmdstan, with_log
from sagm.graph.engine.cmdstan.toolchain import offer_libraries
from sagm.graph.engine.folders import scratch
from sagm.graph.engine.interface import Leg, Target
from sagm.numerics.arrays import Array, Draws
from sagm.runtime.errors import SetupError
from sagm.runtime.settings import Settings
from sagm.runtime.stopping import ending, run_logged


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self, executable: Path, libraries: list[Path]) -> None:
        self.executable, self.info = executable, _info(executable, tuple(libraries))
        parts = (self.info.get(f"stan_version_{part}", "?") for part in ("major", "minor", "patch"))
        self.version = f"CmdStan {'.'.join(parts)}"

    @classmethod
    def ready(cls, code: str) -> "CmdStanEngine | None":
        """The engine, if it needs no download and no compiler."""
        try:
            return cls(build.PREBUILT / build.prebuilt_name(code), [build.PREBUILT])
        except SetupError:  # There is none, or it was built for another system.
            found = build.already_compiled(code)
        if not found:
            return None
        try:
            return cls(found[1], found[0].library_folders)
        except SetupError:  # The cached program is damaged, so it is to be compiled again.
            with contextlib.suppress(OSError):
                found[1].unlink()
            return None

    @classmethod
    def set_up(cls, code: str) -> "CmdStanEngine":
        if engine := cls.ready(code):
            return engine
        cmdstan = ensure_cmdstan()
        return cls(build.compiled(cmdstan, code)[0], cmdstan.library_folders)

    def sample(self, target: Target, leg: Leg, settings: Settings) -> Draws:
        import cmdstanpy

        from sagm.graph.engine.cmdstan.processes import StoppableModel

        adapting: dict[str, object] = {"adapt_engaged": False}
        if leg.adapting:  # With no window, only the step size adapts.
            windows = ("adapt_init_phase", "adapt_metric_window", "adapt_step_size")
            adapting = dict.fromkeys(windows, 0)
            adapting |= {"adapt_delta": settings.adapt_delta, "save_warmup": True}
        with scratch() as folder, cmdstanpy.disable_logging():
            model = StoppableModel(self.executable, self.info)
            try:
                cmdstanpy.write_stan_json(folder / "data.json", target.data)
                fit = model.watched_sample(
                    str(folder / "data.json"),
                    chains=len(leg.starts),
                    parallel_chains=min(settings.parallel_chains, len(leg.starts)),
                    seed=leg.seed,
                    inits=[target.unpacked(start) for start in leg.starts],
                    iter_warmup=leg.adapting,
                    iter_sampling=leg.fixed,
                    max_treedepth=settings.max_treedepth,
                    metric="dense_e" if leg.kernel.inv_metric.ndim == 2 else "diag_e",
                    inv_metric=leg.kernel.inv_metric,
                    step_size=leg.kernel.step_size,
                    sig_figs=12,
                    refresh=25,
                    output_dir=folder,
                    **adapting,
                )
                draws = fit.draws(inc_warmup=leg.adapting > 0).transpose(1, 0, 2)
            except (RuntimeError, ValueError, OSError) as error:
                if model.failure:
                    raise _stopped(*model.failure) from None
                raise SetupError(
                    f"CmdStan's files in {folder.parent} could not be written or read ({error}). "
                    "Check the free space there, or set TMPDIR to another folder."
                ) from None
            variables = fit.metadata.stan_vars | fit.metadata.method_vars
            return target.values({k: v.extract_reshape(draws) for k, v in variables.items()})

    def log_density(self, target: Target, points: Array) -> tuple[Array, Array]:
        import cmdstanpy

        # CmdStanPy's log_prob starts one process per point; CmdStan takes them all at once.
        with scratch() as folder:
            cmdstanpy.write_stan_json(folder / "data.json", target.data)
            cmdstanpy.write_stan_json(folder / "points.json", {"params_r": points})
            command = [str(self.executable), "log_prob", "unconstrained_params=points.json"]
            command += ["data", "file=data.json", "output", "file=out.csv", "sig_figs=17"]
            status, output = run_logged(command, cwd=folder)
            if status or not (folder / "out.csv").exists():
                raise _stopped(status, output)
            rows = np.loadtxt(folder / "out.csv", delimiter=",", comments=("#", "lp__"), ndmin=2)
        return rows[:, 0], rows[:, 1:]

    def close(self) -> None:
        """No process outlives a call."""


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
    return with_log(
        f'CmdStan {ending(status)}. --engine stanli (engine="stanli") may get further. '
        "Its log ends:",
        log or "(it is empty)",
    )
