"""Delivered ÷ target recurrence interval of `--sample peaks`, on synthetic daily series."""

import argparse
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import signal, special

import pmdask

PERIODS = (5.0, 20.0, 60.0, 240.0)
YEARS, SEPARATION, TAIL_INDEX = 30, 5, 0.1
#: Each case's lag-one correlation, and how a third of its record goes missing.
CASES = {
    "independent": (0.0, None),
    "autocorrelated": (0.7, None),
    "independent, a third of the days missing": (0.0, "days"),
    "autocorrelated, a third of the months missing": (0.7, "months"),
    "autocorrelated, a third of the days missing": (0.7, "days"),
}


def gaussian_series(random: np.random.Generator, shape: tuple, correlation: float) -> np.ndarray:
    noise = random.standard_normal(shape)
    start = correlation * random.standard_normal((*shape[:-1], 1))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise, zi=start)[0]


def peaks_per_year(
    chance: np.ndarray, correlation: float, random: np.random.Generator
) -> np.ndarray:
    """The true rate of peaks above each level, given the chance that one day exceeds it.

    That is the rate of exceeding days, times the share of them that beat their neighbours. The
    process is Markov and reversible, so the two sides can be simulated outward from such a day.
    """
    grid = np.geomspace(1e-9, 0.1, 17)
    day = -special.ndtri(grid[:, None] * random.random((len(grid), 20_000)))
    is_peak = np.ones(day.shape, bool)
    for _side in range(2):
        neighbour = day
        for _ in range(SEPARATION):
            noise = np.sqrt(1 - correlation**2) * random.standard_normal(day.shape)
            neighbour = correlation * neighbour + noise
            is_peak &= neighbour < day
    share = np.interp(np.log(np.maximum(chance, 1e-300)), np.log(grid), is_peak.mean(axis=1))
    return 365 * chance * share


def calibration(correlation: float, missing: str | None, sites: int) -> xr.Dataset:
    random, days = np.random.default_rng(1), 365 * YEARS
    time = xr.date_range("1991-01-01", periods=days, calendar="noleap")
    levels = []
    for _ in range(max(1, sites // 500)):
        chance = special.ndtr(-gaussian_series(random, (500, days), correlation))
        values = (chance**-TAIL_INDEX - 1) / TAIL_INDEX
        if missing:
            run = 1 if missing == "days" else 30
            values[np.repeat(random.random((500, days // run)) < 1 / 3, run, axis=1)] = np.nan
        data = xr.DataArray(values, {"time": time}, ("site", "time"))
        levels.append(pmdask.return_levels(data, PERIODS, sample="peaks")["return_level"].values)
    level, periods = np.concatenate(levels, axis=1), np.array(PERIODS)
    rate = peaks_per_year((1 + TAIL_INDEX * level) ** (-1 / TAIL_INDEX), correlation, random)
    delivered = 1 / rate.mean(axis=1) / periods
    error = delivered * rate.std(axis=1) / rate.mean(axis=1) / np.sqrt(rate.shape[1])
    chances = np.geomspace(1e-7, 1e-2, 200)
    true_chance = np.interp(1 / periods, peaks_per_year(chances, correlation, random), chances)
    sharpness = np.median(level, axis=1) / ((true_chance**-TAIL_INDEX - 1) / TAIL_INDEX)
    figures = {"delivered_ratio": delivered, "standard_error": error, "level_ratio": sharpness}
    return xr.Dataset({name: ("period", v) for name, v in figures.items()}, {"period": periods})


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=8000)
    sites = parser.parse_args(argv).sites
    print("| series |", " | ".join(f"T = {period:g}" for period in PERIODS), "|")
    print("|---" * (len(PERIODS) + 1) + "|")
    for name, case in CASES.items():
        figures = calibration(*case, sites).to_dataarray().values.T
        print(f"| {name} |", *("{:.2f} ± {:.2f} ({:.2f}) |".format(*cell) for cell in figures))


if __name__ == "__main__":
    main()
