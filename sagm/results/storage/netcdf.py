"""The saved format: one NetCDF-4 file, described in docs/reference.md."""

import hashlib
import io
import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sagm.design.factors import Factor
from sagm.graph.labelled import Variables, labelled_groups
from sagm.graph.model.choices import Choices
from sagm.graph.model.labels import Labels
from sagm.graph.model.units import Units
from sagm.graph.record import Record, Sampling
from sagm.graph.verdicts.diagnostics import Diagnostics
from sagm.graph.verdicts.judge import Judge
from sagm.harvest.verdicts.judge import Judge as HarvestJudge
from sagm.numerics.arrays import Array, Draws, entries_of, matrix_of
from sagm.results.harvest import HarvestResult
from sagm.results.storage import format_1, format_3, format_4, harvest
from sagm.results.storage.model import loaded_model, saved_model
from sagm.runtime.errors import InputError
from sagm.runtime.files import PathLike, write_bytes
from sagm.runtime.messages import Message
from sagm.runtime.settings import Settings
from sagm.runtime.version import __version__
from sagm.wording.messages import worded

FORMAT = 5
PairNotes = dict[str, tuple[str, ...]] | None  # None for a single fit.
_LABEL_ARRAYS = ("category", "position")
_LABEL_OPTIONS = ("recorded", "season", "stretch")
_UNITS = tuple(field.name for field in fields(Units))
_FACTOR = ("name", "role", "levels", "limit")
_MESSAGES = {"_problems": "problem_messages", "_cautions": "caution_messages"}  # By saved name.
_LABEL_TEXT = ("traits", "categories", "notes")


class Saved(NamedTuple):
    """`pair` names the two crops of a fit that was one of many."""

    graphs: list[Judge]
    harvest: HarvestResult | None
    pairs: PairNotes = None
    pair: tuple[str, ...] | None = None


def write(path: PathLike, saved: Saved, overwrite: bool) -> None:
    """One graph goes at the root, where ArviZ finds it. Pairs go in groups pair_0, pair_1, ..."""
    import h5netcdf

    graphs, pairs = saved.graphs, saved.pairs
    # The file is made in memory, because HDF5 crashes the process when a disk fills up.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(
            sagm_format=FORMAT, sagm_version=__version__, pairs=json.dumps(pairs), fits=len(graphs)
        )
        for at, judge in enumerate(graphs):
            record, diagnostics = judge.record, judge.diagnostics
            for name, variables in labelled_groups(record).items():
                _write_group(file.create_group(_prefix(at, pairs) + name), variables)
            own = file.create_group(_prefix(at, pairs) + "sagm")
            _write_own(own, *_own_group(record, diagnostics), record.draws | record.stats)
        if result := saved.harvest:
            about, arrays = harvest.saved(result.judge.harvest)
            about |= {"no_graph": result.no_graph, "pair": saved.pair}
            about["diagnostics"] = result.diagnostics and _as_json(result.diagnostics)
            _write_own(file.create_group("/harvest"), about, arrays, {})
    write_bytes(path, image.getbuffer(), overwrite)


def _write_group(group: Any, variables: Variables) -> None:
    """As xarray would write it, which takes a second to import Dask wherever that is installed."""
    import h5py

    group.dimensions = {
        name: size
        for names, values in variables.values()
        for name, size in zip(names, values.shape, strict=True)
    }
    for name, (names, values) in variables.items():
        if values.dtype.kind in "UO":
            group.create_variable(name, names, h5py.string_dtype())[...] = values.astype(object)
        elif values.dtype.kind == "b":
            group.create_variable(name, names, data=values.astype("i1")).attrs["dtype"] = "bool"
        else:
            group.create_variable(name, names, data=values)


def read(path: PathLike) -> Saved:
    import xarray as xr

    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(
            f"There is no file {file}. Give the path of a saved fit, such as DIR/fit.nc."
        )
    try:
        # Given a path, HDF5 would ask for a lock, which another program may hold.
        with (
            file.open("rb") as opened,
            xr.open_datatree(
                opened, engine="h5netcdf", decode_times=False, phony_dims="sort"
            ) as tree,
        ):
            if "sagm_format" not in tree.attrs:
                raise InputError(f"{file} is a NetCDF file, but not a fit that sagm saved.")
            if tree.attrs["sagm_format"] > FORMAT:
                raise InputError(
                    f"{file} has format {tree.attrs['sagm_format']}, from sagm "
                    f"{tree.attrs.get('sagm_version')}. This sagm reads up to format {FORMAT}. "
                    "Upgrade it."
                )
            pairs = json.loads(tree.attrs["pairs"])
            graphs = [_read(tree, _prefix(at, pairs)) for at in range(tree.attrs["fits"])]
            return _with_harvest(tree, graphs, pairs)
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through almost every exception type.
        if isinstance(error, PermissionError) or "already open" in str(error):
            raise InputError(
                f"Cannot open {file} ({error}). Close it in any other program that has it open, "
                "and check that you may read it."
            ) from None
        raise InputError(
            f"{file} is damaged, or is not a saved fit ({error}). Copy it again, or repeat the fit."
        ) from None


def _prefix(at: int, pairs: PairNotes) -> str:
    return "/" if pairs is None else f"/pair_{at}/"


def _with_harvest(tree: Any, graphs: list[Judge], pairs: PairNotes) -> Saved:
    if graphs and not graphs[0].record.labels.choices.data:  # SAGM's bare matrices have none.
        return Saved(graphs, None, pairs)
    if tree.attrs["sagm_format"] <= 4:
        migrated = format_4.harvest_of([one.record for one in graphs])
        return Saved(graphs, HarvestResult(HarvestJudge(migrated)), pairs)
    about, arrays = _read_own(tree["/harvest"], {})
    found, as_saved = harvest.loaded(about, arrays)
    if as_saved:
        diagnostics = about["diagnostics"] and _from_json(about["diagnostics"])
        result = HarvestResult(HarvestJudge(found), diagnostics, about["no_graph"])
    else:
        result = HarvestResult.of(found.design, found.settings, found.with_soil, about["no_graph"])
    return Saved(graphs, result, pairs, about["pair"] and tuple(about["pair"]))


def _write_own(group: Any, about: dict[str, Any], arrays: dict[str, Array], draws: Draws) -> None:
    """With a checksum, which also covers the `draws` in ArviZ's groups."""
    text = json.dumps(about, default=lambda value: value.item())
    variables = {
        name: (tuple(f"{name}_{axis}" for axis in range(value.ndim)), value)
        for name, value in (arrays | {"description": np.array(text, dtype=object)}).items()
    }
    _write_group(group, variables)
    group.attrs["sha256"] = _checksum(text, arrays | draws)


def _arrays(group: Any) -> dict[str, Array]:
    return {str(name): value.to_numpy() for name, value in group.data_vars.items()}


def _read_own(group: Any, draws: Draws) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays = _arrays(group)
    text = str(arrays.pop("description"))
    if _checksum(text, arrays | draws) != group.attrs["sha256"]:
        raise ValueError("its checksum is wrong")
    return json.loads(text), arrays


def _as_json(diagnostics: Diagnostics) -> dict[str, Any]:
    """A message keeps its words, so a later release need not know how to word its values."""
    figures = asdict(diagnostics)
    figures["_model_checked"] = figures.pop("model_checked")
    for saved, name in _MESSAGES.items():
        texts = map(worded, getattr(diagnostics, name))
        figures[saved] = [one | {"text": next(texts)} for one in figures.pop(name)]
    return figures


def _from_json(figures: dict[str, Any]) -> Diagnostics:
    figures["model_checked"] = figures.pop("_model_checked")
    for saved, name in _MESSAGES.items():
        figures[name] = [Message(**message) for message in figures.pop(saved)]
    named: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in figures.items()}
    return Diagnostics(**named)


def _own_group(record: Record, diagnostics: Diagnostics) -> tuple[dict[str, Any], dict[str, Array]]:
    """All of the graph that is not in ArviZ's groups."""
    model, labels, sampling = record.model, record.labels, record.sampling
    about, arrays = saved_model(model)
    arrays |= entries_of("links", labels.links)
    arrays |= {f"factor{at}": one.of_plot for at, one in enumerate(labels.factors)}
    about["factors"] = [{k: getattr(one, k) for k in _FACTOR} for one in labels.factors]
    arrays |= {name: getattr(labels, name) for name in _LABEL_ARRAYS}
    arrays |= {name: v for name in _LABEL_OPTIONS if (v := getattr(labels, name)) is not None}
    arrays |= {name: 1.0 * getattr(labels.units, name) for name in _UNITS}
    arrays |= {f"inner_{name}": value for name, value in record.inner.items()}
    return {
        **{name: getattr(labels, name) for name in _LABEL_TEXT},
        "plots": labels.plots.tolist(),
        "lines": None if labels.lines is None else labels.lines.tolist(),
        "own_traits": labels.own_traits,
        "seasons_named": labels.seasons,
        "line_unit": labels.line_unit,
        "block": labels.block.tolist(),
        **about,
        "choices": labels.choices.to_dict(),
        "settings": sampling.settings.to_dict() | {"determinant": sampling.determinant},
        "stan_code": sampling.stan_code,
        "diagnostics": _as_json(diagnostics),
    }, arrays


def _checksum(text: str, arrays: dict[str, Array]) -> str:
    """HDF5 does not notice a changed byte inside an array."""
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(np.nan_to_num(np.ravel(arrays[name])).astype("<f8").tobytes())
    return digest.hexdigest()


def _read(tree: Any, prefix: str) -> Judge:
    draws, stats = (_arrays(tree[prefix + group]) for group in ("posterior", "sample_stats"))
    about, arrays = _read_own(tree[prefix + "sagm"], draws | stats)
    n = len(arrays["X"])
    if tree.attrs["sagm_format"] == 1:
        format_1.migrate(about, arrays)
    if tree.attrs["sagm_format"] <= 3:
        format_3.migrate(about, arrays)
    if draws["Theta"].ndim == 4:
        draws |= {name: draws[name][:, :, None] for name in ("Theta", "lambda_sq", "tau_sq")}
    model = loaded_model(about, arrays)
    named: dict[str, Any] = {name: tuple(about[name]) for name in _LABEL_TEXT}
    named |= {name: arrays.get(name) for name in _LABEL_OPTIONS}
    named |= {name: arrays[name] for name in _LABEL_ARRAYS}
    labels = Labels(
        **named,
        units=Units(**{name: arrays[name] for name in _UNITS} | {"logged": arrays["logged"] > 0}),
        plots=np.array(about["plots"]),
        block=np.array(about["block"]),
        lines=np.array(about["lines"]) if about.get("lines") else None,
        line_unit=about.get("line_unit", "line"),
        links=matrix_of("links", arrays, n),
        choices=Choices.from_dict(about["choices"]),
        own_traits=about.get("own_traits"),
        seasons=tuple(about.get("seasons_named", ())),
    )
    inner = {k.removeprefix("inner_"): v for k, v in arrays.items() if k.startswith("inner_")}
    factors = tuple(
        Factor(**one | {"levels": tuple(one["levels"])}, of_plot=arrays[f"factor{at}"])
        for at, one in enumerate(about.get("factors", ()))
    )
    labels = replace(labels, factors=factors if "factors" in about else format_3.factors(labels))
    determinant = about["settings"].pop("determinant")
    sampling = Sampling(Settings(**about["settings"]), determinant, about.get("stan_code"))
    record = Record(model, labels, draws, stats, sampling, inner)
    return Judge(record, _from_json(about["diagnostics"]))
