"""The draws that are kept of one response's model, and whether they have converged."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sagm.design.factors import firsts, numbered
from sagm.harvest.doubtful import doubtful_rows
from sagm.harvest.model import MixedModel
from sagm.harvest.sampler import Chains, State
from sagm.harvest.terms import CELL, CROSSED, INTERACTION, NEAR, OF_VARIETIES, OWN, SLOPE
from sagm.numerics.arrays import Array, Draws, Sparse
from sagm.numerics.convergence import convergence
from sagm.numerics.span import in_rows, marks, side_by_side
from sagm.numerics.weights import row_normalised
from sagm.runtime import progress

MAX_RHAT, MIN_ESS = 1.03, 400
# The most work, as rows plus effects, for each number of chains and of draws in each.
_EFFORT = ((200, 32, 125), (1000, 16, 125), (8000, 8, 125), (np.inf, 4, 175))
_MOST_ROUNDS, _MOST_WATCHED, _FEWEST_ROWS = 4, 30, 4
KEPT = (*OF_VARIETIES, NEAR, SLOPE)  # The terms whose effects are reported.


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each of `draws` is (fit, draw, ...). A second fit is without the `doubtful` rows, if any are.

    Attributes:
        draws: `means`, at each point of the grid, in the user's units. `sampled`: each point's part
            of the interactions with sites and seasons that are a sample of others. `effects`, of
            the terms that are KEPT. And the `sds`, `slopes` and `errors`.
        residuals: Each fitted row's, in error sds.
        doubtful: Rows of the trial. With a `long_tail`, there are too many to name.
    """

    draws: Draws
    residuals: Array
    doubtful: Array
    long_tail: bool
    max_rhat: float
    min_ess: float

    @property
    def sizes(self) -> tuple[int, ...]:
        """Its numbers of points, kept effects, terms and error sds."""
        return tuple(self.draws[name].shape[-1] for name in ("means", "effects", "sds", "errors"))

    @property
    def ok(self) -> bool:
        return self.max_rhat <= MAX_RHAT and self.min_ess >= MIN_ESS


def effort(model: MixedModel) -> tuple[int, int]:
    """The number of chains, and the draws of each in one round."""
    work = len(model.rows) + model.columns[-1].stop
    return next((count, length) for most, count, length in _EFFORT if work <= most)


def sample(model: MixedModel, seed: int, least: int = 0) -> Posterior:
    """It goes on until the reported figures have converged, and has at `least` so many draws."""
    count, length = effort(model)
    length = max(length, -(-least // count))
    rng, summary = np.random.default_rng([seed, model.response.stream]), _Summary(model)
    chains = Chains(model, np.ones(len(model.rows)), count, rng)
    steps, eta = [], np.zeros(len(model.rows))
    for _ in range(_MOST_ROUNDS):
        for at in range(length):
            steps.append(summary.of(state := chains.step()))
            eta += state.eta.mean(axis=0)
            progress.within(at / length)
        fits = [_by_chain(steps)]
        if (checks := _convergence(fits[0], summary))[0] <= MAX_RHAT and checks[1] >= MIN_ESS:
            break
    left = (chains.z + model.offset - eta / len(steps)) * np.sqrt(chains.equations.weights)
    doubtful, long_tail = doubtful_rows(
        model, np.median(fits[0]["sds"], 0) / fits[0]["errors"].mean()
    )
    if len(doubtful):
        chains = Chains(model, 1.0 - np.isin(range(len(left)), doubtful), count, rng)
        # One round is enough to show whether they move a figure. It is repeated to the same length.
        fits.append(
            _by_chain([summary.of(chains.step()) for _ in range(length)] * (len(steps) // length))
        )
    draws = {name: np.array([fit[name] for fit in fits]) for name in fits[0]}
    residuals = left / fits[0]["errors"].mean(axis=0)[model.group]
    return Posterior(draws, residuals, model.rows[doubtful], long_tail, *checks)


def _by_chain(steps: list[Draws]) -> Draws:
    """(draw, ...), one chain after another."""
    return {name: np.concatenate(np.stack([one[name] for one in steps], 1)) for name in steps[0]}


def _convergence(draws: Draws, summary: "_Summary") -> tuple[float, float]:
    """Of some of the means, their differences and the effects. The many short chains are joined
    into four, as in the nested R-hat of Margossian and others (2024). A stray point, with the
    counts of a row or two, is reported only as a small part of other means.
    """
    counts, effects = summary.counts, (summary.reported @ draws["effects"].T).T
    means = draws["means"][:, counts >= min(_FEWEST_ROWS, np.median(counts))]
    watched = [
        part[:, np.unique(np.linspace(0, part.shape[1] - 1, _MOST_WATCHED).astype(int))]
        for part in (means, np.diff(means), effects)
        if part.shape[1]
    ]
    columns = np.hstack(watched).astype(float)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    rhat, bulk, _ = convergence(columns.reshape(4, len(columns) // 4, -1))
    return float(np.nanmax(rhat, initial=1.0)), float(np.nanmin(bulk, initial=len(columns)))


class _Summary:
    """From all the effects to the means on the grid.

    A point has its own cell and interactions, and the average variety. All else, such as the blocks
    and the soil, is averaged over the crop's rows under the same conditions, so two points under
    those are on the same land.
    """

    def __init__(self, model: MixedModel) -> None:
        self.model, self.point = model, model.point[model.rows]
        count = model.point.max() + 1
        at_point = row_normalised(sparse.csr_array(marks(self.point, count).T))
        self.counts = np.bincount(self.point, minlength=count)
        parts = [self._averaged(at_point, at) for at in range(len(model.terms))]
        self.grid = side_by_side(*parts)
        is_error = [term.is_error and term.role == INTERACTION for term in model.terms]
        self.sampled = side_by_side(
            *(part * keep for part, keep in zip(parts, is_error, strict=True))
        )
        self.offset = at_point @ model.offset
        first = firsts(model.point)[-count:]
        conditions = (one.of_plot for one in model.design.conditions)
        self.land = numbered(model.response.crop, *conditions)[first]
        self.on_land = row_normalised(
            sparse.csr_array(marks(self.land[self.point], self.land.max() + 1).T)
        )
        self.spread = model.spread[model.response.crop[first]]
        self.kept = np.repeat(
            [term.role in KEPT for term in model.terms], [t.width for t in model.terms]
        )
        # A variety's own effect is reported only with its interactions, which may trade with it.
        is_summed = np.repeat(
            [t.role in (OWN, CROSSED) and not t.is_error for t in model.terms],
            [t.width for t in model.terms],
        )[self.kept]
        columns = side_by_side(
            np.empty((len(self.point), 0)), *(t.design for t in model.terms if t.role in KEPT)
        )
        sums = sparse.csr_array(columns.multiply(is_summed))
        self.reported = sparse.vstack(
            [
                sums[firsts(numbered(sums @ np.sqrt(2 + np.arange(len(is_summed)))))],
                sparse.eye_array(len(is_summed), format="csr")[~is_summed],
            ]
        )

    def _averaged(self, at_point: Sparse, at: int) -> Sparse:
        term = self.model.terms[at]
        if term.role in (CELL, INTERACTION):
            return at_point @ term.design
        if term.over is None:
            return sparse.csr_array((at_point.shape[0], term.width))
        over = numbered(term.over[self.model.rows])
        classes = marks(over, over.max() + 1)
        grown = row_normalised(sparse.csr_array(1.0 * (classes.T @ term.design > 0)))
        return in_rows(at_point @ term.design.sum(axis=1), at_point @ classes @ grown)

    def of(self, state: State) -> Draws:
        scale, on_grid = (
            self.model.response.scale,
            self.grid @ state.effects.T + self.offset[:, None],
        )
        rest = state.eta.T - on_grid[self.point]
        if scale.is_log:
            means = np.exp(on_grid) * (self.on_land @ np.exp(rest))[self.land]
        else:
            means = (on_grid + (self.on_land @ rest)[self.land]) * self.spread[:, None]
        found = {
            "sampled": (self.sampled @ state.effects.T).T,
            "effects": state.effects[:, self.kept],
            **state.sizes._asdict(),
        }
        means = np.clip(means.T * (self.counts > 0), scale.lowest, scale.highest)
        return {"means": means} | {name: value.astype(np.float32) for name, value in found.items()}
