"""All that is checked and built before sampling: a trial and keywords become models."""

import os
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sagm.design.design import Design, design_of
from sagm.graph.engine.search.orders import compare_orders
from sagm.graph.model.building.checks import check_size, check_traits
from sagm.graph.model.building.from_trial import Prepared, Study, build
from sagm.graph.model.building.plots import logged_traits, usable_plots
from sagm.graph.model.feedback.determinant import MAX_TABLE_PLOTS
from sagm.graph.model.options import ModelOptions
from sagm.graph.model.pooling import MAX_CATEGORIES
from sagm.options.declared import DATA, GRAPH, OPTIONS, among
from sagm.reading.known import read_known
from sagm.reading.limits import check_trait_count
from sagm.reading.read import EXPERIMENT, read_trial, with_experiment
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError, listing
from sagm.runtime.files import PathLike
from sagm.runtime.machine import one_thread
from sagm.runtime.messages import Message
from sagm.runtime.option import check_names
from sagm.runtime.settings import SAMPLER, Settings, checked_settings
from sagm.wording.findings import worded

MAX_PAIRS = 200
_FEWEST_MIXED = 10  # shared plots, from which the graph has something to estimate


class Request(NamedTuple):
    """What a user asked for, checked."""

    trial: Trial
    options: ModelOptions
    settings: Settings


class Studies(NamedTuple):
    """A trial's design and graphs, why any pair has none, and whether it is fitted pair by pair.

    `no_graph` is the code of the reason why there is none at all.
    """

    design: Design
    models: list[Study]
    skipped: list[str]
    paired: bool
    no_graph: str | None = None


def request(source: Any, keywords: Mapping[str, Any]) -> Request:
    """Sort `fit`'s keywords by the object that they belong to, and read the trial."""
    check_names(keywords, OPTIONS)
    settings = checked_settings(**among(SAMPLER, keywords))
    options = ModelOptions(**among(GRAPH, keywords), missing=keywords.get("missing"))
    data = among(DATA, keywords)
    if not isinstance(source, Trial):
        return Request(read_for_fit(source, **data), options, settings)
    data.pop("missing", None)
    if fixed := [name for name in data if name not in EXPERIMENT]:
        raise InputError(
            f"The trial is already read, so {listing(fixed)} cannot change it. Pass that to "
            "read_trial."
        )
    return Request(with_experiment(source, data) if data else source, options, settings)


def files_read(source: Any, keywords: Mapping[str, Any]) -> list[PathLike]:
    """All that may name an input file."""
    given = (source, keywords.get("neighbours"), keywords.get("known"))
    return [one for one in given if isinstance(one, str | os.PathLike)]


def read_for_fit(source: Any, traits: Any = None, **data: Any) -> Trial:
    """`read_trial` takes any number of traits, and a fit does not."""
    for names in traits.values() if isinstance(traits, Mapping) else [traits]:
        if isinstance(names, Sized) and not isinstance(names, str):
            check_trait_count(len(names))
    return read_trial(source, traits, **data)


def studies(trial: Trial, options: ModelOptions) -> Studies:
    """A graph that has nothing to estimate is left out, unless an option asks for a part of it."""
    asked = (
        options.diagonal == "shared"
        or options.known is not None
        or options.spatial
        or options.by_link
    )
    if (reason := _why_no_graph(trial)) and not asked:
        _check_values(trial, options)
        return Studies(
            design_of(trial), [], [], len(trial.categories) > 2 and bool(trial.pairs), reason
        )
    return _graphs(trial, options)


def _why_no_graph(trial: Trial) -> str | None:
    shared, counts = (
        trial.options.shared,
        {len(trial.trait_names(c)) for c in range(len(trial.categories))},
    )
    reasons = {
        "no_neighbours": not trial.links.nnz,
        "unequal_traits": len(counts) > 1,
        "one_trait_shared": counts == {1} and shared,
        "one_trait_varieties": counts == {1} and trial.variety is not None,
        "few_plots": shared and np.bincount(trial.category, ~trial.isolated).min() < _FEWEST_MIXED,
    }
    return next((code for code, holds in reasons.items() if holds), None)


def _graphs(trial: Trial, options: ModelOptions) -> Studies:
    if options.joint and len(trial.categories) > MAX_CATEGORIES:
        raise InputError(
            f"A joint fit takes at most {MAX_CATEGORIES} categories, and there are "
            f"{len(trial.categories)}. Merge some. If they are varieties, use --variety instead.",
            option="variety",
        )
    if len(trial.categories) <= 2 or options.joint:
        prepared = _prepared(trial, options)
        return Studies(prepared.design, [_study(prepared, trial.categories)], [], False)
    if len(pairs := trial.pairs) > MAX_PAIRS:
        raise InputError(
            f"The {len(trial.categories)} categories make {len(pairs)} neighbouring pairs, and the "
            f"limit is {MAX_PAIRS}. Merge categories, or fit them together with --joint. "
            "If they are varieties, use --variety instead.",
            option="joint",
        )
    prepared = _prepared(trial, options)
    models, skipped = [], []
    for pair in pairs:
        try:
            models.append(_study(prepared, pair))
        except InputError as error:
            skipped.append(f"{pair[0]} and {pair[1]} could not be fitted. {error}")
    if not models:
        raise InputError(skipped[0])
    lonely = [c for c in trial.categories if not any(c in pair for pair in pairs)]
    skipped += [f"{name} touches no other category, so it is in no fit." for name in lonely]
    return Studies(prepared.design, models, skipped, True)


def _study(prepared: Prepared, categories: tuple[str, ...]) -> Study:
    """By default, traits may act on themselves where the data call for that."""
    study, options = build(prepared, categories), prepared.options
    if options.diagonal or prepared.known or not study.model.ordered:
        return study
    with one_thread:
        orders = compare_orders(study.model, study.labels)
        called_for = orders and orders.call_for_self_effects
    if called_for and not (options.same and study.model.n > MAX_TABLE_PLOTS):
        study = build(replace(prepared, options=replace(options, diagonal="shared")), categories)
    return study._replace(orders=orders)


def only_study(trial: Trial, options: ModelOptions) -> Study:
    if len(trial.categories) > 2 and not options.joint:
        raise InputError(
            "This takes a trial with one or two categories. Merge them, keep the rows of "
            "one pair, or use joint=True.",
            option="merge",
        )
    return _graphs(trial, options).models[0]


def _check_values(trial: Trial, options: ModelOptions) -> None:
    """What the harvest needs, where there is no graph."""
    check_size(*trial.X.shape)
    for name, column in (*zip(trial.traits, trial.X.T, strict=True), *trial.plot_traits.items()):
        check_traits(column[:, None], [name])
    usable_plots(trial, options.missing or trial.options.missing)


def _prepared(trial: Trial, options: ModelOptions) -> Prepared:
    """What is wrong with the whole trial is said once, and before its gaps."""
    if (reason := _why_no_graph(trial)) in ("no_neighbours", "unequal_traits"):
        raise InputError(worded(Message("no_graph", {"reason": reason})), option="traits")
    missing, measured = options.missing or trial.options.missing, trial
    known = [] if options.known is None else read_known(options.known, trial)
    check_size(*trial.X.shape)
    logged = logged_traits(trial, options.log)
    if logged.any():
        trial = replace(trial, X=np.where(logged, np.log(np.where(logged, trial.X, 1.0)), trial.X))
    check_traits(trial.X, trial.traits)
    usable, notes = usable_plots(trial, missing)
    options = replace(options, missing=missing)
    return Prepared(trial, design_of(measured), options, usable, logged, known, notes)
