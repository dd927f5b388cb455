"""How often `sagm.fit` says the right thing on trials that mislead a plain fit."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sagm
from validation import mechanisms
from validation.common import markdown, publish, run_study, save, study_parser

_USUAL = ["height", "yield"]


class Said:
    """What a fit holds firm."""

    def __init__(self, fit: sagm.Fit | sagm.PairFits) -> None:
        self.findings = fit.findings(full=True)
        self.firm = self.findings[self.findings["firm"]]
        names = ["from_category", "from_trait", "to_trait"]
        self.effects = set(fit.effects().query("firm")[names].itertuples(index=False, name=None))
        self.gains = set(
            fit.presence().query("firm and mean > 0")[["to_category", "trait"]].sum(axis=1)
        )

    def has(self, code: str) -> bool:
        return code in set(self.firm["code"])

    def mentions(self, words: str) -> bool:
        return bool(self.findings["text"].str.contains(words, regex=False).any())


class Case(NamedTuple):
    """`share` scales the number of seeds. Each outcome is a yes or no about one report."""

    grow: Callable[[np.random.Generator, bool], pd.DataFrame]
    traits: list[str]
    outcomes: dict[str, Callable[[Said], object]]
    share: float = 1.0


CASES = {
    "a border gain of 20%": Case(
        mechanisms.border_gain, _USUAL, {"the gain is firm": lambda s: "maizeyield" in s.gains}
    ),
    "shading, in the wrong order": Case(
        mechanisms.shading,
        _USUAL[::-1],
        {
            "a firm reversed claim": lambda s: s.effects or s.has("affects"),
            "the right order is named": lambda s: s.mentions("--traits height,yield"),
        },
    ),
    "shading, in the right order": Case(
        mechanisms.shading,
        _USUAL,
        {
            "the true effect is firm": lambda s: ("maize", "height", "yield") in s.effects,
            "a firm `mutual` finding": lambda s: s.has("mutual"),
        },
    ),
    "yield competes with yield": Case(
        mechanisms.competition,
        _USUAL,
        {
            "height is firmly blamed": lambda s: s.effects or s.has("affects"),
            "a firm `mutual` finding": lambda s: s.has("mutual"),
        },
    ),
    "pure noise": Case(mechanisms.noise, _USUAL, {"any firm finding": lambda s: len(s.firm)}),
    "yield acts one way": Case(
        mechanisms.one_way_yield,
        ["yield"],
        {"a firm `mutual` finding, alone": lambda s: list(s.firm["code"]) == ["mutual"]},
        0.3,
    ),
    "height has measuring error": Case(
        mechanisms.noisy_height,
        ["diameter", *_USUAL],
        {
            "diameter is firmly blamed": lambda s: ("maize", "diameter", "yield") in s.effects,
            "the two together are firm": lambda s: s.has("together"),
        },
        0.3,
    ),
    "four dead plots": Case(
        mechanisms.dead_plots,
        _USUAL,
        {
            "the distorted size is firm": lambda s: s.effects,
            "the estimate without them is given": lambda s: s.mentions("Without them"),
        },
    ),
}


def fitted(name: str, seed: int, soil: bool, **sampler: Any) -> sagm.Fit | sagm.PairFits:
    case = CASES[name]
    plots = case.grow(np.random.default_rng([seed, zlib.crc32(name.encode())]), soil)
    columns: dict[str, Any] = {
        "traits": case.traits,
        "category": "crop",
        "row": "row",
        "col": "col",
    }
    return sagm.fit(plots, **columns, soil="auto" if soil else "none", seed=seed, **sampler)


def replicate(name: str, seed: int, soil: bool) -> dict[str, Any]:
    fit = fitted(name, seed, soil, chains=2, parallel_chains=1)
    said = Said(fit)
    outcomes = {outcome: bool(test(said)) for outcome, test in CASES[name].outcomes.items()}
    return {"ok": fit.diagnostics.ok} | outcomes


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=102, help="for each of the main mechanisms")
    options = parser.parse_args()
    cases = [
        {"name": name, "seed": seed, "soil": seed % 3 == 2}
        for seed in range(options.seeds)
        for name, case in CASES.items()
        if seed < round(case.share * options.seeds)
    ]
    fits = run_study("misleading", replicate, cases, options)
    save(fits, "misleading")
    rows = []
    for name, part in fits.groupby("name", sort=False):
        good = part[part["status"] == "ok"]
        for outcome in CASES[name].outcomes:
            shares = good[outcome].astype(float)
            rows.append(
                {
                    "the truth": name,
                    "fits that are ok": f"{len(good)} of {len(part)}",
                    "the report": outcome,
                    "all": f"{shares.mean():.0%}",
                    "without soil": f"{shares[~good['soil']].mean():.0%}",
                    "with soil": f"{shares[good['soil']].mean():.0%}",
                }
            )
    publish("validation.md", "misleading", markdown(rows))


if __name__ == "__main__":
    main()
