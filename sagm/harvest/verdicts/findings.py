"""What a report says of the harvest, in the order in which it says it; and its cautions."""

import numpy as np

from sagm.design.design import Design
from sagm.design.factors import COVARIATE
from sagm.design.surroundings import blanks_at_border
from sagm.harvest.fitted import Harvest
from sagm.harvest.posterior import MAX_RHAT, MIN_ESS
from sagm.harvest.verdicts import of_levels, of_mixture, of_presence, of_treatments, of_varieties
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.relatives import helped_by_relatives
from sagm.harvest.verdicts.values import places
from sagm.runtime.messages import Finding, Message


def findings(judge: Judge) -> list[Finding]:
    harvest = judge.harvest
    presence, nearness = of_presence.presence(judge), of_presence.nearness(judge)
    leads = any(one.message.code == "presence" for one in presence)
    found = [*of_levels.differences(judge), *of_mixture.mixture(judge), *presence * leads]
    found += nearness + of_treatments.treatments(judge) + of_varieties.varieties(judge)
    found += presence * (not leads) + of_levels.sameness(judge)
    for one in (one for one in harvest.fitted if one.scale.is_discrete):
        response = one.response
        values = {"trait": response.name, "kind": one.scale.kind, "named": response.is_harvest}
        found.append(Finding("adjustment", False, Message("discrete", values)))
    return found


def problems(harvest: Harvest) -> list[Message]:
    return [
        Message(
            "harvest_not_converged",
            {
                "trait": one.response.name,
                "rhat": one.posterior.max_rhat,
                "ess": one.posterior.min_ess,
                "limits": [MAX_RHAT, MIN_ESS],
            },
        )
        for one in harvest.fitted
        if not one.posterior.ok
    ]


def cautions_of_design(design: Design) -> list[Message]:
    """Those that need no draws."""
    found = [Message("doubtful_values", {"text": text}) for text in design.trial.doubts]
    return found + blanks_at_border(design.trial)


def cautions(judge: Judge) -> list[Message]:
    found, cells = cautions_of_design(judge.design), []
    for one in judge.harvest.fitted:
        if one.posterior.long_tail:
            found.append(Message("long_tail", {"trait": one.response.name}))
        names, crop, values = one.response.names, one.response.crop, one.response.values
        for row in one.posterior.doubtful.tolist():
            cells.append([places(judge.design, np.array([row])), names[crop[row]], values[row]])
    found += [Message("far_values", {"cells": cells})] * bool(cells)
    if any(map(helped_by_relatives, judge.varieties)):
        found.append(Message("relatives"))
    changed: dict[str, list[str]] = {}
    for split in (*judge.ratio_splits, *judge.gain_splits):
        if split.factor.role == COVARIATE and not judge.of_split(split):
            changed.setdefault(split.factor.name, []).append(split.name)
    return found + [
        Message("like_treatment", {"column": k, "estimates": v[:3]}) for k, v in changed.items()
    ]
