"""The sentence for each code of `diagnostics.codes`."""

from collections.abc import Sequence
from typing import Any

from sagm.runtime.errors import listing
from sagm.runtime.messages import Message
from sagm.wording.phrases import Sentence, filled, to_fit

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
    "outliers": "check the extreme values for errors",
    "transform": "transform the trait before fitting",
    "not_log": "try another transformation than the logarithm",
}


def worded(message: Message) -> str:
    """The message in plain words, with its cures, and its pair of categories if it has one."""
    values = dict(message.values)
    alike, cures, log = values.pop("alike", None), values.pop("cures", ()), values.pop("log", ())
    text = message.text or filled(_SENTENCES[message.code], values) + _advice(cures, log)
    if alike:
        return (
            f"{alike[0]} of the {alike[1]} pairs have a caution like this one, of {message.pair}. "
            f"{text} Each pair's own fit has its details."
        )
    return f"{message.pair}: {text}" if message.pair else text


def _advice(cures: Sequence[str], log: Sequence[str]) -> str:
    first = [f"fit {listing(log)} on the log scale (--log, or log=)"] * bool(log)
    text = ", or ".join([*first, *(_CURES[cure] for cure in cures)])
    return f" {text[0].upper()}{text[1:]}." if text else ""


def _outside_support(support: str) -> str:
    place = "spillovers do not fade" if support == "stable" else "det R < 0"
    return f"A chain stayed where {place}, which the prior rules out."


def _answers(rivals: list[dict[str, Any]]) -> str:
    parts = [
        f"In one, with {r['share']:.1%} of the probability (standard error {r['error']:.1%}), "
        f"{r['effect']} is {r['there']:.3g} and not {r['here']:.3g}."
        for r in rivals[:3]
    ]
    return f"The data support {len(rivals) + 1} separate answers. {' '.join(parts)}"


def _structure_left(traits: list[str], moran: list[float]) -> str:
    named = listing(f"{t} (Moran's I {i:.2f})" for t, i in zip(traits, moran, strict=True))
    return (
        f"Spatial structure is left in the residuals of {named}. It can pass for a neighbour "
        "effect."
    )


def _predictive_misfit(failed: int, checks: int, features: dict[str, list[str]]) -> str:
    named = "; ".join(f"the {listing(names)} of {trait}" for trait, names in features.items())
    return (
        f"{failed} of the {checks} predictive checks fail: fields simulated from the fit do not "
        f"reproduce {named}. The intervals may then be too narrow."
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


def _far_values(cells: list[tuple[str, str, float]]) -> str:
    named = listing((f'{place} has {value:.6g} for "{trait}"' for place, trait, value in cells), 8)
    return (
        f"These values lie far from what the rest of the trial predicts: {named}. Check for a "
        "slip. They are in the tables, and a finding that they move says what it would be without "
        "them."
    )


NO_SOIL = "This fit has no term for the soil, so a fertile patch can pass for a neighbour effect."
_SENTENCES: dict[str, Sentence] = {
    "harvest_not_converged": lambda trait, rhat, ess, limits: (
        f"The mixed model of {trait} has not converged (R-hat {rhat:.3f} and {ess:.0f} effective "
        f"draws; at most {limits[0]} and at least {limits[1]} are needed). Run more draws."
    ),
    "far_values": _far_values,
    "long_tail": "Many values of {trait} lie far from what its mixed model expects, so no "
    "difference in it is firm. Check them, and name what else differed between the plots, such as "
    "a sowing rate.",
    "rhat": "The chains disagree (R-hat {rhat:.3f}; at most {limit} is safe).",
    "ess": "Some estimates rest on only {ess:.0f} effective draws ({needed} are needed).",
    "divergences": "{count} steps of the sampler diverged, so it may have missed part of the "
    "posterior.",
    "outside_support": _outside_support,
    "improper": "The neighbours can explain {traits} all but exactly, so the flat prior on Theta's "
    "diagonal gives no proper posterior. Set theta_rate (0.5 suits traits with an sd near 1), or "
    "use more plots or fewer traits.",
    "quadrature": "The field is too large for an exact determinant, and its spillovers are too "
    "strong for the approximate one. Fit parts of the field of up to 4,000 plots each.",
    "rival_modes": lambda rivals: (
        f"{_answers(rivals)} The draws combine them in their shares, so means and intervals span "
        "them."
    ),
    "uncertain_shares": lambda rivals: (
        f"{_answers(rivals)} Those shares are too uncertain to trust."
    ),
    "modes_not_weighed": "The posterior has competing modes, and their chains did not settle "
    "enough to weigh them.",
    "too_many_modes": "The posterior has more competing modes than a fit can weigh: {count} were "
    "left out.",
    "searches_disagree": "Independent searches kept finding new modes of the posterior, so others "
    "may have been missed.",
    "left_to_prior": "These effects are left largely to the prior, since the data see little but "
    "sums of them, or too little of them at all: {effects}.",
    "too_few_known": lambda known, needed: (
        f"Only {known[0]} effects are known in Psi1 and {known[1]} in Psi2. The model needs "
        f"p^2/2, here {needed}, in each to be identified. Add known effects, or use the "
        "triangular constraint."
    ),
    "idx_mat_ignored": 'idx_mat is ignored, as in R, unless constraint="informative".',
    "at_stability_bound": "The posterior presses against the bound that spillovers must fade, so "
    "the bound, and not the data, sets the largest effects.",
    "structure_left": _structure_left,
    "predictive_misfit": _predictive_misfit,
    "better_order": lambda order: (
        "Another order of the traits fits better, so an effect in this fit may be the wrong way "
        f"round. {to_fit(order)}"
    ),
    "like_varieties": 'The {role} "{column}" looks like varieties. Name it with --variety '
    "(variety=) instead, to estimate what each does to its neighbours. Otherwise that can pass for "
    "an effect of a trait.",
    "repeated_places": "The groups of {group} repeat the same positions, and their residuals of "
    "{traits} correlate (by {correlation:.2f}). They are then no replicates, and the intervals are "
    "too narrow. If these are the same plots, name the column with --season (season=) instead.",
    "like_treatment": "What the neighbours do differs with {column} ({estimates}), so the pooled "
    "figures are not firm. If {column} was applied, name it with --treatment (treatment=) instead, "
    "to compare its levels.",
    "relatives": "High varieties seem to raise their neighbours, and the layout does not show that "
    "they were placed at random. Relatives that were sown side by side would look the same. Name "
    "the column of families with --random (random=).",
    "blanks_at_border": "{there} of the {count} plots of {crop} with a blank lie beside another "
    "crop. If their plants failed there, the effect may be larger than the rest show. Record a "
    "failed harvest as 0, or as what it weighed.",
    "no_soil": lambda **values: f"{NO_SOIL} {soil_obstacle(**values)}",
    "same_links_unused": "{share:.0%} of the links are between plots of one category, which this "
    "fit leaves out. To use them, and to compare the two kinds of neighbour, add --same "
    "(same=True).",
    "kind_confounded": "Neighbours of a plot's own kind all lie in one direction, and the others "
    "across it, so the kind of neighbour cannot be told from its direction. That needs wider "
    "strips.",
    "kind_partly_confounded": "Neighbours of a plot's own kind lie mostly along the strips, and "
    "the others across them, so a contrast may partly be one of direction. To compare like with "
    "like, keep only the neighbours across the strips (row or col), or add --sides.",
    "no_group_means": "The {count} groups of {group} are too small or too many to have their own "
    "means, so a difference between them can pass for a neighbour effect. If they lie in larger "
    "blocks or sites, adjust for those.",
    "shared_means": "The categories share the effects of {names}, since the data cannot give each "
    "its own. If they respond differently, that can pass for a neighbour effect.",
    "block_bias": "Many small blocks bias a trait's effect on itself under these settings. Leave "
    f"the blocks out, or {_CURES['ordered']}.",
    **dict.fromkeys(("doubtful_values", "pair_skipped", "pair_failed"), "{text}"),
}
CODES = tuple(_SENTENCES)
