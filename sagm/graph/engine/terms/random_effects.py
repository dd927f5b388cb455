"""The random effects of varieties, main plots and other labels, and the covariance of each."""

import numpy as np

from sagm.graph.engine.terms.base import Peak, Term
from sagm.numerics.arrays import Array, Draws


def random_effects(peak: Peak) -> Term:
    """Stan holds a level's effects in one row: trait by trait, and within a trait, by kind."""
    model, guesses = peak.model, peak.search.random
    prior_sds = [np.tile(effect.prior_sds, model.p) for effect in model.random]
    levels, each = np.array([guess.values.shape for guess in guesses]).T
    sizes = {
        "level": levels,
        "root": each * (each + 1) // 2,
        "score": levels * each,
        "column": levels * each // model.p,
    }
    # A factor's free values start with those of its sds, whose softplus is sd / prior sd.
    roots = np.split(np.zeros(sizes["root"].sum()), np.cumsum(sizes["root"])[:-1])
    for root, guess, prior in zip(roots, guesses, prior_sds, strict=True):
        root[: len(prior)] = np.log(np.expm1(guess.sds / prior))

    def sds_of(values: Draws) -> list[Array]:
        parts = np.split(np.logaddexp(0, values["z_root"]), np.cumsum(sizes["root"])[:-1], axis=2)
        return [sd * part[..., : len(sd)] for part, sd in zip(parts, prior_sds, strict=True)]

    def draws(values: Draws, rng: np.random.Generator) -> Draws:
        found: dict[str, list[Array]] = {}
        for effect, sd in zip(model.random, sds_of(values), strict=True):
            if effect.is_variety:
                found.setdefault("variety_sd", []).append(sd.reshape(*sd.shape[:2], model.p, -1).mT)
            else:
                found.setdefault("random_sd", []).append(sd)
        return {"random": values["U"]} | {name: np.stack(sds, 2) for name, sds in found.items()}

    reflections = _stacked([guess.reflection for guess in guesses])
    on_before = _stacked([guess.on_before for guess in guesses])
    data = {
        "n_random": len(guesses),
        **{f"n_{name}": size for name, size in sizes.items()},
        **{f"n_all_{name}": size.sum() for name, size in sizes.items()},
        **{f"first_{name}": 1 + np.cumsum(size) - size for name, size in sizes.items()},
        "n_each": each,
        "most_each": each.max(),
        "n_reflected": reflections.shape[1],
        "root_at": _stacked([_root_places(size)[None] for size in each]),
        "level_prior_sd": _stacked([sd[None] for sd in prior_sds]),
        "level_before": np.triu(np.ones((each.max(), each.max())), 1),
        "level_guess": _stacked([guess.values for guess in guesses]),
        "level_error": _stacked([guess.error for guess in guesses]),
        "level_reflection": reflections,
        "n_before": np.array([guess.on_before.shape[1] for guess in guesses]),
        "most_before": on_before.shape[1],
        "on_before": on_before,
    }
    start = {"z_root": np.concatenate(roots), "z_level": np.zeros(levels @ each)}
    return Term(data, start, ("U",), lambda values: [values["U"], *sds_of(values)], draws)


def _stacked(parts: list[Array]) -> Array:
    """One above another, filled up with zeros on the right."""
    width = max(1, *(part.shape[1] for part in parts))
    return np.vstack([np.pad(part, [(0, 0), (0, width - part.shape[1])]) for part in parts])


def _root_places(size: int) -> Array:
    """Where each entry of a Cholesky factor finds its free value. Past the end are 0 and 1."""
    count = size * (size + 1) // 2
    places = np.where(np.eye(size), count + 2, count + 1)
    places[np.tril_indices(size, -1)] = 1 + np.arange(size, count)
    return places.ravel("F")
