"""The harvest's figures agree with lme4 and emmeans on five published trials.

Our model has a log link, so its estimates are arithmetic means and its errors are in proportion to
them. lme4 therefore fits each trial twice. The yields give the estimates. Their logarithms give the
sds, and by the delta method the errors and tests of the same linear functions of the means.

An sd that is estimated with `dof` degrees of freedom has a relative error of 1 / sqrt(2 dof). A
weak prior should move it by less than that, so that is the tolerance of all that scales with it.
"""

import functools
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sagm
from sagm.design.strata import CROSS
from sagm.harvest import model
from validation import r_bridge

pytestmark = pytest.mark.filterwarnings("ignore:These values lie far")  # Durban has three.

DRAWS, LEAST_ESS = 4000, 1000
# Four Monte Carlo errors: of a median, in sds; and of the logarithm of a 95% interval's width.
OF_MEDIAN, OF_WIDTH = 4 * 1.25 / np.sqrt(LEAST_ESS), 4 * 0.96 / np.sqrt(LEAST_ESS)
# In standard errors. A log link weights a plot by its block's yield, and those vary by up to 20%.
# So an estimate moves with an sd of 0.2 errors, and the furthest of some dozens by 2.5 times that.
OF_WEIGHTING = 0.5
SMALLEST_P = 1e-4  # Below this, the draws cannot tell one tail from another.

_FITS = """
suppressMessages({library(lmerTest); library(emmeans)})
plots <- read.delim(path)
plots$y <- plots[[column]]
for (name in c(block, treatments)) plots[[name]] <- factor(plots[[name]])
fitted <- function(response, ...) {
  formula <- reformulate(c(paste(treatments, collapse = "*"), ...), response)
  if ("|" %in% all.names(formula)) suppressMessages(lmer(formula, plots)) else lm(formula, plots)
}
random <- function(terms) sprintf("(1 | %s)", terms)
"""
# Our figures are for the trial's own blocks, which is to take them as fixed.
_TREATMENTS = """
plain <- fitted("y", block, random(strata))
logged <- fitted("log(y)", block, random(strata))
cells <- summary(suppressMessages(emmeans(plain, treatments)))
on_logs <- suppressMessages(emmeans(logged, treatments))
levels <- lapply(setNames(nm = treatments), function(name) {
  weights <- prop.table(sapply(levels(plots[[name]]), `==`, cells[[name]]), 2)
  two <- combn(colnames(weights), 2)
  gaps <- unname(weights[, two[2, ], drop = FALSE] - weights[, two[1, ], drop = FALSE])
  found <- confint(contrast(on_logs, as.list(data.frame(gaps * cells$emmean))), adjust = "none")
  usual <- confint(pairs(suppressMessages(emmeans(plain, name)), reverse = FALSE), adjust = "none")
  list(treatment = rep(name, ncol(two)), level = two[2, ], versus = two[1, ],
       estimate = -usual$estimate, plain_width = usual$upper.CL - usual$lower.CL,
       se = found$SE, dof = found$df, width = found$upper.CL - found$lower.CL)
})
table <- anova(plain)
terms <- setdiff(rownames(table), c(block, "Residuals"))
dof <- if (is(plain, "lm")) rep(df.residual(plain), length(terms)) else table[terms, "DenDF"]
covariance <- vcov(on_logs) * outer(cells$emmean, cells$emmean)
p <- mapply(function(term, dof) {
  parts <- lapply(rev(treatments), function(name) {
    count <- nlevels(plots[[name]])
    if (name %in% strsplit(term, ":")[[1]]) diff(diag(count)) else matrix(1, 1, count)
  })
  L <- Reduce(kronecker, parts)
  gap <- L %*% cells$emmean
  pf(sum(gap * solve(L %*% covariance %*% t(L), gap)) / nrow(L), nrow(L), dof, lower.tail = FALSE)
}, terms, dof)
list(levels = levels,
     cells = c(lapply(cells[treatments], as.character),
               list(estimate = cells$emmean, se = sqrt(diag(covariance)))),
     tests = list(term = terms, dof = dof, p = p, plain_p = table[terms, "Pr(>F)"]))
"""
_SDS = """
logged <- fitted("log(y)", random(c(block, strata)))
found <- as.data.frame(VarCorr(logged))
list(sds = list(term = tolower(found$grp), sd = mean(plots$y) * found$sdcor),
     dof = nrow(plots) - sum(hatvalues(logged)))
"""
# Each variety's second column of the design counts the plots of it that lie beside a plot.
_NEIGHBOURS = """
suppressMessages(library(lme4))
plots <- read.delim(path, stringsAsFactors = TRUE)
own <- model.matrix(~ 0 + gen, plots)
beside <- (outer(plots$row, plots$row, `==`) & abs(outer(plots$col, plots$col, `-`)) == 1) %*% own
parts <- lFormula(log(yield) ~ (1 | rep) + (1 + col | gen), plots,
                  control = lmerControl(check.nobs.vs.nRE = "ignore"))
stopifnot(names(parts$reTrms$cnms)[1] == "gen")
parts$reTrms$Zt[2 * seq_len(ncol(own)), ] <- t(beside)
deviance <- do.call(mkLmerDevfun, parts)
model <- mkMerMod(environment(deviance), optimizeLmer(deviance), parts$reTrms, parts$fr)
# Henderson's equations at lme4's estimates, since condVar takes the intercept as known.
root <- as.matrix(getME(model, "Lambda"))
design <- cbind(1, as.matrix(getME(model, "Z")) %*% root)
inverse <- solve(crossprod(design) + diag(c(0, rep(1, ncol(root)))))[-1, -1]
covariance <- sigma(model)^2 * root %*% inverse %*% t(root)
of <- function(k) {
  at <- 2 * seq_len(ncol(own)) - 2 + k
  list(effect = ranef(model, condVar = FALSE)$gen[[k]], covariance = covariance[at, at])
}
list(variety = levels(plots$gen), own = of(1), `on neighbours` = of(2), mean = mean(plots$yield),
     sds = c(attr(VarCorr(model)$gen, "stddev"), sigma(model)))
"""


class Case(NamedTuple):
    """`strata` are the main plots, each as the treatments that it has one level of."""

    file: str
    block: str
    treatments: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...] = ()
    crop: str | None = None
    variety: str | None = None


_MEAD = Case("mead.cowpea.maize", "block", ("nitro", "cowpea", "maize"))
_CROPS = {"cowpea": "cyield", "maize": "myield"}
CASES = {
    "Yates": Case("yates.oats", "block", ("gen", "nitro"), (("gen",),)),
    "Gomez": Case(
        "gomez.splitsplit",
        "rep",
        ("nitro", "management", "gen"),
        (("nitro",), ("nitro", "management")),
    ),
    "Mead's cowpea": _MEAD._replace(crop="cowpea"),
    "Mead's maize": _MEAD._replace(crop="maize"),
    "Durban": Case("durban.splitplot", "block", ("fung",), (("fung",),), variety="gen"),
}


class Both(NamedTuple):
    """Each table has our figures, and R's with `_r` after their names."""

    cells: pd.DataFrame
    differences: pd.DataFrame
    tests: pd.DataFrame
    sds: pd.DataFrame
    dof: float  # of the residuals


def need_r():
    if reason := r_bridge.unavailable("lme4", "lmerTest", "emmeans", "pbkrtest"):
        pytest.skip(reason)


def fitted(plots, **options):
    fit = sagm.fit(plots, **options, soil="none", seed=1, chains=4, draws=DRAWS // 4)
    assert fit.diagnostics.ok and fit.diagnostics.min_ess >= LEAST_ESS
    return fit


@functools.cache
def our_fit(case, path, one_error_sd):
    """Without positions, which would add terms for the field's edges and for neighbours."""
    plots = pd.read_csv(path, sep="\t")
    strata = {
        ":".join([case.block, *one]): plots.groupby([case.block, *one]).ngroup()
        for one in case.strata
    }
    options: dict[str, Any] = {"group": case.block, "variety": case.variety}
    options |= {"traits": _CROPS if case.file == _MEAD.file else "yield"}
    options |= {"treatment": list(case.treatments), "random": list(strata) or None}
    rows = np.inf if one_error_sd else model._ROWS_FOR_OWN_SD
    with mock.patch.object(model, "_ROWS_FOR_OWN_SD", rows):
        return fitted(plots.assign(**strata), **options)


def joined(ours, theirs, keys):
    """Every row of R's has one of ours."""
    theirs = pd.DataFrame(theirs).rename(columns=lambda name: name + "_r" * (name not in keys))
    both = theirs.merge(ours, on=keys, validate="1:1")
    assert len(both) == len(theirs) > 0
    return both


def our_sds(terms, case):
    """Mead's crops are fitted together. What they share is, for one crop, part of its own term."""
    random = terms.query("kind == 'random'")
    names = random["term"].str.replace(CROSS, ":")
    if case.crop:
        names = names.replace({"plot": "residual", "block:crop": "block"})
    squares = random[["sd", "lower", "upper"]].pow(2).groupby(names)
    levels = random["levels"].groupby(names).min()
    return squares.sum().pow(0.5).assign(levels=levels).reset_index()


@functools.cache
def in_r(case, path):
    strata = [":".join([case.block, *one]) for one in case.strata]
    strata += [case.variety, f"{case.variety}:{case.treatments[0]}"] if case.variety else []
    values = {"path": str(path), "column": _CROPS.get(case.crop, "yield"), "block": case.block}
    values |= {"treatments": case.treatments, "strata": strata or None}
    return [r_bridge.evaluate(_FITS + code, **values) for code in (_TREATMENTS, _SDS)]


@functools.cache
def compared(case, path, one_error_sd=False):
    fit, (fixed, random) = our_fit(case._replace(crop=None), path, one_error_sd), in_r(case, path)
    means, levels, terms = (
        table[table["category"] == case.crop] if case.crop else table
        for table in (fit.means(), fit.treatments(), fit.terms())
    )
    gaps = levels.query("measure == 'difference'")
    turned = gaps.assign(level=gaps["versus"], versus=gaps["level"], mean=-gaps["mean"])
    gaps = pd.concat([gaps, turned.assign(lower=-gaps["upper"], upper=-gaps["lower"])])
    theirs = pd.concat(map(pd.DataFrame, fixed["levels"].values()))
    tests = terms.query("kind == 'fixed'")
    return Both(
        joined(means, fixed["cells"], list(case.treatments)),
        joined(gaps, theirs, ["treatment", "level", "versus"]),
        joined(tests.assign(term=tests["term"].str.replace(CROSS, ":")), fixed["tests"], ["term"]),
        joined(our_sds(terms, case), random["sds"], ["term"]),
        float(random["dof"][0]),
    )


@pytest.fixture(params=CASES)
def trial(request, shared):
    need_r()
    case = CASES[request.param]
    return case, shared(f"data/{case.file}.txt")


@pytest.fixture
def both(trial):
    return compared(*trial)


def relative_error(dof):
    return 1 / np.sqrt(2 * dof)


def test_estimates(both):
    for table in (both.cells, both.differences):
        in_errors = (table["mean"] - table["estimate_r"]) / table["se_r"]
        assert in_errors.abs().max() < OF_WEIGHTING + OF_MEDIAN


def test_intervals_are_as_wide_as_students(both):
    """On average over a treatment's differences, since our levels may have their own error sds."""
    table = both.differences
    table = table.assign(wider=np.log((table["upper"] - table["lower"]) / table["width_r"]))
    found = table.groupby("treatment")[["wider", "dof_r"]].mean()
    assert (found["wider"].abs() < relative_error(found["dof_r"]) + OF_WIDTH).all(), found


def test_p_values(trial):
    """As normal scores. Each scales with an sd, and the draws' centre adds its own error.

    A joint test weights each level by its error sd, so ours has one for all levels, as lme4 has.
    """
    table = compared(*trial, one_error_sd=True).tests
    ours, theirs = (-special.ndtri(table[name].clip(SMALLEST_P) / 2) for name in ("p", "p_r"))
    allowed = theirs * (relative_error(table["dof_r"]) + OF_WIDTH) + OF_MEDIAN
    assert (np.abs(ours - theirs) < allowed).all(), table[["term", "p", "p_r"]]


def test_sds(both):
    """Where REML gives 0, which no interval holds, ours must reach below a tenth of the errors'."""
    table = both.sds.set_index("term")
    residual = table.loc["residual"]
    assert (table["lower"] < np.maximum(table["sd_r"], residual["sd_r"] / 10)).all(), table
    assert (table["sd_r"] < table["upper"]).all(), table
    allowed = relative_error(both.dof) * (1 + OF_MEDIAN)
    assert abs(np.log(residual["sd"] / residual["sd_r"])) < allowed


@functools.cache
def with_neighbours(path):
    options = {"traits": "yield", "row": "row", "col": "col", "neighbours": "row"}
    fit = fitted(path, **options, group="rep", variety="gen")
    return fit, r_bridge.evaluate(_NEIGHBOURS, path=str(path))


@pytest.fixture
def kempton(shared):
    need_r()
    return with_neighbours(shared("data/kempton.competition.txt"))


def varieties_beside_lme4(fit, found, measure):
    """R's effects as yields less their average, with the errors of those by the delta method."""
    sizes = np.exp(found[measure]["effect"])
    sizes /= sizes.mean()
    slopes = found["mean"] * (np.diag(sizes) - np.outer(sizes, sizes) / len(sizes))
    se = np.sqrt(np.diag(slopes @ found[measure]["covariance"] @ slopes.T))
    theirs = {"variety": found["variety"], "estimate": found["mean"] * (sizes - 1), "se": se}
    return joined(fit.varieties().query("measure == @measure"), theirs, ["variety"])


def test_kemptons_sds(kempton):
    fit, found = kempton
    table = fit.terms().set_index("term").loc[["gen", "gen on its own crop", "residual"]]
    theirs = found["mean"] * found["sds"]
    assert ((table["lower"] < theirs) & (theirs < table["upper"])).all(), (table, theirs)


@pytest.mark.parametrize("measure", ["own", "on neighbours"])
def test_kemptons_varieties(kempton, measure):
    """lme4's errors take its sds and their correlation as known, so they bound ours from below."""
    table = varieties_beside_lme4(*kempton, measure)
    in_sds = (table["mean"] - table["estimate_r"]) / table["sd"]
    assert np.sqrt(np.mean(in_sds**2)) < OF_WEIGHTING + OF_MEDIAN
    wider, allowed = np.log(table["sd"] / table["se_r"]).mean(), relative_error(len(table) - 1)
    assert wider > -allowed - OF_WIDTH
    if measure == "own":  # Three plots of each settle these, whatever the sds are.
        assert wider < allowed + OF_WIDTH
