"""Whether a fit can have soil, and the soil that it gets."""

from dataclasses import replace

import numpy as np

from sagm.design.factors import numbered
from sagm.graph.model.building.plots import Plots
from sagm.graph.model.soil.layers import layered_soil
from sagm.graph.model.soil.layout import MAX_UNEVEN_PLOTS, Soil, soil_of, uneven_plots
from sagm.graph.model.soil.strata import Strata
from sagm.graph.model.spec import Model
from sagm.numerics.arrays import Array
from sagm.runtime.errors import InputError
from sagm.runtime.messages import Message
from sagm.wording.messages import soil_obstacle

MAX_TRAITS = 12
MAX_GAP_WORK = 1_000_000  # plots, times the plots that a missing cell touches


def chosen_soil(model: Model, plots: Plots, wanted: str) -> tuple[Soil | None, list[Message]]:
    """The soil, or a caution if "auto" must go without it although there are positions.

    Seasons keep their strata with no soil too.
    """
    position, seasons, cautions = plots.position, bool(plots.trial.options.season), []
    placed = wanted == "field" or (wanted == "auto" and bool(position.size))
    if seasons and (obstacle := _too_large(model)):
        raise InputError(
            f"A fit of seasons is past a limit. {soil_obstacle(**obstacle)}", option="season"
        )
    if placed and (obstacle := _obstacle(model, position, plots.group)):
        if wanted == "field":
            raise InputError(
                f'soil="field" cannot be fitted. {soil_obstacle(**obstacle)}', option="soil"
            )
        placed, cautions = False, [Message("no_soil", obstacle)]
    if not placed and not seasons:
        return None, cautions
    place = numbered(plots.design.stands.place[plots.rows])
    if plots.trial.place is None or place.max() + 1 == model.n:
        if not placed:
            return None, cautions
        soil = soil_of(position, plots.group)
    else:
        season, site = plots.season.of_plot if plots.season else 0, plots.trial.site[plots.rows]
        within = season * len(plots.categories) + plots.category
        soil = layered_soil(position if placed else None, site, place, within, seasons)
    # Soil that the design takes up whole, such as a site's mean, is counted with the design.
    left = Strata.of(soil.basis, model.Z).dof[:, None] > 0
    return replace(soil, leak=soil.leak * left, lines=soil.lines * left), cautions


def _obstacle(model: Model, position: Array, group: Array) -> dict[str, object] | None:
    if not position.size or np.isnan(position).any():
        return {"reason": "positions", "count": 0, "limit": 0}
    if model.n > MAX_UNEVEN_PLOTS and (uneven := uneven_plots(position, group)) > MAX_UNEVEN_PLOTS:
        return _too_large(model) or {"reason": "uneven", "count": uneven, "limit": MAX_UNEVEN_PLOTS}
    return _too_large(model)


def _too_large(model: Model) -> dict[str, object] | None:
    if model.p > MAX_TRAITS:
        return {"reason": "traits", "count": model.p, "limit": MAX_TRAITS}
    gappy = 1.0 * np.isnan(model.X).any(axis=1)
    touched = np.count_nonzero(gappy + sum(w @ gappy for w in model.W))
    if touched * model.n > MAX_GAP_WORK:
        return {"reason": "gaps", "count": int(touched), "limit": MAX_GAP_WORK // model.n}
    return None
