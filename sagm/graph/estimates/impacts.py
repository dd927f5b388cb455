"""Direct, indirect and total impacts of a change in a trait or a covariate."""

import numpy as np
import pandas as pd

from sagm.graph.model.feedback.multipliers import (
    any_responses,
    by_order,
    lumped,
    mean_response,
    own_response,
)
from sagm.graph.model.feedback.spectrum import spectrum_of
from sagm.graph.model.terms import LEVEL, NUMERIC, is_cycle
from sagm.graph.record import Record, cached, described
from sagm.numerics.arrays import Array, Draws
from sagm.numerics.span import used
from sagm.runtime.errors import InputError

# For each source category: the order, the category reached, and the own and mean responses.
Responses = list[list[tuple[int, int, Array, Array]]]


@cached
def impacts(record: Record, level: float, orders: int | None) -> pd.DataFrame:
    """The whole impacts, or with `orders`, the parts that travel 0 to that many steps."""
    model, labels = record.model, record.labels
    if not record.has_impacts:
        raise InputError(
            "Impacts are averages by category, and these weights do not split the plots into "
            "two categories. Keep only links between categories in each matrix."
        )
    members = 1.0 * (labels.category[:, None] == np.arange(len(labels.categories)))
    is_papers = is_cycle(model.lags) and len(model.lags) == members.shape[1]
    draws, responses = (_by_spectrum if is_papers else _by_solving)(record, members, orders)
    frames = []
    for source, name in enumerate(labels.categories):
        causes, kinds, shocks, centred = _shocks(record, draws, source)
        for order, target, direct, total in responses[source]:
            keys = {
                "kind": np.repeat(kinds, model.p),
                "from_category": name,
                "cause": np.repeat(causes, model.p),
                "to_category": labels.categories[target],
                "to_trait": np.tile(labels.traits, len(causes)),
            } | ({} if orders is None else {"order": order})
            direct, total = (shocks @ one * labels.units.scale[target] for one in (direct, total))
            own = centred * (target == source and not order)
            parts = {"direct": direct + own, "indirect": total - direct, "total": total + own}
            for impact, values in parts.items():
                frames.append(pd.DataFrame(keys | {"impact": impact} | described(values, level)))
    return pd.concat(frames, ignore_index=True)


def _by_spectrum(record: Record, members: Array, orders: int | None) -> tuple[Draws, Responses]:
    """For the paper's lag terms, the eigenvalues of the weights give what returns to a plot."""
    model, sizes = record.model, members.sum(axis=0)
    # An ordered model may have been sampled with no spectrum, in a field of any size.
    exact = record.sampling.determinant == "spectrum" and not model.ordered
    spectrum, count = spectrum_of(model.W, model.p, exact=exact), len(sizes)
    assert spectrum is not None
    cheap = orders is not None or lumped(model.W, members) is not None  # No sparse solves.
    draws = record.stacked(1000 if cheap else 200)
    psi = draws["Psi"]
    if orders is not None:
        steps = (by_order(model.W, spectrum, psi, members, s, orders) for s in range(count))
        return draws, [[(order, *step) for order, step in enumerate(part)] for part in steps]
    own = own_response(spectrum, psi, sizes)
    mean = mean_response(model.W, psi, members, members / sizes)
    return draws, _listed(own[None], mean[None])


def _by_solving(record: Record, members: Array, orders: int | None) -> tuple[Draws, Responses]:
    """For any lag terms, with sparse solves for each draw."""
    draws = record.stacked(100)
    return draws, _listed(*any_responses(record.model.W, draws["Psi"], members, orders))


def _listed(own: Array, mean: Array) -> Responses:
    count = own.shape[2]
    return [
        [
            (order, t, own[order, :, s] * (t == s), mean[order, :, s, t])
            for order in range(len(own))
            for t in range(count)
        ]
        for s in range(count)
    ]


def _shocks(
    record: Record, draws: dict[str, Array], category: int
) -> tuple[list[str], list[str], Array, Array]:
    """What one unit more of each trait and covariate adds to a plot, as (draw, cause, trait).

    Last is the part that was taken out before the lag, and so does not travel: a site's mean.
    """
    labels, means, count = record.labels, record.model.means, len(draws["Psi"])
    scale = labels.units.scale[category]
    here = used(record.model.Z[labels.category == category])
    terms = [at for at, term in enumerate(means) if term.kind in (LEVEL, NUMERIC) and here[at]]
    shocks = [np.tile(np.diag(1 / scale), (count, 1, 1))]
    if terms:
        shocks.append(draws["Gamma"][:, terms])
    return (
        [*labels.traits, *(means[at].name for at in terms)],
        ["trait"] * len(labels.traits) + ["covariate"] * len(terms),
        np.concatenate(shocks, axis=1),
        np.vstack([np.zeros((len(scale), len(scale))), labels.units.baseline[terms]]),
    )
