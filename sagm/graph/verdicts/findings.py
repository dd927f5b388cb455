"""What a report says of the graph, in the order in which it says it."""

from collections.abc import Iterator, Sequence

from sagm.graph.estimates.effects import contrasts, differences, free, table_of, within
from sagm.graph.estimates.names import named_in
from sagm.graph.estimates.rankings import rankings
from sagm.graph.estimates.soil import shares
from sagm.graph.estimates.tables import asymmetry
from sagm.graph.model.terms import opposed, sided
from sagm.graph.record import Record
from sagm.graph.verdicts import of_effects
from sagm.graph.verdicts.judge import Judge
from sagm.graph.verdicts.of_effects import MOST, firm_first, link
from sagm.harvest.estimates.quantities import CLEAR
from sagm.runtime.messages import Finding, Message


def findings(judge: Judge, level: float, of_harvest: Sequence[Finding] = ()) -> list[Finding]:
    """`of_harvest` is what has been said already."""
    record, labels = judge.record, judge.record.labels
    found = [*_qualifications(judge), *of_effects.by_level(judge)]
    found += _contrasts(judge) if labels.choices.same else []
    found += _rankings(judge) if record.is_ranked else []
    found += of_effects.mutual(judge) + _directions(judge, of_harvest)
    found += _sides(judge) if labels.choices.sides else []
    found += _asymmetry(judge) if opposed(record.model.lags) else []
    found += _environment(record)
    if not labels.by_link and len(table_of(free(record), level).query("selected and not clear")):
        found.append(Finding("hint", False, Message("hints", {"level": level})))
    found += _within(record) if record.model.p > 1 else []
    if not record.must_fade:
        fading = Message("fading", {"probability": judge.diagnostics.prob_stable})
        found.append(Finding("spillover", False, fading))
    return [one._replace(message=named_in(labels, one.message)) for one in found]


def _acts(said: Sequence[Finding], source: str, target: str) -> bool:
    """Whether the harvest shows an effect of being there, or of the source's varieties."""
    messages = [one.message for one in said]
    return any(
        (one.values["source"], one.values["target"]) == (source, target)
        for one in messages
        if one.code in ("presence", "presence_differs")
    ) or any(
        one.values["crop"] in (source, None) for one in messages if one.code == "varieties_differ"
    )


def _directions(judge: Judge, of_harvest: Sequence[Finding]) -> list[Finding]:
    """Those with a firm effect come first, and those with no clear one last."""
    parts = [
        said
        for source, target in dict.fromkeys(judge.record.directions)
        if (said := of_effects.direction(judge, source, target, _acts(of_harvest, source, target)))
    ]
    if len(judge.record.labels.categories) > 2:  # Of so many pairs, the firm are worth a line.
        return [said[0] for said in parts if said[0].firm]
    parts.sort(key=lambda said: (not said[0].firm, len(said) == 1))
    return [finding for said in parts for finding in said]


def _qualifications(judge: Judge) -> Iterator[Finding]:
    if not judge.diagnostics.ok:
        yield Finding("qualification", False, Message("not_converged"))
    poor = judge.patterned | judge.misfit if judge.diagnostics.model_ok is False else set()
    if traits := [trait for trait in judge.record.labels.traits if trait in poor]:
        yield Finding("qualification", False, Message("misfit", {"traits": traits}))


def _environment(record: Record) -> Iterator[Finding]:
    """What the effects were adjusted for, and what they could not be."""
    labels = record.labels
    if others := sorted({name for term in record.model.outside for name in term.sources}):
        yield Finding("adjustment", False, Message("outside", {"categories": others}))
    for code, of_traits in shares(record).items():
        values = {"traits": list(labels.traits), "shares": of_traits.tolist()}
        yield Finding("soil" if code == "soil" else "season", False, Message(code, values))
    if labels.shared:
        yield Finding("qualification", False, Message("shared_plots"))
    elif not record.model.has_soil:
        code = "soil_left_out" if labels.position.size else "no_positions"
        yield Finding("qualification", False, Message(code))


def _contrasts(judge: Judge) -> list[Finding]:
    every, found = sorted(contrasts(judge.record), key=lambda one: -abs(one.standardised)), []
    confounded = "direction" if "kind_confounded" in judge.diagnostics.codes else None
    for one in (one for one in every if one.clear):
        doubt = judge.comparison_doubt(one.from_trait, one.to_trait, one.score, one.identified)
        values = link(judge.record, one) | {"estimate": one.figures, "doubt": doubt or confounded}
        found.append(Finding("contrast", not values["doubt"], Message("contrast", values)))
    firm = any(finding.firm for finding in found)
    code = "kind_matters" if firm else "no_firm_contrast" if every else "no_contrast_possible"
    return [Finding("contrast", firm, Message(code)), *firm_first(found)]


def _sides(judge: Judge) -> list[Finding]:
    """For each effect, the two sides that differ most clearly."""
    record, said, found = judge.record, set(), []
    for one in sorted(differences(record, sided(record.model.lags)), key=lambda one: -one.score):
        ends = (one.from_category, one.from_trait), (one.to_category, one.to_trait)
        doubt = judge.comparison_doubt(one.from_trait, one.to_trait, one.score, one.identified)
        if ends not in said and not doubt and one.clear:
            cause, trait = (record.labels.trait(*end) for end in ends)
            sides = [one.side, one.other_side][:: 1 if one.mean > 0 else -1]
            values = {"cause": cause, "trait": trait, "sides": sides}
            found.append(Finding("sides", True, Message("sides_differ", values)))
        said.add(ends)
    return found[:MOST] or [Finding("sides", False, Message("no_firm_sides"))]


def _rankings(judge: Judge) -> list[Finding]:
    found, ranked, present = [], [], []
    for row in rankings(judge.record).to_dict("records"):
        values = {
            "cause": row["from_trait"],
            "trait": row["to_trait"],
            "estimate": [row["mean"], row["lower"], row["upper"]],
        }
        if row["as"] == "presence":
            if not judge.doubt({row["to_trait"]}, abs(row["gap"]) / row["gap_sd"]):
                del values["cause"]
                values["category"] = row["category"]
                present.append(Finding("ranking", True, Message("stands_out_by_presence", values)))
        elif row["as"] == "average":
            doubt = judge.comparison_doubt(
                row["from_trait"], row["to_trait"], abs(row["mean"]) / row["sd"]
            )
            if row["lower"] * row["upper"] > 0:
                values["doubt"] = doubt
                found.append(Finding("effect", not doubt, Message("average_effect", values)))
        elif not judge.comparison_doubt(
            row["from_trait"], row["to_trait"], abs(row["gap"]) / row["gap_sd"]
        ):
            values |= {"category": row["category"], "role": row["as"]}
            ranked.append(Finding("ranking", True, Message("stands_out", values)))
    if judge.record.is_pooled:
        found = found or [Finding("effect", False, Message("no_average_effect"))]
    present.sort(key=lambda finding: -abs(finding.message.values["estimate"][0]))
    return found + (
        present[:MOST] + ranked[:MOST] or [Finding("ranking", False, Message("no_firm_ranking"))]
    )


def _asymmetry(judge: Judge) -> list[Finding]:
    table = asymmetry(judge.record, CLEAR)
    # Two directions cannot firmly differ while each of them may be nothing.
    acting = {(one.effect.from_trait, one.effect.to_trait) for one in judge.effects if one.firm}
    firm = [
        f"{row.from_trait} on {row.to_trait}"
        for row in table[table["asymmetric"]].itertuples()
        if (row.from_trait, row.to_trait) in acting
        and not judge.comparison_doubt(
            row.from_trait, row.to_trait, abs(row.standardised) / row.standardised_sd
        )
    ]
    if firm:
        return [
            Finding("asymmetry", True, Message("asymmetric", {"effects": [*dict.fromkeys(firm)]}))
        ]
    is_open = bool((table["decided_by"] == "data").any())
    return [Finding("asymmetry", False, Message("no_firm_asymmetry"))] * is_open


def _within(record: Record) -> list[Finding]:
    """These claim nothing of neighbours, so they are outside the allowance, and never firm."""
    separate, first = record.model.n_theta > 1, record.labels.categories[0]
    clear = [
        one for one in within(record) if (separate or one.from_category == first) and one.clear
    ]
    found = []
    for one in sorted(clear, key=lambda one: -abs(one.mean))[:MOST]:
        values = {
            "category": one.from_category if separate else None,
            "traits": [one.from_trait, one.to_trait],
            "estimate": one.figures,
        }
        found.append(Finding("within", False, Message("within", values)))
    return found or [Finding("within", False, Message("no_within"))]
