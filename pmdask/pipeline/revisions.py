"""Find the first time step that an update must read."""

from dataclasses import dataclass

import numpy as np

from pmdask.errors import InputError, warn
from pmdask.extremes.timeline import Timeline
from pmdask.result.reader import StoredResult
from pmdask.sources.archive import Archive
from pmdask.sources.base import Source
from pmdask.sources.cf.calendars import first_tick, spell_tick
from pmdask.sources.versions import Change, SourceState, Versions

START_AGAIN = "To start again, use `pmdask run --overwrite`."


@dataclass(frozen=True)
class Revision:
    #: The first step that is new, or that may not be what the result has.
    first_step: int
    #: See `Versions.unchecked`.
    unchecked: int
    #: Whether the result's record of its source needs no rewriting.
    is_recorded: bool
    #: What was found, for the user.
    finding: str | None


def find_revision(
    stored: StoredResult, source: Source, state: SourceState, archive: Archive, since: str | None
) -> Revision:
    """Compare a result with its source. `since` adds to what is found, and never overrides it."""
    old, versions = stored.timeline, Versions.restore(stored.source_versions)
    steps, shared = len(old), _shared_steps(old, archive.timeline)
    told = int(np.searchsorted(old.ticks, first_tick(since, old.calendar))) if since else steps
    _check_lost_steps(old, archive.timeline, told)
    is_same = state.stamp == stored.job.source_stamp and versions.agree_with(state)
    is_visible = source.sees_changes()
    if is_same and is_visible:
        change = Change(steps, is_certain=True)
    else:
        change = source.first_change(versions, steps, state, archive)
    first, finding = min(change.step, shared), None
    if first < steps:
        date = spell_tick(min(old.ticks[first], archive.timeline.ticks[first]), old.calendar)
        finding = f"The archive has changed from {date} on, and is read again from there."

    if since:
        if finding and first < told:
            finding += f" That is earlier than {since}."
        # A repeated command has nothing to do, if the result is known to hold this very source.
        is_current = is_same and is_visible and versions.is_complete and told >= stored.read_from
        is_recorded = is_same and not versions.unchecked
        return Revision(first if is_current else min(first, told), 0, is_recorded, finding)
    if not change.is_certain and (source.is_expression or state.snapshot):
        # Any value may be another, and the only cost of making sure is time.
        if state.snapshot:
            finding = "No history shows what has changed in the archive, so it is read whole."
        return Revision(0, 0, False, finding)

    unchecked = min(versions.unchecked, first) if change.is_certain or not is_visible else first
    if first and not is_visible:
        _warn_of_unseen("This source does not show whether its values have changed", old, first)
    elif unchecked:
        cause = "The archive has changed since values were stored without their versions"
        _warn_of_unseen(cause, old, unchecked)
    # A change that could not be traced stays on record as the old stamp, until there is work to do.
    is_untraced = bool(unchecked) and not change.is_certain
    is_recorded = is_untraced or (is_same and unchecked == versions.unchecked)
    return Revision(first, unchecked, is_recorded, finding)


def _check_lost_steps(old: Timeline, new: Timeline, told: int) -> None:
    """A provider may withdraw a bad reading, but a whole year that goes is likelier an accident."""
    is_lost = ~np.isin(old.ticks, new.ticks)
    # The user has said that the steps from `told` on were revised.
    if not len(lost := np.flatnonzero(is_lost[:told])):
        return
    date = spell_tick(old.ticks[lost[0]], old.calendar)
    loss = f"The archive has lost {len(lost):,} of its time steps, the first at {date}."
    if not np.isin(old.year[lost], old.year[~is_lost]).all():
        raise InputError(
            f"{loss} A whole year is among them. Restore its files, or accept the loss with "
            f"`--since {date}`."
        )
    warn(f"{loss} They now count as missing.")


def _warn_of_unseen(cause: str, timeline: Timeline, steps: int) -> None:
    first, last = (spell_tick(timeline.ticks[step], timeline.calendar) for step in (0, steps - 1))
    warn(
        f"{cause}, so an update cannot tell whether any up to {last} were revised, and keeps them. "
        f"Say from when they may have been with `--since`; `--since {first}` reads them all."
    )


def _shared_steps(old: Timeline, new: Timeline) -> int:
    """Count the steps before the first that the archive has gained or lost."""

    def spelt(tick: int) -> str:
        return spell_tick(tick, old.calendar)

    if len({old.calendar, new.calendar} - {"proleptic_gregorian"}) > 1:
        raise InputError(
            f"The archive's calendar is {new.calendar}, not {old.calendar}. {START_AGAIN}"
        )
    if new.ticks[-1] < old.ticks[-1] or new.ticks[0] > old.ticks[0]:
        raise InputError(
            f"The archive is shorter than it was: it runs from {spelt(new.ticks[0])} to "
            f"{spelt(new.ticks[-1])}, and the result from {spelt(old.ticks[0])} to "
            f"{spelt(old.ticks[-1])}. Restore it, or give no earlier `--end`. {START_AGAIN}"
        )
    count = min(len(old), len(new))
    return int(np.flatnonzero(old.ticks[:count] != new.ticks[:count]).min(initial=count))
