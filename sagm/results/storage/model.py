"""The graph's Model, as JSON values and arrays."""

from dataclasses import asdict
from typing import Any

from sagm.graph.model.components import RandomEffect
from sagm.graph.model.restrictions import EffectTable
from sagm.graph.model.soil.basis import Basis, Tiles
from sagm.graph.model.soil.layout import Soil
from sagm.graph.model.spec import Model, Prior
from sagm.graph.model.terms import LagTerm, MeanTerm, OutsideTerm
from sagm.numerics.arrays import Array, entries_of, matrix_of

_TABLE = ("index", "role", "mean", "sd", "added", "pool")
_RANDOM = ("name", "levels", "category", "kinds")
_SOIL = ("roughness", "weight", "leak", "lines")


def saved_model(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    about = {
        "terms": [term._asdict() for term in model.means],
        "lags": [{"source": t.source, "target": t.target, "side": t.side} for t in model.lags],
        "outside": [{"sources": t.sources, "target": t.target} for t in model.outside],
        "net_determinant": model.net_determinant,
        "prior": asdict(model.prior),
        "random": [{name: getattr(one, name) for name in _RANDOM} for one in model.random],
        "soil": None,
    }
    arrays = {"X": model.X, "theta_group": model.group, **entries_of("Z", model.Z)}
    arrays |= {f"effect_{name}": getattr(model.table, name) for name in _TABLE}
    arrays |= {f"outside{k + 1}": term.average for k, term in enumerate(model.outside)}
    for k, w in enumerate(model.W):
        arrays |= entries_of(f"W{k + 1}", w)
    for at, effect in enumerate(model.random):
        arrays[f"random{at}_level"] = effect.of_plot
        for kind, reach in enumerate(effect.reach):
            arrays |= entries_of(f"random{at}_reach{kind}", reach)
    if soil := model.soil:  # The basis is kept whole, since a later release may build it otherwise.
        about |= {"soil": [{"shape": t.shape} for t in soil.basis.tiles], "seasons": soil.seasons}
        arrays |= {f"soil_{name}": getattr(soil, name) for name in _SOIL}
        for at, part in enumerate(soil.basis.tiles):
            arrays |= {f"tiles{at}_plots": part.plots, f"tiles{at}_strata": part.strata}
            if part.waves is not None:
                arrays[f"tiles{at}_waves"] = part.waves
        if soil.in_mean is not None:
            arrays |= {"soil_in_mean": soil.in_mean, **entries_of("layers", soil.basis.layers)}
    return about, arrays


def loaded_model(about: dict[str, Any], arrays: dict[str, Array]) -> Model:
    n = len(arrays["X"])
    means = tuple(MeanTerm(*map(term.get, MeanTerm._fields)) for term in about["terms"])
    return Model(
        X=arrays["X"],
        lags=tuple(
            LagTerm(**term, W=matrix_of(f"W{k + 1}", arrays, n))
            for k, term in enumerate(about["lags"])
        ),
        table=EffectTable(*(arrays[key] for name in _TABLE if (key := f"effect_{name}") in arrays)),
        prior=Prior(**about["prior"]),
        Z=matrix_of("Z", arrays, n, len(means)),
        group=arrays["theta_group"],
        means=means,
        outside=tuple(
            OutsideTerm(tuple(term["sources"]), term["target"], arrays[f"outside{k + 1}"])
            for k, term in enumerate(about["outside"])
        ),
        net_determinant=about["net_determinant"],
        soil=_soil(about, arrays, n) if about.get("soil") else None,
        random=tuple(
            _random(one, f"random{at}", arrays, n) for at, one in enumerate(about["random"])
        ),
    )


def _random(about: dict[str, Any], key: str, arrays: dict[str, Array], n: int) -> RandomEffect:
    levels, kinds = tuple(about["levels"]), tuple(about["kinds"])
    reach = tuple(matrix_of(f"{key}_reach{kind}", arrays, n) for kind in range(len(kinds) - 1))
    of_plot = arrays[f"{key}_level"]
    return RandomEffect(about["name"], levels, of_plot, about["category"], kinds, reach)


def _soil(about: dict[str, Any], arrays: dict[str, Array], n: int) -> Soil:
    tiles = tuple(
        Tiles(
            arrays[f"tiles{at}_plots"],
            arrays[f"tiles{at}_strata"],
            pattern["shape"] and tuple(pattern["shape"]),
            arrays.get(f"tiles{at}_waves"),
        )
        for at, pattern in enumerate(about["soil"])
    )
    in_mean = arrays.get("soil_in_mean")
    basis = Basis(tiles, None if in_mean is None else matrix_of("layers", arrays, n))
    roughness, weight, leak, lines = (arrays[f"soil_{name}"] for name in _SOIL)
    return Soil(basis, roughness, weight, leak, lines, in_mean, about.get("seasons", False))
