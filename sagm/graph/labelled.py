"""A Record's draws as labelled xarray datasets, and those as ArviZ's container."""

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from sagm.graph.record import Record
from sagm.graph.variables import DIMENSIONS, coordinates_of
from sagm.numerics.arrays import Array
from sagm.runtime.stopping import temporary_folder
from sagm.runtime.warning import ignoring

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, tuple[tuple[str, ...], Array]]  # Each with the names of its dimensions.


def datasets(record: Record) -> dict[str, "xr.Dataset"]:
    import xarray as xr

    return {name: xr.Dataset(variables) for name, variables in labelled_groups(record).items()}


def labelled_groups(record: Record) -> dict[str, Variables]:
    """ArviZ's groups. Where one precision matrix serves all plots, it has no category dimension."""
    model, labels = record.model, record.labels
    chains, length = record.draws["Psi"].shape[:2]
    coordinates = {"chain": range(chains), "draw": range(length)} | coordinates_of(model, labels)

    def labelled(variables: Variables) -> Variables:
        used = dict.fromkeys(name for names, _ in variables.values() for name in names)
        return variables | {name: ((name,), np.array(coordinates[name])) for name in used}

    def by_draw(name: str, values: Array) -> tuple[tuple[str, ...], Array]:
        names = DIMENSIONS.get(name, ())
        if names[:1] == ("category",) and model.n_theta == 1:
            names, values = names[1:], values[:, :, 0]
        return ("chain", "draw", *names), values

    return {
        "posterior": labelled({k: by_draw(k, v) for k, v in record.draws.items()}),
        "sample_stats": labelled({k: by_draw(k, v) for k, v in record.stats.items()}),
        "observed_data": labelled({"X": (("plot", "trait"), record.observed)}),
    }


def arviz_module() -> Any:
    """ArviZ 0.23 announces 1.0 on import, and fails if it cannot note that in the user's cache."""
    with ignoring(message=r"\s*ArviZ is undergoing"):
        try:
            return importlib.import_module("arviz")
        except OSError:
            from unittest import mock

            with (
                temporary_folder("sagm-") as spare,
                mock.patch("platformdirs.user_cache_dir", return_value=str(spare)),
            ):
                return importlib.import_module("arviz")


def arviz_container(groups: dict[str, "xr.Dataset"]) -> Any:
    """InferenceData before ArviZ 1.0, and a DataTree from then on."""
    import xarray as xr

    arviz = arviz_module()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
