"""Direct, indirect and total impacts of a change in a trait or a covariate."""

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError
from sagm.model.multipliers import by_order, lumped, mean_response, own_response
from sagm.model.spectrum import spectrum_of
from sagm.model.terms import LEVEL, NUMERIC
from sagm.results.record import Record, described


def stacked_draws(record: Record, cheap: bool) -> dict[str, Array]:
    """Draws (draw, ...) in the model's units: fewer where each needs a sparse solve."""
    # Psi as users see it, in which tied entries carry the error of the scales.
    psi = record.draws["Psi"] / record.labels.units.psi(record.model.lags)
    some = record.some(1000 if cheap else 200, record.standard | {"Psi": psi})
    return {name: np.array([draw[name] for draw in some]) for name in some[0]}


def has_impacts(record: Record) -> bool:
    """Impacts are averages by category, which bare weight matrices may leave undefined."""
    category = record.labels.category
    return not any(
        term.W[category != term.target].nnz or term.W[:, category < 0].nnz
        for term in record.model.lags
    )


def impacts(record: Record, level: float, orders: int | None) -> pd.DataFrame:
    """The whole impacts, or with `orders`, the parts that travel 0 to that many steps."""
    model, labels = record.model, record.labels
    if not has_impacts(record):
        raise InputError(
            "Impacts are averages by category, and these weights do not split the plots into "
            "two categories. Keep only links between categories in each matrix."
        )
    members = 1.0 * (labels.category[:, None] == np.arange(len(labels.categories)))
    sizes = members.sum(axis=0)
    # An ordered model may have been sampled with no spectrum, in a field of any size.
    exact = record.settings["determinant"] == "spectrum" and not model.ordered
    spectrum = spectrum_of(model.W, model.p, exact=exact)
    assert spectrum is not None
    draws = stacked_draws(record, orders is not None or lumped(model.W, members) is not None)
    psi = draws["Psi"]
    if orders is None:
        own, mean = (
            own_response(spectrum, psi, sizes),
            mean_response(model.W, psi, members, members / sizes),
        )
    frames = []
    for source, name in enumerate(labels.categories):
        causes, kinds, shocks, centred = _shocks(record, draws, source)
        steps = (
            [(t, own[:, source] * (t == source), mean[:, source, t]) for t in range(len(sizes))]
            if orders is None
            else by_order(model.W, spectrum, psi, members, source, orders)
        )
        for order, (target, direct, total) in enumerate(steps):
            scale = labels.units.scale[target]
            unmoved = target == source and not (orders is not None and order)
            for impact, response in (
                ("direct", direct),
                ("indirect", total - direct),
                ("total", total),
            ):
                own_part = unmoved and impact != "indirect"
                frames.append(
                    pd.DataFrame(
                        {
                            "kind": np.repeat(kinds, model.p),
                            "from_category": name,
                            "cause": np.repeat(causes, model.p),
                            "to_category": labels.categories[target],
                            "to_trait": np.tile(labels.traits, len(causes)),
                            **({} if orders is None else {"order": order}),
                            "impact": impact,
                            **described(shocks @ response * scale + centred * own_part, level),
                        }
                    )
                )
    return pd.concat(frames, ignore_index=True)


def _shocks(
    record: Record, draws: dict[str, Array], category: int
) -> tuple[list[str], list[str], Array, Array]:
    """What one unit more of each trait and covariate adds to a plot, as (draw, cause, trait).

    Last is the part that was taken out before the lag, and so does not travel: a site's mean.
    """
    labels, means, count = record.labels, record.model.means, len(draws["Psi"])
    scale = labels.units.scale[category]
    terms = [
        at
        for at, term in enumerate(means)
        if term.kind in (LEVEL, NUMERIC) and record.model.Z[labels.category == category, at].any()
    ]
    shocks = [np.tile(np.diag(1 / scale), (count, 1, 1))]
    if terms:
        shocks.append(draws["Gamma"][:, terms])
    return (
        [*labels.traits, *(means[at].name for at in terms)],
        ["trait"] * len(labels.traits) + ["covariate"] * len(terms),
        np.concatenate(shocks, axis=1),
        np.vstack([np.zeros((len(scale), len(scale))), labels.units.baseline[terms]]),
    )
