"""The compiled predictor against a plain NumPy transcription of the paper, at N = 31."""

import argparse
import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from pmdask.common.arrays import Floats
from pmdask.methods.mcrobie.method import Mcrobie
from pmdask.methods.samples import draws_from_samples
from pmdask.methods.ties import untied
from pmdask.options import DEFAULT_PERIODS
from pmdask.theory.exponents import bounded_exponent, heavy_exponent, moderating_exponents
from pmdask.validation.montecarlo.trials import Trials, run_batches
from pmdask.validation.options import ValidationOptions

TOP, BAR = 31, 20
RATIOS = (2.0, 16.0, 128.0)


def transcription(descending: Floats, ratios: Sequence[float]) -> Floats:
    """Levels by trial and ratio: the formulas as they are printed, vectorised over the trials."""
    n = descending.shape[1]
    d = dict(enumerate(np.ascontiguousarray(descending.T), start=1))
    elementals = [
        (j - 1) * np.log((d[i] - d[j - 1]) / (d[i] - d[j]))
        - i * np.log((d[i + 1] - d[j]) / (d[i] - d[j]))
        for i in range(1, n - 1)
        for j in range(i + 2, n + 1)
    ]
    weight = 1 / (1 + np.exp(-np.mean(elementals, axis=0)))
    spread, inner = d[1] - d[n], descending[:, 1:-1].T
    t, tau = (inner - d[n]) / spread, (d[1] - inner) / spread
    levels = []
    for ratio in ratios:
        a, b = moderating_exponents(n, ratio)
        heavy = np.prod(t ** -heavy_exponent(n, ratio), axis=0) - 1
        power = np.prod(tau ** bounded_exponent(n, ratio), axis=0)
        bounded = tau[0] * power / (1 - power)
        heavy *= np.prod(tau, axis=0) ** (a / (n - 2))
        bounded *= np.prod(t, axis=0) ** (b / (n - 2))
        levels.append(d[1] + spread * (weight * heavy + (1 - weight) * bounded))
    return np.column_stack(levels)


def _microseconds(
    jobs: dict[str, Callable[[], object]], trials: int, rounds: int
) -> dict[str, float]:
    """Each job's least CPU time a trial. They take turns, so a busy machine slows them alike."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            best[name] = min(best[name], (time.process_time() - start) / trials * 1e6)
    return best


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer trials")
    trials, rounds = (2000, 3) if parser.parse_args(argv).quick else (16_384, 25)
    rng, method = np.random.default_rng(0), Mcrobie()
    draws = draws_from_samples(rng.exponential(size=(trials, TOP)), top=TOP)
    periods, nine = np.array(RATIOS) * (TOP + 1), np.array(DEFAULT_PERIODS)
    maxima = 3 * rng.gumbel(size=(trials, 63))
    exact, rounded = draws_from_samples(maxima), draws_from_samples(np.round(maxima))

    case = Trials(ValidationOptions.parse(top=TOP, ratio=RATIOS, trials=trials), "mcrobie", 0, TOP)

    plain, compiled = "NumPy transcription, 3 ratios", "compiled, 3 ratios"
    jobs = {
        plain: lambda: transcription(draws.values, RATIOS),
        compiled: lambda: method.predict(draws, periods).levels,
        "  of which the search for ties": lambda: untied(draws),
        "  of which all but the curve in r": lambda: method.predict(draws, np.empty(0)),
        "compiled, 63 years, 9 periods": lambda: method.predict(exact, nine),
        "the same in whole degrees": lambda: method.predict(rounded, nine),
        "a whole trial of validate": lambda: run_batches(case, range(case.batch_count)),
    }
    agree = np.isclose(jobs[compiled](), jobs[plain](), rtol=1e-9).mean()
    costs = _microseconds(jobs, trials, rounds)
    print(f"N = {TOP}, {trials} trials. {agree:.2%} of levels agree; elsewhere the formula falls.")
    for name, cost in costs.items():
        print(f"{name:36}{cost:6.2f} µs a trial")
    print(f"Compiled is {costs[plain] / costs[compiled]:.1f} times as fast. The bar is {BAR}.")


if __name__ == "__main__":
    main()
