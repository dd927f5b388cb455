"""The saved format: one NetCDF-4 file, described in docs/saved-fits.md."""

import hashlib
import io
import json
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from sagm.arrays import Array, entries_of, matrix_of
from sagm.engine.settings import Settings
from sagm.engine.terms import KINDS
from sagm.errors import InputError
from sagm.files import PathLike, write_bytes
from sagm.messages import Message
from sagm.model.arrangement import Arrangement
from sagm.model.choices import Choices
from sagm.model.factors import Factor
from sagm.model.labels import Labels
from sagm.model.spec import Model
from sagm.model.terms import MeanTerm
from sagm.model.units import Units
from sagm.results.record import Record, Sampling
from sagm.results.storage import format_1, format_3
from sagm.results.storage.labelled import Variables, labelled_groups
from sagm.results.verdicts.diagnostics import Diagnostics
from sagm.version import __version__
from sagm.wording.messages import worded

FORMAT = 4
Saved = tuple[Record, Diagnostics]
PairNotes = dict[str, tuple[str, ...]] | None  # None for a single fit.
_LABEL_ARRAYS = ("category", "position")
_LABEL_OPTIONS = ("recorded", "season", "stretch")
_UNITS = tuple(field.name for field in fields(Units))
_FACTOR = ("name", "role", "levels", "limit")
_MESSAGES = ("_problems", "_cautions")
_LABEL_TEXT = ("traits", "categories", "notes")


def write_records(path: PathLike, records: list[Saved], pairs: PairNotes, overwrite: bool) -> None:
    """One fit goes at the root, where ArviZ finds it. Pairs go in groups pair_0, pair_1, ..."""
    import h5netcdf

    # The file is made in memory, because HDF5 crashes the process when a disk fills up.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(
            sagm_format=FORMAT, sagm_version=__version__, pairs=json.dumps(pairs), fits=len(records)
        )
        for at, (record, diagnostics) in enumerate(records):
            own, checksum = _own_group(record, diagnostics)
            for name, variables in (labelled_groups(record) | {"sagm": own}).items():
                _write_group(file.create_group(_prefix(at, pairs) + name), variables)
            file[_prefix(at, pairs) + "sagm"].attrs["sha256"] = checksum
    write_bytes(path, image.getbuffer(), overwrite)


def is_saved_fit(path: Path) -> bool:
    import h5py

    try:
        with path.open("rb") as opened, h5py.File(opened, "r") as file:
            return "sagm_format" in file.attrs
    except OSError:
        return False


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


def read_records(path: PathLike) -> tuple[list[Saved], PairNotes]:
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
            return [_read(tree, _prefix(at, pairs)) for at in range(tree.attrs["fits"])], pairs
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


def _own_group(record: Record, diagnostics: Diagnostics) -> tuple[Variables, str]:
    """All that is not in ArviZ's groups, and the checksum of the whole fit."""
    model, labels, sampling = record.model, record.labels, record.sampling
    about: dict[str, Any] = {}
    arrays = {"X": model.X, **entries_of("Z", model.Z), **entries_of("links", labels.links)}
    if labels.arrangement:
        arrays |= {f"arranged_{k}": v for k, v in labels.arrangement.arrays().items()}
    arrays |= {f"factor{at}": one.of_plot for at, one in enumerate(labels.factors)}
    about["factors"] = [{k: getattr(one, k) for k in _FACTOR} for one in labels.factors]
    for kind in KINDS:
        values, own = kind.saved(model)
        about |= values
        arrays |= own
    arrays |= {name: getattr(labels, name) for name in _LABEL_ARRAYS}
    arrays |= {name: v for name in _LABEL_OPTIONS if (v := getattr(labels, name)) is not None}
    arrays |= {name: 1.0 * getattr(labels.units, name) for name in _UNITS}
    arrays |= {f"inner_{name}": value for name, value in record.inner.items()}
    # A message keeps its words, so a later release need not know how to word its values.
    messages = {
        kind: [
            asdict(message) | {"text": worded(message)} for message in getattr(diagnostics, kind)
        ]
        for kind in _MESSAGES
    }
    text = json.dumps(
        {
            **{name: getattr(labels, name) for name in _LABEL_TEXT},
            "plots": labels.plots.tolist(),
            "lines": None if labels.lines is None else labels.lines.tolist(),
            "own_traits": labels.own_traits,
            "seasons_named": labels.seasons,
            "line_unit": labels.line_unit,
            "block": labels.block.tolist(),
            "terms": [term._asdict() for term in model.means],
            **about,
            "made_in": record.made_in,
            "choices": labels.choices.to_dict(),
            "settings": sampling.settings.to_dict() | {"determinant": sampling.determinant},
            "stan_code": sampling.stan_code,
            "diagnostics": asdict(diagnostics) | messages,
        }
    )
    variables = {
        name: (tuple(f"{name}_{axis}" for axis in range(value.ndim)), value)
        for name, value in (arrays | {"description": np.array(text, dtype=object)}).items()
    }
    return variables, _checksum(text, arrays | record.draws | record.stats)


def _checksum(text: str, arrays: dict[str, Array]) -> str:
    """HDF5 does not notice a changed byte inside an array."""
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(np.nan_to_num(np.ravel(arrays[name])).astype("<f8").tobytes())
    return digest.hexdigest()


def _read(tree: Any, prefix: str) -> Saved:
    arrays, draws, stats = (
        {str(name): value.to_numpy() for name, value in tree[prefix + group].data_vars.items()}
        for group in ("sagm", "posterior", "sample_stats")
    )
    text = str(arrays.pop("description"))
    if _checksum(text, arrays | draws | stats) != tree[prefix + "sagm"].attrs["sha256"]:
        raise ValueError("its checksum is wrong")
    about, n = json.loads(text), len(arrays["X"])
    if tree.attrs["sagm_format"] == 1:
        format_1.migrate(about, arrays)
    if tree.attrs["sagm_format"] <= 3:
        format_3.migrate(about, arrays)
    if draws["Theta"].ndim == 4:
        draws |= {name: draws[name][:, :, None] for name in ("Theta", "lambda_sq", "tau_sq")}
    parts = {name: value for kind in KINDS for name, value in kind.loaded(about, arrays).items()}
    means = tuple(MeanTerm(**term) for term in about["terms"])
    model = Model(X=arrays["X"], Z=matrix_of("Z", arrays, n, len(means)), means=means, **parts)
    named: dict[str, Any] = {name: tuple(about[name]) for name in _LABEL_TEXT}
    named |= {name: arrays.get(name) for name in _LABEL_OPTIONS}
    labels = Labels(
        **named | {name: arrays[name] for name in _LABEL_ARRAYS},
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
    inner, arranged = (
        {k.removeprefix(start): v for k, v in arrays.items() if k.startswith(start)}
        for start in ("inner_", "arranged_")
    )
    if arranged:
        labels = replace(labels, arrangement=Arrangement(**arranged))
    elif means:
        labels = format_3.with_arrangement(model, labels)
    factors = tuple(
        Factor(**one | {"levels": tuple(one["levels"])}, of_plot=arrays[f"factor{at}"])
        for at, one in enumerate(about.get("factors", ()))
    )
    labels = replace(labels, factors=factors if "factors" in about else format_3.factors(labels))
    determinant = about["settings"].pop("determinant")
    sampling = Sampling(Settings(**about["settings"]), determinant, about.get("stan_code"))
    record = Record(model, labels, draws, stats, sampling, inner, about["made_in"])
    figures = about["diagnostics"]
    figures |= {kind: [Message(**message) for message in figures[kind]] for kind in _MESSAGES}
    named = {k: tuple(v) if isinstance(v, list) else v for k, v in figures.items()}
    return record, Diagnostics(**named)
