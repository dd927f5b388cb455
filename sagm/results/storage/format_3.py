"""The migration of a saved fit from format 2 or 3 to format 4."""

from typing import Any

import numpy as np
from scipy import sparse

from sagm.design.factors import SEASON, Factor, group_name
from sagm.design.strata import BLOCK
from sagm.design.varieties import VARIETY
from sagm.graph.model.labels import Labels
from sagm.numerics.arrays import Array, entries_of


def migrate(about: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Z becomes sparse, and each crop's varieties become a random effect. It works in place."""
    arrays |= entries_of("Z", sparse.csr_array(arrays.pop("Z")))
    about["random"] = []
    if "varieties" not in about:
        return
    crop, of_plot = arrays["variety_category"], arrays["variety_of_plot"]
    kinds = about["variety_kinds"]
    effects, columns = arrays.pop("inner_varieties"), []
    for at, category in enumerate(np.unique(crop).tolist()):
        own = np.flatnonzero(crop == category)
        levels = [about["varieties"][variety] for variety in own]
        about["random"].append(
            {
                "name": VARIETY,
                "levels": levels,
                "category": category,
                "kinds": kinds,
            }
        )
        arrays[f"random{at}_level"] = np.where(np.isin(of_plot, own), of_plot - own[0], -1)
        for kind in range(1, len(kinds)):
            for part in ("row", "col", "value"):
                arrays[f"random{at}_reach{kind - 1}_{part}"] = arrays[f"reach{kind}_{part}"]
        columns.append(effects[:, :, :, own].reshape(*effects.shape[:2], -1, effects.shape[-1]))
    arrays["inner_random"] = np.concatenate(columns, axis=2)


def sites_of(labels: Labels) -> Array:
    """Each plot's group, whatever the season."""
    if labels.season is None:
        return labels.block
    seasons = np.array(labels.seasons)[labels.season]
    pairs = zip(labels.block, seasons, strict=True)
    return np.array([group.removesuffix(season).removesuffix(" / ") for group, season in pairs])


def factors(labels: Labels) -> tuple[Factor, ...]:
    """These formats recorded only each plot's season and its group."""
    if not (options := labels.choices.data):
        return ()
    found = []
    if options.season and labels.season is not None:
        found.append(Factor(options.season, SEASON, labels.seasons, labels.season))
    if group_name(options.group) in labels.choices.levels:
        name = group_name([column for column in options.group if column != options.season])
        found.append(Factor.of(name, BLOCK, sites_of(labels)))
    return tuple(one for one in found if len(one.levels) > 1)
