"""The migration of a saved fit from format 4 or earlier, which held only the graph.

Its plots are turned back into a trial. The harvest is then fitted to that, from the fit's seed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sagm.design.design import design_of
from sagm.design.factors import BESIDE, group_name, numbered
from sagm.design.surroundings import EDGES, GAP
from sagm.graph.model.terms import LEVEL, NUMERIC
from sagm.graph.record import Record
from sagm.harvest.fitted import Harvest
from sagm.numerics.arrays import Array
from sagm.reading.files.table import Table
from sagm.reading.trial import Trial
from sagm.results.storage.format_3 import sites_of
from sagm.runtime.errors import listing

_DIGITS = 11  # Standardising a trait and undoing that leaves errors beyond these.
_UNSPLIT = (
    'This fit was saved with the labels of {} joined by " / ". Some of them contain that too, so '
    "they cannot be told apart, and each combination is taken as one group. To analyse them as "
    "nested groups, fit the trial again."
)


def harvest_of(records: Sequence[Record]) -> Harvest:
    """`records` are one fit, or those of all the pairs."""
    labels, options = records[0].labels, records[0].labels.choices.reading
    frames = [pd.DataFrame(dict(_columns(one)), one.labels.plots) for one in records]
    plots = pd.concat(frames).groupby(level=0, sort=False).first()
    links = sparse.csr_array((len(plots),) * 2)
    for record in records:
        own, place = record.labels.links.tocoo(), plots.index.get_indexer(record.labels.plots)
        links = links.maximum(
            sparse.csr_array((own.data, (place[own.row], place[own.col])), links.shape)
        )

    def columns(kind: str) -> dict[str, Array]:
        return {name: _array(plots[role, name]) for role, name in plots if role == kind}

    def matrix(kind: str) -> Array:
        return np.column_stack([np.empty((len(plots), 0)), *columns(kind).values()])

    about, named, covariates = columns("plot"), columns("label"), columns("covariate")
    seasons = [options.season] if options.season and labels.season is not None else []
    asked = [name for name in options.group if name not in seasons]
    groups, notes = _group_columns(asked, about["site"]), labels.notes
    named = groups | named
    if len(groups) < len(asked):
        notes += (_UNSPLIT.format(listing(asked)),)
    crops = tuple(dict.fromkeys(crop for one in records for crop in one.labels.categories))
    own_traits = {c: list(one.labels.names(c)) for one in records for c in one.labels.categories}
    trial = Trial(
        traits=labels.traits,
        categories=crops,
        X=matrix("trait"),
        ids=plots.index.to_numpy(str),
        category=pd.Index(crops).get_indexer(about["crop"]),
        links=links,
        notes=notes,
        position=matrix("position"),
        recorded=matrix("recorded"),
        group=about["group"],
        covariates=covariates,
        labels=named,
        table=Table(labels.choices.source, {}, about["line"].tolist(), unit=labels.line_unit),
        options=replace(
            options,
            group=[*groups, *seasons],
            covariates=list(covariates),
            treatment=[name for name in options.treatment or () if name in named] or None,
            random=options.random and ([name for name in options.random if name in named] or None),
        ),
        rows=len(plots),
        doubts=(),
        own_traits=own_traits if labels.own_traits else None,
        variety=about["variety"] if any(about["variety"]) else None,
        unmeasured={name: np.nan_to_num(one).astype(int) for name, one in columns("hedge").items()},
    )
    place = None
    if options.season and trial.position.size:
        place = numbered(trial.site, *trial.position.T)
    elif options.shared:
        place = csgraph.connected_components(links, directed=False)[1]
    with_soil = labels.choices.soil_asked != "none"
    return Harvest(
        design_of(replace(trial, place=place)),
        replace(records[0].sampling.settings, draws=None),
        with_soil,
    )


def _group_columns(names: list[str], joined: Array) -> dict[str, Array]:
    """The labels were saved joined by " / ". They stay so unless they split in just one way."""
    parts = [label.split(" / ") for label in joined]
    if all(len(one) == len(names) for one in parts):
        return dict(zip(names, np.array(parts).T, strict=True))
    return {group_name(names): joined} if names else {}


def _array(column: pd.Series) -> Array:
    return np.asarray(
        column.to_numpy()
        if pd.api.types.is_numeric_dtype(column)
        else column.fillna("").to_numpy(str)
    )


def _columns(record: Record) -> Iterator[tuple[tuple[str, object], Array]]:
    """Each by its role and its name."""
    labels, model, options = record.labels, record.model, record.labels.choices.reading
    yield ("plot", "crop"), np.array(labels.categories)[labels.category]
    yield ("plot", "group"), labels.block
    yield ("plot", "site"), sites_of(labels)
    yield ("plot", "line"), labels.plots if labels.lines is None else labels.lines
    levels = {id(one): np.array([*one.levels, ""])[one.of_plot] for one in model.random}
    names = [levels[id(one)] for one in model.varieties.values()]
    yield (
        ("plot", "variety"),
        np.array(list(map("".join, zip(*names, strict=True))) or [""] * model.n),
    )
    for j, values in enumerate(record.observed.T):
        yield ("trait", j), values.round(_DIGITS - int(np.log10(np.nanmax(np.abs(values)))))
    recorded = labels.position if labels.recorded is None else labels.recorded
    for kind, position in (("position", labels.position), ("recorded", recorded)):
        yield from (((kind, axis), values) for axis, values in enumerate(position.T))
    if labels.season is not None:
        yield ("label", options.season), np.array(labels.seasons)[labels.season]
    for factor in labels.factors:
        if factor.name in (options.treatment or ()):
            yield ("label", factor.name), factor.labels
        elif factor.role == BESIDE and factor.name not in (*EDGES, GAP):
            yield ("hedge", factor.name), factor.of_plot + 1
    # A column that marked out the main plots gave its effect their name.
    effects = {one.name: levels[id(one)] for one in model.random}
    for name in options.random or ():
        if (own := effects.get(name, effects.get("main plot"))) is not None:
            yield ("label", name), own
    for name in options.covariates:
        terms = [
            (at, t)
            for at, t in enumerate(model.means)
            if t.covariate == name and t.kind in (LEVEL, NUMERIC)
        ]
        if name == options.season and labels.season is not None:
            yield ("covariate", name), np.array(labels.seasons)[labels.season]
        elif terms and terms[0][1].kind == NUMERIC:
            yield ("covariate", name), model.Z[:, [at for at, _ in terms]].sum(axis=1)
        elif known := labels.choices.levels.get(name):
            codes = np.array([known.index(str(term.level)) for _, term in terms], dtype=float)
            yield (
                ("covariate", name),
                np.array(known)[(model.Z[:, [at for at, _ in terms]] @ codes).astype(int)],
            )
