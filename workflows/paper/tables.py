"""The paper's three tables, as Markdown."""

from collections.abc import Callable

from pmdask import theory
from pmdask.theory.exponents import PAPER, RATIOS


def tables() -> str:
    return "\n".join(
        [
            _table(
                "Table 1: the heavy-tail exponent",
                {"λ": lambda top, ratio: f"{theory.heavy_exponent(top, ratio):.4f}"},
            ),
            _table(
                "Table 2: the bounded-tail exponent",
                {"ρ": lambda top, ratio: f"{theory.bounded_exponent(top, ratio):.5g}"},
            ),
            _table(
                "Table 3: the moderating exponents",
                {
                    "A": lambda top, ratio: f"{theory.moderating_exponents(top, ratio)[0]:g}",
                    "B": lambda top, ratio: f"{theory.moderating_exponents(top, ratio)[1]:g}",
                },
            ),
        ]
    )


def _table(title: str, exponents: dict[str, Callable[[int, float], str]]) -> str:
    columns = [(symbol, top) for symbol in exponents for top in PAPER]
    rows = [["r", *(f"{symbol}, N = {top}" for symbol, top in columns)]]
    rows.append(["--:"] * len(rows[0]))
    for ratio in RATIOS:
        rows.append([f"{ratio:g}", *(exponents[symbol](top, ratio) for symbol, top in columns)])
    return f"## {title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)
