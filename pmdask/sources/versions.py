"""The state of a source at one moment, and what a result stores of it to find changes later."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, Self

from pmdask.common.arrays import Array, Integers
from pmdask.errors import InputError
from pmdask.sources.listing import ListedFile, Listing, stamp_of

#: A result stores a version for each of the last chunks, which are the likeliest to be revised,
#: and for evenly spaced groups of the earlier ones.
_LATEST_STRETCHES, _EARLIER_STRETCHES = 64, 192


@dataclass(frozen=True)
class SourceState:
    """Three digests, each of which shows more than the one before, and a mark for each step."""

    #: The job's `source_stamp`. Released results hold it, so its recipe cannot change.
    stamp: str
    #: This also shows a file whose size and modification time were put back.
    content: str = ""
    #: This also shows a file that was written again as it was, and so was briefly absent.
    #: It covers only the files that hold the job's steps.
    writes: str = ""
    #: For each step, numbers that change if its values may have. None if the source has none.
    marks: Array | None = None
    #: The steps at which the marks can begin to differ, and lastly the number of steps.
    edges: Integers | None = None
    #: The Icechunk snapshot that is read.
    snapshot: str | None = None

    @classmethod
    def of_files(cls, listings: Sequence[Listing], extra: bytes = b"") -> Self:
        """The state of files that are not told apart along time."""
        files = [sorted(listing.items()) for listing in listings]
        content = [[(name, lasting_facts(facts)) for name, facts in each] for each in files]
        return cls(stamp_of(listings, extra), digest_of(content).hex(), digest_of(files).hex())

    def also_showing(self, described: object) -> Self:
        """Give a state whose content also changes when that does."""
        return replace(self, content=digest_of((self.content, described)).hex())

    @property
    def work_stamp(self) -> str:
        """Checkpoints serve only a source with the same such stamp."""
        return f"{self.stamp}+{self.writes}" if self.writes else self.stamp


class Change(NamedTuple):
    """How much of a stored record still holds."""

    #: The first step that is known to have changed, or else the number of steps that were stored.
    step: int
    #: Whether the steps before that are known to be as they were.
    is_certain: bool


@dataclass(frozen=True)
class Versions:
    """What a result stores of the state of its source. Format 1 stored none of it."""

    content: str | None = None
    #: For each stretch of the time axis, the step after its last, and its version.
    stretches: Sequence[tuple[int, str]] = ()
    snapshot: str | None = None
    #: So many steps were kept from a source that had changed in a way that could not be traced.
    unchecked: int = 0

    @classmethod
    def of(cls, state: SourceState, unchecked: int = 0) -> Self:
        stretches = []
        if state.marks is not None and state.edges is not None:
            stops = _thinned(state.edges[1:])
            for start, stop in zip([0, *stops[:-1]], stops, strict=True):
                stretches.append((stop, _version(state.marks[start:stop])))
        return cls(state.content, stretches, state.snapshot, unchecked)

    @classmethod
    def restore(cls, stored: Any) -> Self:
        return cls(**{k: v for k, v in (stored or {}).items() if k in cls.__dataclass_fields__})

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def is_complete(self) -> bool:
        """Whether every stored step is known to have the version that is on record."""
        return self.content is not None and not self.unchecked

    def agree_with(self, state: SourceState) -> bool:
        """Whether a source that has the stored stamp shows no other change either."""
        return self.content in (None, state.content)

    def first_change(self, state: SourceState, steps: int) -> Change:
        """Find the first stretch whose marks differ. The result holds so many steps."""
        if state.marks is None or not self.stretches:
            return Change(steps, is_certain=False)
        start = 0
        for stop, version in self.stretches:
            if _version(state.marks[start:stop]) != version:
                break
            start = stop
        return Change(start, is_certain=True)


def changed_while_read() -> InputError:
    return InputError(
        "The source changed while it was being read, so old and new values may be mixed, and "
        "nothing was written. Repeat the command once its writer has finished."
    )


def lasting_facts(facts: ListedFile) -> tuple:
    """Give the facts that show a file's content. A hash does so without the time of writing."""
    return tuple(facts[:2] if facts.is_hash else facts[:3])


def digest_of(described: object) -> bytes:
    return hashlib.sha256(repr(described).encode()).digest()[:8]


def _version(marks: Array) -> str:
    return hashlib.sha256(marks.astype("<u8").tobytes()).hexdigest()[:16]


def _thinned(stops: Integers) -> list[int]:
    earlier, latest = stops[:-_LATEST_STRETCHES], stops[-_LATEST_STRETCHES:]
    every = max(1, -(-len(earlier) // _EARLIER_STRETCHES))
    return [*earlier[::-every][::-1].tolist(), *latest.tolist()]
