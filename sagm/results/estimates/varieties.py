"""What each variety does to its own plot, to each neighbour, and in a pure stand.

These are totals. A tall variety's effect on its neighbours includes what passes through its height.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError
from sagm.model.components import ON_OTHERS, OWN, PARTNER, VARIETY, RandomEffect
from sagm.model.factors import SEASON, Factor
from sagm.model.layout import Like
from sagm.model.span import in_rows, marks
from sagm.model.terms import LagTerm
from sagm.results.estimates.comparisons import Comparison
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.splits import MEAN, OF_VARIETY, Split
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.layouts import alone, grown
from sagm.results.record import Record, described

MEASURES = ("own", "on neighbours", "pure stand")
_MOST_PLOTS = 500  # over which a plot's surroundings are averaged
_MOST_STEPS, _MOST_PATHS = 6, 100
_FEW_PARTNERS = 3


@dataclass(frozen=True)
class Crop:
    """A category's varieties, in the user's units.

    `effects` is (draw, variety, measure, trait). `usual` is (draw, 1, measure, trait): what they
    are differences from.
    """

    category: int
    names: list[str]
    effects: Array
    usual: Array


def crops(record: Record, factor: Factor | None = None, level: int = 0) -> list[Crop]:
    """In the whole trial, or at one `level` of a factor."""
    model, labels, draws = record.model, record.labels, record.forecast_draws
    if not model.varieties:
        raise InputError("This fit has no varieties. Name their column with variety= (--variety).")
    among = factor.of_plot == level if factor else np.ones(model.n, dtype=bool)
    # A variety's own effect, and that on its neighbours, are those among other varieties or crops.
    mixed = among & (~labels.arranged.sole | labels.arranged.sole[among].all())
    found = []
    for c, effect in model.varieties.items():
        multipliers = _multipliers(record, effect, c, draws["Psi"])
        own, beside = np.einsum("dkvi,mkdij->mdvj", _direct(record, effect, mixed), multipliers)
        crop, stretch = labels.category == c, _stretch(record, factor, level)
        beside_it = crop if len(labels.categories) == 1 else ~crop
        other = labels.other(c)
        own *= labels.units.of(c) * stretch[c]
        beside *= labels.units.of(other) * stretch[c if other is None else other]
        stands = pure_stands(record, effect, among)
        effects = np.stack([own, beside, (stands[:, 1:] - stands[:, :1]) * stretch[c]], 2)
        zero = effects.mean(axis=1, keepdims=True)
        sets = [at & mixed if (at & mixed).any() else at for at in (crop, beside_it)]
        as_grown = expected(record, grown(record), sets)
        as_grown[:, 1] = np.nan if other is None else as_grown[:, 1]
        in_stands = stands[:, 1:].mean(axis=1, keepdims=True)
        usual = np.concatenate([as_grown, in_stands], axis=1)[:, None]
        if record.made_in > 3:
            found.append(Crop(c, list(effect.levels), effects - zero, usual))
        else:  # Earlier fits keep their differences from the model's zero.
            found.append(Crop(c, list(effect.levels), effects, usual - zero))
    return found


def _stretch(record: Record, factor: Factor | None, level: int) -> Array:
    """(category, trait): a season has its own scale."""
    if factor and factor.role == SEASON and record.labels.stretch is not None:
        return np.asarray(record.labels.stretch[level])
    return np.ones_like(record.labels.units.scale)


def _direct(record: Record, varieties: RandomEffect, among: Array) -> Array:
    """(draw, kind, variety, trait): with the interactions, averaged over the plots `among` some.

    What belongs to one pair is no part of either variety's general effect, unless the partners are
    so few that they are no sample of others. It is then the mean with those that were grown.
    """
    model, count = record.model, len(varieties.levels)
    parts = list(zip(model.random, model.by_effect(record.forecast_draws["random"]), strict=True))
    total = next(values for effect, values in parts if effect is varieties).copy()
    for effect, values in parts:
        if not (crossing := effect.crossing):
            continue
        is_own, is_pair = effect.category == varieties.category, crossing.name == PARTNER
        sides = np.array([crossing.variety, crossing.level])
        variety, other = sides if is_own else sides[::-1]
        if (other.max() >= _FEW_PARTNERS) if is_pair else not is_own:
            continue
        plots = other[effect.of_plot[among & (effect.of_plot >= 0)]]
        shares = np.bincount(plots, minlength=other.max() + 1) / max(len(plots), 1)
        means = in_rows(shares[other], marks(variety, count)).toarray().T @ values
        if is_own:
            total[:, : len(effect.kinds)] += means
        else:  # The other crop's plots have it once, however many such neighbours they have.
            kind = varieties.kinds.index(ON_OTHERS)
            neighbours = varieties.reach[kind - 1].sum(axis=1)[effect.of_plot >= 0]
            total[:, kind] += means[:, 0] / neighbours.mean()
    return total


def pure_stands(
    record: Record, varieties: RandomEffect, among: Array, one: Comparison | None = None
) -> Array:
    """(draw, 1 + variety, trait): a stand with no variety's effects, and then one of each.

    The stands are like the plots `among` some, but for what the comparison does not hold equal.
    """
    labels, level = record.labels, np.arange(-1, len(varieties.levels))
    category = np.full(len(level), varieties.category)
    like, otherwise = Like.own_crop(labels.category, among, category), {}
    if one:
        otherwise = dict.fromkeys(
            one.unequal, Like.own_crop(labels.category, one.controls, category)
        )
    layout = replace(alone(record, category, like, None, otherwise), sown={VARIETY: level})
    return expected(record, layout, list(np.eye(len(level), dtype=bool)))


def shows_pure_stands(record: Record, category: int) -> bool:
    """Whether its varieties were grown alone, or at least had neighbours of their own crop."""
    labels, (i, j) = record.labels, record.labels.links.nonzero()
    crop = labels.category == category
    return bool((crop[i] & crop[j]).any() or labels.arranged.sole[crop].any())


def is_crossed(record: Record, category: int, name: str) -> bool:
    """Whether this crop's varieties have an interaction of that name."""
    effects = (one for one in record.model.random if one.category == category)
    return any(one.crossing and one.crossing.name == name for one in effects)


def by_level(record: Record, factor: Factor) -> dict[str, list[Crop]]:
    """Empty if no crop's varieties have an interaction with this factor."""
    crossed = [c for c in record.model.varieties if is_crossed(record, c, factor.name)]
    return {
        name: [crop for crop in crops(record, factor, at) if crop.category in crossed]
        for at, name in enumerate(factor.levels if crossed else ())
    }


def splits(record: Record, factor: Factor, found: dict[str, list[Crop]]) -> Iterator[Split]:
    """For each crop and measure: the variety whose effect on the outcome differs most by level."""
    labels = record.labels
    for at_levels in zip(*found.values(), strict=True):
        c = at_levels[0].category
        effect, crop = record.model.varieties[c], labels.category == c
        for measure, whose in enumerate((c, labels.other(c) or 0)):
            j, each = labels.outcome(whose), []
            for v, variety in enumerate(effect.levels):
                levels = {}
                for (at, name), one in zip(enumerate(factor.levels), at_levels, strict=True):
                    here = crop & (factor.of_plot == at)
                    if (own := here & (effect.of_plot == v)).any():
                        weights = own / own.sum() - here / here.sum()
                        draws, usual = one.effects[:, v, measure, j], one.usual[:, 0, measure, j]
                        has_share = usual.min() > 0 and not labels.units.logged[j]
                        levels[name] = Quantity(
                            {"variety": variety, "category": labels.categories[c]},
                            draws,
                            0.0,
                            {j: labels.links @ weights if measure else weights},
                            relative=draws / usual if has_share else None,
                            level=name,
                        )
                if len(levels) > 1:
                    each.append(Split(factor, OF_VARIETY, MEASURES[measure], levels))
            if each:  # With two varieties, one's effect is the other's turned round.
                tests = len(each) if len(each) > 2 else 1
                yield replace(max(each, key=lambda one: one.score), tests=tests)


def spreads(record: Record, factor: Factor, found: dict[str, list[Crop]]) -> Iterator[Split]:
    """The sd of the varieties' effects on the outcome at each level: their own, and next door."""
    labels = record.labels
    for at_levels in zip(*found.values(), strict=True):
        c = at_levels[0].category
        for measure, whose in enumerate((c, labels.other(c) or 0)):
            sds = [
                one.effects[..., measure, labels.outcome(whose)].std(1, ddof=1) for one in at_levels
            ]
            name = f"sd of the {f'{labels.categories[c]} ' * (len(labels.categories) > 1)}varieties"
            levels = {level: Quantity({}, sd) for level, sd in zip(found, sds, strict=True)}
            yield Split(factor, MEAN, name + " as neighbours" * measure, levels)


def _multipliers(record: Record, varieties: RandomEffect, crop: int, psi: Array) -> Array:
    """(own plot or neighbour, kind, draw, p, p): what follows from each effect of one plot."""
    itself = sparse.eye_array(record.model.n, format="csr")
    reach = dict(zip(varieties.kinds, (itself, *varieties.reach), strict=True))
    beside = reach.get(ON_OTHERS, sum(varieties.reach[1:], varieties.reach[0]))
    plots = np.flatnonzero(record.labels.category == crop)
    plots = plots[:: 1 + len(plots) // _MOST_PLOTS]
    seen = [reach[OWN][:, plots], beside[:, plots]]
    result = np.zeros((2, len(reach), len(psi), *psi.shape[-2:]))
    for kind, shock in enumerate(reach.values()):
        for moved, product in _paths(record.model.lags, psi, shock[:, plots]):
            for at, where in enumerate(seen):
                result[at, kind] += moved.multiply(where).sum() / max(where.sum(), 1e-12) * product
    return result


def _paths(lags: tuple[LagTerm, ...], psi: Array, shock: Sparse) -> Iterator[tuple[Sparse, Array]]:
    """Each chain of neighbours along which a shock travels, the shortest first."""
    paths, count = [(shock, np.broadcast_to(np.eye(psi.shape[-1]), psi[:, 0].shape))], 0
    for _ in range(_MOST_STEPS):
        yield from paths
        if (count := count + len(paths)) > _MOST_PATHS:
            return
        paths = [
            (moved, product @ psi[:, k])
            for before, product in paths
            for k, term in enumerate(lags)
            if np.abs(product).mean(axis=0).max() > 0.01
            and (moved := sparse.csr_array(term.W @ before)).nnz
        ]


def table(record: Record, found: list[Crop], level: float) -> pd.DataFrame:
    labels, frames = record.labels, []
    for crop in found:
        variety, measure, trait = np.indices(crop.effects.shape[1:]).reshape(3, -1)
        c = crop.category
        names = np.array([labels.names(whose) for whose in (c, labels.other(c), c)])
        frame = {
            "variety": np.array(crop.names)[variety],
            "category": labels.categories[c],
            "trait": names[measure, trait],
            "measure": np.array(MEASURES)[measure],
            **described(crop.effects, level),
        }
        traits = labels.units.measured(crop.usual + crop.effects)
        traits[:, :, 2] += 0 if shows_pure_stands(record, c) else np.nan
        whole = described(traits, level)
        frame["expected"] = whole["mean"]
        frame |= {f"expected_{end}": whole[end] for end in ("lower", "upper")}
        frames.append(pd.DataFrame(frame))
    return pd.concat(frames, ignore_index=True)
