"""The few lines that `run` and `update` print when they end."""

from pmdask.pipeline.running import Outcome
from pmdask.pipeline.tasks import SiteCounts
from pmdask.result.changes import LARGE_MOVE
from pmdask.status import PLAIN_WORDS
from pmdask.storage.location import Location


def print_outcome(out: Location, outcome: Outcome, *, quiet: bool, is_update: bool = False) -> None:
    counts = outcome.counts
    if outcome.plan:
        print(outcome.plan)
    if quiet or outcome.plan:
        return
    if not counts:
        print(f"Nothing to do: {out} is {'up to date' if is_update else 'complete'}.")
        return
    if is_update:
        print(f"Read {outcome.steps_read:,} time steps.")
        print(f"New records set at {_sites(counts['records'])}.")
        print(
            f"Levels moved at {_sites(counts['moved'])}, "
            f"by more than {LARGE_MOVE:.0%} at {counts['moved_far']:,}."
        )
    print_flags(counts)
    print(f"Result: {out}")
    if outcome.options.method == "mcrobie" and counts["computed"] and not is_update:
        print(
            "These levels match probability, but at long periods stand far above the true "
            "quantile.\nWith many sites of one climate, choose --method pooled for sharper ones."
        )


def print_flags(counts: SiteCounts) -> None:
    print(f"Computed {counts['computed']:,} of {_sites(counts['sites'])}.")
    for flag, words in PLAIN_WORDS.items():
        if count := counts[str(flag.name)]:
            print(f"  {count:,} flagged: {words}")


def _sites(count: int) -> str:
    return f"{count:,} site{'' if count == 1 else 's'}"
