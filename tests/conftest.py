import numpy as np
import pytest

import sagm
from tests.helpers import IN_BLOCKS, NO_SOIL, blocks_of, field, one_way
from validation.common import chromium


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (path := chromium()):
        pytest.skip("no Chromium on PATH, and SAGM_BROWSER is not set")
    with playwright.sync_playwright() as driver:
        yield (launched := driver.chromium.launch(executable_path=path))
        launched.close()


@pytest.fixture(scope="session")
def plots():
    return field(one_way(), [[[1.5, -0.8], [-0.8, 1.5]]] * 2, rows=14, cols=14)


@pytest.fixture(scope="session")
def fitted(plots):
    return sagm.fit(plots, **NO_SOIL, seed=1, draws=1000)


@pytest.fixture(scope="session")
def harvest_only():
    """Twelve plots with one trait a crop, which leave the graph nothing to estimate."""
    return sagm.fit(blocks_of(), **IN_BLOCKS, seed=1)


def rich_plots():
    """A small trial with all that a fit can hold: covariates, gaps and interior plots."""
    psi = [[[0.2, 0.4], [0, -0.1]], [[0.2, -0.5], [0, -0.1]]]
    plots = field(psi, rows=4, cols=9, width=3, rule="queen", seed=3)
    plots["height"] = 50 + 8 * plots["height"] + 20 * (plots["crop"] == "wheat")
    plots["yield"] = 3 + plots["yield"] / 2
    plots["water"] = np.random.default_rng(0).normal(size=len(plots))
    plots["block"] = np.where(plots["row"] > 2, "north", "south")
    plots.loc[[2, 12], "height"] = np.nan
    plots.loc[[12, 21], "yield"] = np.nan
    return plots


RICH = NO_SOIL | {
    "neighbours": "queen",
    "covariates": ["water", "block"],
    "missing": "model",
    "diagonal": "shared",
    "theta": "separate",
    "prior": "ng",
}


@pytest.fixture(scope="session")
def rich():
    return sagm.fit(rich_plots(), **RICH, seed=1, chains=2, warmup=300, draws=100, retries=0)
