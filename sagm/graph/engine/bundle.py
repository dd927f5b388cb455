"""The tuned program, its data and its starting values, as files for any Stan interface."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sagm.graph.engine.program import stan_file
from sagm.graph.engine.search.searching import search
from sagm.graph.engine.terms import kinds_of, program_of
from sagm.graph.engine.terms.equation import has_scale_error, scale_error_data
from sagm.graph.engine.tuning import tune
from sagm.graph.model.labels import Labels
from sagm.graph.model.spec import Model
from sagm.runtime.errors import InputError
from sagm.runtime.files import PathLike, write_text
from sagm.runtime.output import Output
from sagm.runtime.settings import MOST_CHAINS, Settings

_GUIDE = """\
sagm.stan is this model's whole program. The other Stan files are libraries for your own.
data.json is its data. Each init_N.json starts one chain in the best mode
that a search found. Use them: from other starts, NUTS can settle in a wrong mode.

From the CmdStan folder, with DIR for this folder:
    make DIR/sagm
    DIR/sagm sample num_chains={chains} adapt delta=0.9 data file=DIR/data.json init=DIR/{init}

From R, in this folder:
    model <- cmdstanr::cmdstan_model("sagm.stan")
    fit <- model$sample("data.json", init = sprintf("init_%d.json", 1:{chains}), chains = {chains})

Psi holds a block for each of the directions in labels.json, such as Psi1 above Psi2:
Psi[(k - 1) * p + i, j] is the effect of the neighbours' trait i on
the plot's own trait j. Theta[g, , ] is a precision matrix. labels.json has the names, and
each trait's scale. For your own units, multiply Psi[i, j] by scale[j] / scale[i], and divide
Theta[i, j] by scale[i] * scale[j]. Intercepts and covariates are integrated out.
part_covariance has a row for each part of any soil or seasons, as labels.json lists them.
variety_effect has a row for any variety: trait by trait, each of its variety_effects.
Any further rows of Psi are the difference in the categories' response to that soil.
The traits that labels.json lists under log were fitted as their natural logarithms.

{weighting}
"""
_WEIGHTED = """\
THESE DRAWS NEED WEIGHTS. The sampled density has soft walls where the posterior has sharp ones.
Give each draw the weight exp(log_weight), or resample by it, as
posterior::resample_draws does in R."""
_PLAIN = "Smoothing is off, so log_weight is 0 and the draws need no weights."
_OTHER_MODES = """

The search found {count} modes of comparable height. These files sample the first alone.
A fit in Python weighs them against each other."""
_LIBRARIES = ("sagm_functions.stan", "sagm_soil.stan")
_STARTS = tuple(f"init_{chain}.json" for chain in range(1, MOST_CHAINS + 1))
_FILES = ("README.txt", "data.json", "labels.json", "sagm.stan", *_LIBRARIES, *_STARTS)


def bundle_folder(folder: Path, overwrite: bool, inputs: Iterable[PathLike]) -> Output:
    output = Output(folder, _FILES, overwrite, inputs)
    for path in output.taken():
        raise InputError(
            f"An export needs the name {path.name}, and {path} is not a file that sagm may "
            "replace. Choose another --out."
        )
    return output


def write_bundle(model: Model, labels: Labels, settings: Settings, output: Output) -> None:
    rng = np.random.default_rng(settings.seed)
    found = search(model, rng)
    at = tune(found, found.modes[0], settings.smoothing, rng)
    # Beside a sharp wall, only the mode itself is sure to be inside the support.
    walls = found.profile.determinant.walls(model.table.expand(at.peak.mode.draw(200, rng)))
    sharp = not at.peak.smoothed and not model.ordered and walls.any()
    starts = at.starts(settings.chains, rng, 0.05 if sharp else 1.0)
    close = sum(mode.log_mass > found.modes[0].log_mass - 5 for mode in found.modes)
    weighting = _WEIGHTED if any(term.is_weighted for term in at.terms) else _PLAIN
    # Stan writes Psi and Theta on one scale for both categories, which the guide converts.
    units, scale = labels.units, labels.units.pooled
    psi_unit = np.ones(model.table.index.shape)
    psi_unit[: len(model.lags)] = units.psi(model.lags) * scale[:, None] / scale
    written = {
        "psi_unit": psi_unit.reshape(-1, model.p),
        "theta_unit": units.theta(model.n_theta) * np.outer(scale, scale),
    }
    if has_scale_error(model):
        written |= scale_error_data(model, units.scale_error)
    values = {
        "data.json": at.target.data | written,
        "labels.json": {
            "traits": labels.traits,
            "scale": scale,
            "categories": labels.categories,
            "directions": [labels.direction(term) for term in model.lags],
            "centre": units.centre,
            "sides": [term.side for term in model.lags],
            "log": labels.choices.log,
            "own_traits": labels.own_traits,
            "parts": model.soil.parts if model.soil else [],
            "varieties": [name for one in model.varieties.values() for name in one.levels],
            "variety_effects": next((one.kinds for one in model.varieties.values()), []),
            "random": [[one.name, one.kinds, one.levels] for one in model.random],
        },
        **{f"init_{c + 1}.json": at.target.unpacked(start) for c, start in enumerate(starts)},
    }
    files = {
        name: json.dumps(value, default=lambda array: array.tolist())
        for name, value in values.items()
    }
    others = _OTHER_MODES.format(count=close) if close > 1 else ""
    # CmdStan adds each chain's number to the name, unless there is only one.
    init = "init_1.json" if settings.chains == 1 else "init.json"
    files["README.txt"] = _GUIDE.format(
        chains=settings.chains, init=init, weighting=weighting + others
    )
    files["sagm.stan"] = program_of(kinds_of(model))
    files |= {name: stan_file(name) for name in _LIBRARIES}
    with output.writing() as folder:
        for name, text in files.items():
            write_text(folder / name, text, overwrite=False)
