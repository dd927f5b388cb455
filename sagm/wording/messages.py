"""The sentence for each code of `diagnostics.codes`."""

from collections.abc import Callable, Sequence
from typing import Any

from sagm.errors import listing
from sagm.messages import Message
from sagm.wording.doubts import to_fit

_CURES = {
    "adapt_delta": "set adapt_delta to 0.99",
    "normal_prior": "use the normal prior",
    "more_warmup": "run more warm-up",
    "more_draws": "run more draws",
    "treedepth": "raise max_treedepth",
    "fewer_traits": "fit fewer traits",
    "more_plots": "use more plots",
    "known": "give known effects",
    "more_known": "give more known effects",
    "ordered": 'use constraint="triangular" with triangular=("upper", "upper")',
    "triangular": 'use constraint="triangular"',
    "one_order": 'use triangular=("upper", "upper")',
    "stable": 'use support="stable"',
    "positive": 'use support="positive"',
    "invertible": 'use support="invertible"',
    "soil": 'allow for the soil with soil="field"',
    "positions": "give the plots' positions, so that the soil can be allowed for",
    "causes": "add what differed between plots, such as treatment or sowing date, to the model",
    "shared_diagonal": 'let each trait affect itself next door with diagonal="shared"',
    "neighbours": "try a wider rule for neighbours",
    "separate": 'give each category its own dependence with theta="separate"',
    "category_scale": 'give each category its own scale with scale="category"',
    "outliers": "check the extreme values for errors",
    "transform": "transform the trait before fitting",
    "not_log": "try another transformation than the logarithm",
}


def worded(message: Message) -> str:
    """The message in plain words, with its pair of categories if it has one."""
    values = dict(message.values)
    alike = values.pop("alike", None)
    text = message.text or _SENTENCES[message.code](**values)
    if alike:
        return (
            f"{alike[0]} of the {alike[1]} pairs have a caution like this one, of {message.pair}. "
            f"{text} Each pair's own fit has its details."
        )
    return f"{message.pair}: {text}" if message.pair else text


def _advice(cures: Sequence[str], first: Sequence[str] = ()) -> str:
    steps = [*first, *(_CURES[cure] for cure in cures)]
    text = ", or ".join(steps)
    return f"{text[0].upper()}{text[1:]}."


def _rhat(rhat: float, limit: float, cures: list[str]) -> str:
    return f"The chains disagree (R-hat {rhat:.3f}; at most {limit} is safe). {_advice(cures)}"


def _ess(ess: float, needed: int, cures: list[str]) -> str:
    return (
        f"Some estimates rest on only {ess:.0f} effective draws ({needed} are needed). "
        + _advice(cures)
    )


def _divergences(count: int, cures: list[str]) -> str:
    return (
        f"{count} steps of the sampler diverged, so it may have missed part of the posterior. "
        + _advice(cures)
    )


def _outside_support(support: str, cures: list[str]) -> str:
    place = "spillovers do not fade" if support == "stable" else "det R < 0"
    return f"A chain stayed where {place}, which the prior rules out. {_advice(cures)}"


def _improper(traits: list[str]) -> str:
    return (
        f"The neighbours can explain {listing(traits)} all but exactly, so the flat prior on "
        "Theta's diagonal gives no proper posterior. Set theta_rate (0.5 suits traits with an sd "
        "near 1), or use more plots or fewer traits."
    )


def _quadrature() -> str:
    return (
        "The field is too large for an exact determinant, and its spillovers are too strong for "
        "the approximate one. Fit parts of the field of up to 4,000 plots each."
    )


def _answers(rivals: list[dict[str, Any]]) -> str:
    parts = [
        f"In one, with {r['share']:.1%} of the probability (standard error {r['error']:.1%}), "
        f"{r['effect']} is {r['there']:.3g} and not {r['here']:.3g}."
        for r in rivals[:3]
    ]
    return f"The data support {len(rivals) + 1} separate answers. {' '.join(parts)}"


def _rival_modes(rivals: list[dict[str, Any]]) -> str:
    return (
        f"{_answers(rivals)} The draws combine them in their shares, so means and intervals span "
        "them."
    )


def _uncertain_shares(rivals: list[dict[str, Any]], cures: list[str]) -> str:
    return f"{_answers(rivals)} Those shares are too uncertain to trust. {_advice(cures)}"


def _modes_not_weighed(cures: list[str]) -> str:
    return (
        "The posterior has rival modes, and their chains did not settle enough to weigh them. "
        + _advice(cures)
    )


def _too_many_modes(count: int, cures: list[str]) -> str:
    return (
        f"The posterior has more rival modes than a fit can weigh: {count} were left out. "
        + _advice(cures)
    )


def _searches_disagree(cures: list[str]) -> str:
    return (
        "Independent searches kept finding new modes of the posterior, so others may have been "
        f"missed. {_advice(cures)}"
    )


def _left_to_prior(effects: list[str], cures: list[str]) -> str:
    return (
        "These effects are left largely to the prior, since the data see little but sums of "
        f"them, or too little of them at all: {listing(effects)}. {_advice(cures)}"
    )


def _too_few_known(known: list[int], needed: int) -> str:
    return (
        f"Only {known[0]} effects are known in Psi1 and {known[1]} in Psi2. The model needs "
        f"p^2/2, here {needed}, in each to be identified. Add known effects, or use the "
        "triangular constraint."
    )


def _idx_mat_ignored() -> str:
    return 'idx_mat is ignored, as in R, unless constraint="informative".'


def _at_stability_bound(cures: list[str]) -> str:
    return (
        "The posterior presses against the bound that spillovers must fade, so the bound, and "
        f"not the data, sets the largest effects. {_advice(cures)}"
    )


def _structure_left(traits: list[str], moran: list[float], cures: list[str]) -> str:
    named = listing(f"{t} (Moran's I {i:.2f})" for t, i in zip(traits, moran, strict=True))
    return (
        f"Spatial structure is left in the residuals of {named}. It can pass for a neighbour "
        f"effect. {_advice(cures)}"
    )


def _predictive_misfit(
    failed: int, checks: int, features: dict[str, list[str]], log: list[str], cures: list[str]
) -> str:
    named = "; ".join(f"the {listing(names)} of {trait}" for trait, names in features.items())
    logs = [f"fit {listing(log)} on the log scale (--log, or log=)"] if log else []
    return (
        f"{failed} of the {checks} predictive checks fail: fields simulated from the fit do not "
        f"reproduce {named}. The intervals may then be too narrow. {_advice(cures, logs)}"
    )


def _no_group_means(group: str, count: int) -> str:
    return (
        f"The {count} groups of {group} are too small or too many to have their own means, so "
        "a difference between them can pass for a neighbour effect. If they lie in larger blocks "
        "or sites, adjust for those."
    )


def _shared_means(names: list[str]) -> str:
    return (
        f"The categories share the effects of {listing(names)}, since the data cannot give each "
        "its own. If they respond differently, that can pass for a neighbour effect."
    )


def _block_bias() -> str:
    return "Many small blocks bias a trait's effect on itself under these settings. " + _advice(
        ["ordered"], ["leave the blocks out"]
    )


def soil_obstacle(reason: object, count: object, limit: object) -> str:
    return {
        "positions": "It needs a position for every plot. Give --row and --col (row=, col=).",
        "traits": f"It takes at most {limit} traits, and there are {count}. Fit fewer at a time.",
        "gaps": f"Missing cells touch {count} plots, and in a field of this size it can model "
        f'{limit}. Use missing="drop".',
        "uneven": f"It takes at most {limit} plots outside full rectangles, and there are "
        f"{count}. Fit parts of the field.",
    }[str(reason)]


def _no_soil(reason: str, count: int, limit: int) -> str:
    return (
        "This fit has no term for the soil, so a fertile patch can pass for a neighbour effect. "
        + soil_obstacle(reason, count, limit)
    )


def _same_links_unused(share: float) -> str:
    return (
        f"{share:.0%} of the links are between plots of one category, which this fit leaves out. "
        "To use them, and to compare the two kinds of neighbour, add --same (same=True)."
    )


def _kind_confounded() -> str:
    return (
        "Neighbours of a plot's own kind all lie in one direction, and the others across it, so "
        "the kind of neighbour cannot be told from its direction. That needs wider strips."
    )


def _kind_partly_confounded() -> str:
    return (
        "Neighbours of a plot's own kind lie mostly along the strips, and the others across them, "
        "so a contrast may partly be one of direction. To compare like with like, keep only the "
        "neighbours across the strips (row or col), or add --sides."
    )


def _better_order(order: dict[str, list[str]]) -> str:
    return (
        "Another order of the traits fits better, so an effect in this fit may be the "
        f"wrong way round. {to_fit(order)}"
    )


def _like_varieties(column: str, role: str) -> str:
    return (
        f'The {role} "{column}" looks like varieties. Name it with --variety (variety=) instead, '
        "to estimate what each does to its neighbours. Otherwise that can pass for an effect of a "
        "trait."
    )


def _repeated_places(group: str, traits: list[str], correlation: float) -> str:
    return (
        f"The groups of {group} repeat the same positions, and their residuals of "
        f"{listing(traits)} correlate (by {correlation:.2f}). They are then no replicates, and the "
        "intervals are too narrow. If these are the same plots, name the column with --season "
        "(season=) instead."
    )


def _like_treatment(column: str, estimates: list[str]) -> str:
    return (
        f"What the neighbours do differs with {column} ({listing(estimates, 3)}), so the pooled "
        f"figures are not firm. If {column} was applied, name it with --treatment (treatment=) "
        "instead, to compare its levels."
    )


def _relatives() -> str:
    return (
        "High varieties seem to raise their neighbours, and the layout does not show that they "
        "were placed at random. Relatives that were sown side by side would look the same. Name "
        "the column of families with --random (random=)."
    )


def _blanks_at_border(crop: str, there: int, count: int) -> str:
    return (
        f"{there} of the {count} plots of {crop} with a blank lie beside another crop. If their "
        "plants failed there, the effect may be larger than the rest show. Record a failed "
        "harvest as 0, or as what it weighed."
    )


def _harvest_not_converged(trait: str, rhat: float, ess: float, limits: list[float]) -> str:
    return (
        f"The mixed model of {trait} has not converged (R-hat {rhat:.3f} and {ess:.0f} effective "
        f"draws; at most {limits[0]} and at least {limits[1]} are needed). Run more draws."
    )


def _far_values(cells: list[tuple[str, str, float]]) -> str:
    named = listing((f'{place} has {value:.6g} for "{trait}"' for place, trait, value in cells), 8)
    return (
        f"These values lie far from what the rest of the trial predicts: {named}. Check for a "
        "slip. They are in the tables, and a finding that they move says what it would be without "
        "them."
    )


def _long_tail(trait: str) -> str:
    return (
        f"Many values of {trait} lie far from what its mixed model expects, so no difference in it "
        "is firm. Check them, and name what else differed between the plots, such as a sowing rate."
    )


def _as_given(text: str) -> str:
    return text


_SENTENCES: dict[str, Callable[..., str]] = {
    "harvest_not_converged": _harvest_not_converged,
    "far_values": _far_values,
    "long_tail": _long_tail,
    "rhat": _rhat,
    "ess": _ess,
    "divergences": _divergences,
    "outside_support": _outside_support,
    "improper": _improper,
    "quadrature": _quadrature,
    "rival_modes": _rival_modes,
    "uncertain_shares": _uncertain_shares,
    "modes_not_weighed": _modes_not_weighed,
    "too_many_modes": _too_many_modes,
    "searches_disagree": _searches_disagree,
    "left_to_prior": _left_to_prior,
    "too_few_known": _too_few_known,
    "idx_mat_ignored": _idx_mat_ignored,
    "at_stability_bound": _at_stability_bound,
    "structure_left": _structure_left,
    "predictive_misfit": _predictive_misfit,
    "better_order": _better_order,
    "like_varieties": _like_varieties,
    "repeated_places": _repeated_places,
    "like_treatment": _like_treatment,
    "relatives": _relatives,
    "blanks_at_border": _blanks_at_border,
    "no_soil": _no_soil,
    "same_links_unused": _same_links_unused,
    "kind_confounded": _kind_confounded,
    "kind_partly_confounded": _kind_partly_confounded,
    "no_group_means": _no_group_means,
    "shared_means": _shared_means,
    "block_bias": _block_bias,
    "doubtful_values": _as_given,
    "pair_skipped": _as_given,
    "pair_failed": _as_given,
}
CODES = tuple(_SENTENCES)
