"""Finding the graph's problems and cautions. Each lists only the cures that are not yet in use."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sagm.design.factors import group_name
from sagm.graph.checks.model_checks import SHAPES, moran, predictive_checks
from sagm.graph.checks.repeats import repeats
from sagm.graph.engine.sampling.chains import MAX_RHAT, MIN_ESS
from sagm.graph.engine.sampling.competing import MAX_SHARE_ERROR
from sagm.graph.engine.sampling.posterior import Posterior
from sagm.graph.estimates.effects import free
from sagm.graph.model.building.checks import improper_traits
from sagm.graph.model.feedback.determinant import TABLE_BOUND
from sagm.graph.model.restrictions import KNOWN
from sagm.graph.record import Record
from sagm.graph.verdicts.diagnostics import Diagnostics
from sagm.graph.verdicts.judge import Judge
from sagm.runtime.messages import Message

_NEAR_BOUND = 0.95  # A spectral radius.
_CLEARLY_BETTER = 8.0  # log units


def diagnose(
    record: Record, posterior: Posterior, given: Sequence[Message], check_model: bool
) -> Diagnostics:
    figures = posterior.convergence
    problems = _sampling_problems(record, posterior) + _mode_problems(record, posterior)
    if traits := improper_traits(record.model):
        problems.append(Message("improper", {"traits": [record.labels.traits[j] for j in traits]}))
    if not posterior.determinant_ok:
        problems.append(Message("quadrature"))
    cautions = _structure_left(record) + _predictive_misfit(record) if check_model else []
    if check_model and (again := repeats(record)):
        group = group_name(record.labels.choices.reading.group)
        values = {"group": group, "traits": again.traits, "correlation": again.correlation}
        cautions.insert(0, Message("repeated_places", values))
    cautions += _at_bound(record, posterior) + list(given)
    if posterior.modes and _shares_are_sure(posterior):
        cautions.append(Message("rival_modes", {"rivals": _lesser_modes(record, posterior)}))
    cautions += _left_to_prior(record)
    found = Diagnostics(
        max_rhat=figures.max_rhat,
        min_ess=figures.min_ess,
        divergences=figures.divergences,
        retries=posterior.retries,
        prob_stable=float(np.mean(posterior.draws["spectral_radius"] < 1)),
        mode_shares=tuple(mode.share for mode in posterior.modes) or (1.0,),
        weight_efficiency=figures.weight_efficiency,
        smoothed=posterior.smoothed,
        determinant=posterior.determinant,
        engine=posterior.engine,
        seconds=posterior.seconds,
        problem_messages=tuple(problems),
        caution_messages=tuple(cautions),
        model_checked=check_model,
    )
    if not check_model or not record.model.means:
        return found
    if record.orders and (rival := Judge(record, found).better_order):
        cautions.insert(0, Message("better_order", {"order": record.labels.listed(rival.order)}))
    return replace(found, caution_messages=tuple(cautions))


def _may_free_diagonal(record: Record) -> bool:
    """Self-effects can also absorb the misfit of a wrong order, and leave its claim standing."""
    if record.labels.choices.diagonal != "zero":
        return False
    return not record.orders or bool(record.orders.competing)


def _cures(**open_to: object) -> list[str]:
    return [cure for cure, unused in open_to.items() if unused]


def _restrictions(record: Record) -> list[str]:
    """The tighter restrictions that are left to try."""
    model, choices = record.model, record.labels.choices
    triangular = choices.constraint == "triangular"
    one_order = len(set(choices.triangular[: len(model.lags)])) == 1
    known = (model.table.role == KNOWN).any()
    # SAGM applies no restriction to a single Psi.
    possible = model.p > 1 and bool(model.means or len(model.lags) > 1)
    return _cures(
        ordered=possible and not triangular and not one_order,
        triangular=possible and not triangular and one_order,
        one_order=possible and triangular and not one_order,
        known=not known and not choices.joint,
        more_known=known,
    )


def _soil_cures(record: Record) -> list[str]:
    choices, placed = record.labels.choices, record.labels.position.size
    if choices.data is None:  # SAGM takes bare matrices.
        return []
    return _cures(soil=placed and choices.soil_asked == "none", positions=not placed)


def _sampling_problems(record: Record, posterior: Posterior) -> list[Message]:
    figures, model, problems = posterior.convergence, record.model, []
    if not figures.max_rhat <= MAX_RHAT:
        cures = _cures(more_warmup=True, more_draws=True, fewer_traits=model.p > 2)
        problems.append(
            Message("rhat", {"rhat": figures.max_rhat, "limit": MAX_RHAT, "cures": cures})
        )
    if not figures.min_ess >= MIN_ESS:
        cures = _cures(more_draws=True, treedepth=figures.deepest_share > 0.05)
        problems.append(Message("ess", {"ess": figures.min_ess, "needed": MIN_ESS, "cures": cures}))
    if figures.diverged:
        cures = _cures(
            adapt_delta=record.sampling.settings.adapt_delta < 0.99,
            normal_prior=model.prior.kind == "ng",
        )
        values = {"count": figures.divergences, "cures": cures or ["more_warmup", "more_plots"]}
        problems.append(Message("divergences", values))
    if not figures.weight_efficiency:
        wider = "positive" if model.prior.support == "stable" else "invertible"
        problems.append(
            Message("outside_support", {"support": model.prior.support, "cures": [wider]})
        )
    return problems


def _shares_are_sure(posterior: Posterior) -> bool:
    errors = [mode.share_error for mode in posterior.modes]
    return posterior.modes_weighed and max(errors, default=0) <= MAX_SHARE_ERROR


def _mode_problems(record: Record, posterior: Posterior) -> list[Message]:
    can_confine = record.model.prior.support != "stable" and posterior.determinant != "dense"
    cures, problems = _cures(stable=can_confine) + _restrictions(record), []
    if not posterior.modes_weighed:
        problems.append(Message("modes_not_weighed", {"cures": ["more_warmup", *cures]}))
    elif not _shares_are_sure(posterior):
        values = {"rivals": _lesser_modes(record, posterior), "cures": ["more_draws", *cures]}
        problems.append(Message("uncertain_shares", values))
    if posterior.modes_left_out:
        problems.append(
            Message("too_many_modes", {"count": posterior.modes_left_out, "cures": cures})
        )
    if not posterior.searches_agree:
        problems.append(Message("searches_disagree", {"cures": cures}))
    return problems


def _lesser_modes(record: Record, posterior: Posterior) -> list[dict[str, float | str]]:
    """Each lesser mode, by the effect in which it differs most from the main one."""
    lags, modes = record.model.lags, []
    unit, main = record.labels.units.psi(lags), posterior.modes[0].psi[: len(lags)]
    for mode in posterior.modes[1:]:
        gap = np.abs(mode.psi[: len(lags)] - main)
        at = tuple(map(int, np.unravel_index(np.argmax(gap), gap.shape)))
        described: dict[str, float | str] = {
            "share": mode.share,
            "error": mode.share_error,
            "effect": record.effect_name(*at),
            "here": float(main[at] * unit[at]),
            "there": float(mode.psi[at] * unit[at]),
        }
        modes.append(described)
    return modes


def _at_bound(record: Record, posterior: Posterior) -> list[Message]:
    if record.model.prior.support != "stable":
        return []
    bound = TABLE_BOUND if posterior.determinant == "table" else 1.0
    near = np.mean(posterior.draws["spectral_radius"] > _NEAR_BOUND * bound) > 0.1
    if not near and posterior.gain_beyond_support < _CLEARLY_BETTER:
        return []
    cures = [*_soil_cures(record), "causes" if record.labels.by_link else "positive"]
    return [Message("at_stability_bound", {"cures": cures})]


def _left_to_prior(record: Record) -> list[Message]:
    if not (effects := [record.effect_name(*one.at) for one in free(record) if not one.identified]):
        return []
    cures = _restrictions(record) + _cures(
        more_plots=record.model.table.is_ordered(record.model.lags)
    )
    return [Message("left_to_prior", {"effects": effects, "cures": cures})]


def _structure_left(record: Record) -> list[Message]:
    table = moran(record)
    left = table[table["structure_left"]].sort_values("moran_i", key=np.abs, ascending=False)
    if left.empty:
        return []
    worst = left.drop_duplicates("trait")
    cures = _soil_cures(record) + _cures(shared_diagonal=_may_free_diagonal(record))
    values = {"traits": worst["trait"].tolist(), "moran": worst["moran_i"].tolist()}
    return [Message("structure_left", values | {"cures": cures or ["causes", "neighbours"]})]


def _predictive_misfit(record: Record) -> list[Message]:
    table, labels, model = predictive_checks(record), record.labels, record.model
    failed = table[table["failed"]]
    if failed.empty:
        return []
    features = {
        trait: list(dict.fromkeys(rows["statistic"]))
        for trait, rows in failed.groupby("trait", sort=False)
    }
    skewness = table[table["statistic"] == "skewness"].groupby("trait")["observed"].max()
    shaped = failed[failed["statistic"].isin(SHAPES)]
    can_log = (np.nanmin(record.observed, axis=0) > 0) & ~labels.units.logged
    log = [
        trait
        for trait, possible in zip(labels.traits, can_log, strict=True)
        if possible and trait in set(shaped["trait"]) and skewness[trait] > 0
    ]
    reshape = set(shaped["trait"]) - set(log)
    unlogged = reshape - set(labels.choices.log)
    spread, two = "sd" in set(failed["statistic"]), len(labels.categories) > 1
    correlation = "neighbour correlation" in set(failed["statistic"])
    cures = _cures(
        separate=spread and two and model.n_theta == 1,
        shared_diagonal=correlation and _may_free_diagonal(record),
        outliers=bool(reshape),
        transform=bool(unlogged),
        not_log=bool(reshape and not unlogged),
    )
    values = {"failed": len(failed), "checks": len(table), "features": features, "log": log}
    return [Message("predictive_misfit", values | {"cures": cures or ([] if log else ["causes"])})]
