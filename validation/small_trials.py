"""The trials that most people run: few whole plots in blocks, with labels and no positions.

They grow by other rules than the model's. Noise is normal and in proportion to the yield, and
blocks, main plots and plots each vary.
"""

import itertools
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import sagm
from validation.common import markdown, publish, run_study, save, study_parser
from validation.mixtures import RATIO, counted, share

_YIELDS = {"wheat": 6.0, "bean": 3.0, "flax": 1.5}


class Kind(NamedTuple):
    """`ratios` has the true one at each nitrogen rate. `site_cv` is how it varies between sites."""

    blocks: int
    ratios: tuple[float, ...]
    cv: float = 0.1
    crops: int = 2
    sites: int = 1
    site_cv: float = 0.0


KINDS = {
    "nine plots": Kind(3, (1.2,)),
    "twelve plots": Kind(4, (1.2,)),
    "twelve plots, with 7% noise": Kind(4, (1.35,), 0.07),
    "three crops": Kind(4, (1.2,), crops=3),
    "a nitrogen split plot": Kind(4, (1.35, 1.15, 1.0)),
    "six environments": Kind(3, (1.2,), sites=6, site_cv=0.07),
}


def sown(kind: Kind, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each plot, and a column for each crop's yield."""
    crops, rows = list(_YIELDS)[: kind.crops], []
    systems = [one for size in range(kind.crops) for one in itertools.combinations(crops, size + 1)]
    for site in range(kind.sites):
        rich = dict(zip(crops, np.exp(rng.normal(0, 0.25, kind.crops)), strict=True))
        gain = rng.normal(1, kind.site_cv)
        for block in range(kind.blocks):
            land = rng.normal(1, 0.08)
            for rate in rng.permutation(len(kind.ratios)):
                main_plot = rng.normal(1, 0.05 * (len(kind.ratios) > 1))
                for system in (systems[at] for at in rng.permutation(len(systems))):
                    kept = gain * kind.ratios[rate] / len(system) if system[1:] else 1
                    size = land * main_plot * kept * rng.normal(1, 0.4 * kind.cv)
                    fed = {crop: 1 + 0.4 * rate * (crop == "wheat") for crop in system}
                    rows.append(
                        {"site": site + 1, "block": block + 1, "nitrogen": f"N{60 * rate}"}
                        | {"system": "+".join(system)}
                        | {
                            f"{c}_yield": _YIELDS[c]
                            * rich[c]
                            * fed[c]
                            * size
                            * rng.normal(1, kind.cv)
                            for c in system
                        }
                    )
    return pd.DataFrame(rows)


def options_of(kind: Kind) -> dict[str, Any]:
    return {
        "traits": {crop: f"{crop}_yield" for crop in list(_YIELDS)[: kind.crops]},
        "system": "system",
        "group": ["site", "block"][kind.sites == 1 :],
    } | ({"treatment": "nitrogen"} if kind.ratios[1:] else {})


def plain_width(plots: pd.DataFrame) -> float:
    """Of Student's 95% interval, from each block's ratio of wheat and bean."""
    means = (
        plots.groupby(["site", "block", "system"])[["wheat_yield", "bean_yield"]].mean().unstack()
    )
    ratios = sum(
        means[f"{c}_yield", "wheat+bean"] / means[f"{c}_yield", c] for c in ("wheat", "bean")
    )
    ratios = pd.Series(ratios).groupby(level=int(plots["site"].nunique() == 1)).mean()
    return float(2 * special.stdtrit(len(ratios) - 1, 0.975) * ratios.sem())


def one_fit(name: str, null: bool, seed: int) -> dict[str, Any]:
    kind = KINDS[name]._replace(ratios=(1.0,) * len(KINDS[name].ratios)) if null else KINDS[name]
    plots = sown(kind, np.random.default_rng(zlib.crc32(f"{name} {null} {seed}".encode())))
    fit = sagm.fit(plots, **options_of(kind), seed=seed)
    rows, said = (
        fit.mixture(by="nitrogen" if kind.ratios[1:] else None).query(RATIO),
        fit.findings(full=True),
    )
    truth = np.resize(kind.ratios, len(rows))
    return {
        "ok": fit.diagnostics.ok,
        "has_ratio": len(rows) > 0 and bool(rows["mean"].notna().all()),
        "covered": ((rows["lower"] < truth) & (truth < rows["upper"])).mean(),
        "width": (rows["upper"] - rows["lower"]).mean(),
        "plain": np.nan if kind.ratios[1:] or kind.crops > 2 else plain_width(plots),
        "firm": bool(said.query("kind == 'mixture'")["firm"].any()),
        "differs": "ratio_differs" in set(said["code"]),
    }


def _row(name: str, fits: pd.DataFrame) -> Mapping[str, str]:
    good, row = counted(fits)
    true, null = (good[good["null"] == one] for one in (False, True))
    plain = true["plain"].mean()
    return (
        {"the trial": name, "the ratio": ", ".join(f"{one:.2f}" for one in KINDS[name].ratios)}
        | row
        | {
            "has a ratio": share(good["has_ratio"]),
            "95% intervals cover": share(good["covered"]),
            "width": f"{true['width'].mean():.2f}",
            "plain width": "" if np.isnan(plain) else f"{plain:.2f}",
            "firm": share(true["firm"]),
            "found to differ": share(true["differs"]) if KINDS[name].ratios[1:] else "",
            "firm if the ratio is 1": share(null["firm"]),
        }
    )


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    cases = [
        {"name": name, "null": null, "seed": seed}
        for seed in range(options.seeds)
        for name in KINDS
        for null in (False, True)
    ]
    fits = run_study("small-trials", one_fit, cases, options)
    save(fits, "small-trials")
    rows = [dict(_row(str(name), part)) for name, part in fits.groupby("name", sort=False)]
    publish("validation.md", "small trials", markdown(rows))


if __name__ == "__main__":
    main()
