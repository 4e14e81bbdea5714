"""The few lines that `run` and `update` print when they end."""

from pmdask.engine.changes import LARGE_MOVE
from pmdask.engine.running import Outcome
from pmdask.engine.tasks import Tally
from pmdask.status import PLAIN_WORDS
from pmdask.storage import Location


def print_outcome(out: Location, outcome: Outcome, *, quiet: bool, is_update: bool = False) -> None:
    tally = outcome.tally
    if outcome.plan:
        print(outcome.plan)
    if quiet or outcome.plan:
        return
    if not tally:
        print(f"Nothing to do: {out} is {'up to date' if is_update else 'complete'}.")
        return
    if is_update:
        print(f"Read {outcome.steps_read:,} time steps.")
        print(f"New records set at {_sites(tally['records'])}.")
        print(
            f"Levels moved at {_sites(tally['moved'])}, "
            f"by more than {LARGE_MOVE:.0%} at {tally['moved_far']:,}."
        )
    print_flags(tally)
    print(f"Result: {out}")
    if outcome.options.method == "mcrobie" and tally["computed"] and not is_update:
        print(
            "These levels match probability, but at long periods stand far above the true "
            "quantile.\nWith many sites of one climate, choose --method pooled for sharper ones."
        )


def print_flags(tally: Tally) -> None:
    print(f"Computed {tally['computed']:,} of {_sites(tally['sites'])}.")
    for flag, words in PLAIN_WORDS.items():
        if count := tally[str(flag.name)]:
            print(f"  {count:,} flagged: {words}")


def _sites(count: int) -> str:
    return f"{count:,} site{'' if count == 1 else 's'}"
