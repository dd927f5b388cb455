"""How much of the variation lasts, and what each season says on its own."""

import numpy as np
import pandas as pd
from scipy import special

from sagm.arrays import Array
from sagm.errors import InputError
from sagm.model.restrictions import FREE
from sagm.model.soil.covariance import common_scale, loadings, shape_of
from sagm.model.terms import CONTACT
from sagm.results.estimates.comparisons import comparisons
from sagm.results.estimates.presence import presence
from sagm.results.estimates.soil import SoilDraw
from sagm.results.estimates.tables import CLEAR
from sagm.results.record import Record, described, pooled

POOLED = "all"
_MOST_EFFECTS = 6


def lasting_shares(record: Record) -> Array:
    """(draw, trait): what lasts, of all that the means, neighbours and varieties leave."""
    soil, draws = record.model.soil, {k: pooled(v) for k, v in record.standard.items()}
    assert soil is not None
    waves = np.bincount(soil.basis.strata) / record.model.n
    parts = (waves @ loadings(soil, shape_of(draws)))[..., None] * np.diagonal(
        draws["Sigma"], 0, 2, 3
    )
    errors = np.diagonal(common_scale(draws["Theta"])[0], 0, 1, 2)
    return np.asarray(parts[:, soil.lasts].sum(axis=1) / (parts.sum(axis=1) + errors))


def by_season(record: Record) -> pd.DataFrame:
    """The gains at the border in the outcome, and the effects that stand out most."""
    model, labels = record.model, record.labels
    if not labels.seasons:
        raise InputError("This fit has no seasons. Name their column with season= (--season).")
    psi = pooled(record.standard["Psi"])
    scores = np.abs(psi.mean(axis=0)) / (psi.std(axis=0) + 1e-300)
    entries = np.argwhere(model.table.role[model.lag_index] == FREE).tolist()
    distinct = {int(model.lag_index[tuple(at)]): tuple(at) for at in entries[::-1]}
    chosen = sorted(distinct.values(), key=lambda at: -scores[at])[:_MOST_EFFECTS]
    frames = _presence(record)
    frames += [_effect(record, *at) for at in chosen]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _presence(record: Record) -> list[pd.DataFrame]:
    """Only seasons that have a contact term of their own can differ."""
    labels, rows = record.labels, dict[str, list[object]]()
    differing = {t.category for t in record.model.means if t.kind == CONTACT and t.covariate}
    seasons = [(name, np.asarray(labels.season == at)) for at, name in enumerate(labels.seasons)]
    for season, among in [(POOLED, None), *seasons]:
        for one in presence(record, comparisons(record, among)):
            target, trait = one.keys["to_category"], one.keys["trait"]
            c = labels.categories.index(target)
            if (trait, one.keys["depth"]) == (labels.traits[labels.outcome(c)], 1) and (
                among is None or c in differing
            ):
                name = f"{labels.trait(target, trait)} beside {one.keys['from_category']}"
                row = {"estimate": name, "season": season} | one.figures(CLEAR)
                rows.setdefault(name, []).append(row)
    return [pd.DataFrame(part) for part in rows.values()][:_MOST_EFFECTS]


def _effect(record: Record, k: int, i: int, j: int) -> pd.DataFrame:
    """One Newton step from the pooled estimate, with this effect free in each season."""
    model, labels = record.model, record.labels
    assert labels.stretch is not None and labels.season is not None
    draw = {name: value.mean(axis=(0, 1)) for name, value in record.standard.items()}
    X, law = record.completed(draw), SoilDraw.of(model, draw)
    tied = model.lag_index == model.lag_index[k, i, j]
    lagged = sum(w @ X @ marks for w, marks in zip(model.W, tied, strict=True))
    fields = np.array([lagged * (labels.season == t)[:, None] for t in range(len(labels.seasons))])
    fields = np.array([model.span.net(field) for field in fields])
    pulled = np.array([law.pulled(field) for field in fields])
    information = np.tensordot(fields, pulled, ([1, 2], [1, 2]))
    score = np.tensordot(pulled, record.residuals(draw), 2)
    score -= information.sum(axis=1) * score.sum() / information.sum()
    seen = np.diag(information) > 1e-9
    inverse = np.linalg.inv(information[np.ix_(seen, seen)])
    # The determinant and the other parameters change the information alike in every season.
    draws, term = pooled(record.standard["Psi"])[:, k, i, j], model.lags[k]
    ratio = draws.var() * information.sum()
    unit = labels.units.psi(model.lags)[k, i, j]
    unit *= (labels.stretch[:, term.target, j] / labels.stretch[:, term.source, i])[seen]
    mean = unit * (draws.mean() + min(ratio, 1) * inverse @ score[seen])
    sd, reach = unit * np.sqrt(ratio * np.diag(inverse)), special.ndtri(0.5 + CLEAR / 2)
    own = {"mean": mean, "sd": sd, "lower": mean - reach * sd, "upper": mean + reach * sd}
    whole = described(pooled(record.draws["Psi"])[:, k, i, j], CLEAR)
    name = record.effect_name(k, i, j)
    return pd.DataFrame(
        {
            "estimate": name.replace(" -> ", " <-> ") if tied.sum() > 1 and i == j else name,
            "season": [POOLED, *np.array(labels.seasons)[seen]],
            **{key: np.r_[whole[key], values] for key, values in own.items()},
        }
    )
