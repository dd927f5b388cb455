"""What is built of a trial for the graph. None of these tests samples."""

import numpy as np
import pandas as pd
import pytest

from sagm.api.preparation import only_study, request
from sagm.graph.model.restrictions import KNOWN
from tests.helpers import NO_SOIL
from validation.grower import Switches, grow


def study_of(plots, **options):
    asked = request(plots, NO_SOIL | {"diagonal": "zero"} | options)
    return only_study(asked.trial, asked.options)


def names(study):
    return [term.name for term in study.model.means]


def codes(study):
    return [one.code for one in study.cautions]


def test_the_standardised_seasons_give_back_the_values_that_were_read():
    trial = grow(Switches(seasons=2, sites=2, gaps="blanks", traits=("height", "yield")), 1)
    model, labels, *_ = study_of(trial.plots, **trial.options)
    values = model.Z @ labels.units.baseline + labels.plot_scale * model.X
    assert np.ptp(labels.stretch) > 0.05
    np.testing.assert_allclose(values, trial.plots[["height", "yield"]], rtol=1e-10)


def test_a_number_that_the_groups_determine_is_the_term_that_is_dropped(plots):
    site = plots["row"] // 8
    study = study_of(plots.assign(site=site, rain=3.5 * site), group="site", covariates="rain")
    assert names(study)[2:] == ["bean: site = 1", "wheat: site = 1"]
    assert "left out: bean: rain and wheat: rain." in " ".join(study.labels.notes)


def test_categories_share_the_means_of_groups_that_are_too_small_for_their_own(plots):
    part = (plots["row"] - 1) * 10 + (plots["col"] - 1) // 3
    study = study_of(plots.assign(part=part), covariates="part", factors="part")
    assert codes(study) == ["shared_means"] and "part = 11" in names(study)


def test_known_effects_that_are_tied_put_the_categories_on_one_scale(plots):
    known = pd.DataFrame({"from_category": ["bean", "wheat"], "mean": 0.2, "sd": 0.1})
    known = known.assign(from_trait="height", to_trait="yield")
    model, labels, *_ = study_of(plots, known=known, spatial="one")
    (mean,) = model.table.mean[model.table.role == KNOWN]
    assert mean * labels.units.psi(model.lags)[:, 0, 1] == pytest.approx(0.2)
    assert "share their scales" in " ".join(labels.notes)
