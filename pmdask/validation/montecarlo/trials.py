"""Monte Carlo trials of one predictor on one distribution.

The chance that the next draw exceeds a level is the mean of S(level), with S the true survival
function. Most of that mean comes from samples with a low maximum, and the lower M of M + 1 draws
favour those by a known factor, (M + 1) S(X_M). Each trial takes one such sample and one plain
sample, and weights both by the mixture of the two. The weights stay below 2, so the estimate also
holds for a level below the maximum, as under rounding or within the record.
"""

import math
from dataclasses import dataclass

import numpy as np

from pmdask.common.arrays import Arrays, Floats
from pmdask.methods.base import Draws
from pmdask.methods.samples import draws_from_samples
from pmdask.validation.montecarlo.distributions import Distribution, find_family
from pmdask.validation.montecarlo.predictors import needs_every_draw, predict_levels
from pmdask.validation.options import ValidationOptions

_BATCH_VALUES, _BATCH_TRIALS = 2**19, 2**14


@dataclass(frozen=True)
class Trials:
    """The trials of one predictor, shape and N, in a validation whose options are resolved."""

    options: ValidationOptions
    predictor: str
    shape: float
    top: int

    @property
    def size(self) -> int:
        return self.options.size or self.top

    @property
    def depth(self) -> int:
        """How many of a sample's largest values are drawn."""
        if self.options.rounding or needs_every_draw(self.predictor):
            return self.size
        return min(self.size, max(self.top, math.ceil(1 / self.options.ratio[0])))

    @property
    def batch_count(self) -> int:
        largest = min(_BATCH_TRIALS, max(64, _BATCH_VALUES // self.depth))
        return math.ceil(self.options.trials / largest)


def run_batches(case: Trials, batches: range) -> Arrays:
    """The sums that `estimates` takes, over those batches. Sums over other batches add to them."""
    # Overflow to infinity, and underflow to a survival of zero, are both right answers here.
    with np.errstate(all="ignore"):
        return {"sums": np.asarray(sum(_run_batch(case, batch) for batch in batches))}


def _run_batch(case: Trials, batch: int) -> Floats:
    options, ratios = case.options, np.array(case.options.ratio)
    trials = len(range(batch, options.trials, case.batch_count))
    # Every case has the same random numbers, which makes their differences sharper.
    rng = np.random.default_rng([options.seed, batch])
    family = find_family(options.dist)
    exceedance, unanswered = np.zeros((2, trials, ratios.size))
    for dropped, stream in enumerate(rng.spawn(2)):
        truth = family.member(case.shape, options.parameters, stream, trials)
        survivals = top_survivals(stream, trials, case.size + dropped, case.depth + dropped)
        survivals = survivals[:, dropped:]
        draws = _draws(case, truth.quantile(survivals), stream)
        levels = predict_levels(case.predictor, draws, ratios, options.exponents)
        weight = 1 / (1 + (case.size + 1) * survivals[:, :1])
        missing = np.isnan(levels)
        exceedance += np.where(missing, 0, weight * truth.survival(levels))
        unanswered += weight * missing
        if not dropped:
            medians, counts = _median_level_ratio(truth, levels, ratios * (case.size + 1))
    return np.stack(
        [exceedance.sum(0), (exceedance**2).sum(0), unanswered.sum(0), medians * counts, counts]
    )


def top_survivals(rng: np.random.Generator, trials: int, size: int, depth: int) -> Floats:
    """The survival at the `depth` largest of `size` draws, built from exponential spacings."""
    sums = rng.standard_exponential((trials, depth)).cumsum(axis=1)
    return sums / (sums[:, -1:] + rng.standard_gamma(size + 1 - depth, (trials, 1)))


def _draws(case: Trials, values: Floats, rng: np.random.Generator) -> Draws:
    trials, step = len(values), case.options.rounding
    dither = rng.random(values.shape) - 0.5
    if step is None:
        span = np.full(trials, case.size + 1.0)
        return Draws(values, dither, span, np.full(trials, case.top))
    # Real instruments do not put their marks where the distribution has its bound or its mode.
    phase = rng.random((trials, 1))
    rounded = (np.rint(values / step + phase) - phase) * step
    return draws_from_samples(rounded, top=case.top, dither=dither)


def _median_level_ratio(
    truth: Distribution, levels: Floats, periods: Floats
) -> tuple[Floats, Floats]:
    """The median of level ÷ true quantile on the arcsinh scale, and the trials behind it."""
    true = truth.quantile(np.broadcast_to(1 / periods, levels.shape))
    ratios = ((levels + truth.origin) / (true + truth.origin)).T
    answered = [row[~np.isnan(row)] for row in ratios]
    medians = [np.median(row) if row.size else 0.0 for row in answered]
    return np.arcsinh(medians), np.array([row.size for row in answered], np.float64)


def estimates(case: Trials, sums: Floats) -> dict[str, Floats]:
    """The results by ratio, from the sums over all of a case's batches.

    The median level is the mean of the batches' medians, so that no trial has to be kept.
    """
    exceedance, squares, unanswered, medians, counts = sums
    trials = case.options.trials
    periods = np.array(case.options.ratio) * (case.size + 1)
    with np.errstate(all="ignore"):
        delivered = np.where(counts > 0, (trials - unanswered) / (exceedance * periods), np.nan)
        variance = np.maximum(trials * squares / exceedance**2 - 1, 0) / (trials - 1)
        return {
            "delivered_ratio": delivered,
            "standard_error": delivered * np.sqrt(variance),
            "level_ratio": np.sinh(medians / counts),
            "unanswered": 1 - counts / trials,
        }
