"""What a job knows of the state of its source: stored with the result, and checked at its end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

from pmdask.pipeline.request import Request
from pmdask.sources.archive import Archive
from pmdask.sources.versions import SourceState, Versions, changed_while_read


@dataclass(frozen=True)
class Provenance:
    #: The version of each stretch of the time axis, as JSON. None where the source cannot tell.
    versions: Any = None
    #: Further attributes of the result.
    attributes: dict[str, str] = field(default_factory=dict)
    #: Says whether the source is as it was. None if the job does not read it.
    is_unchanged: Callable[[], bool] | None = None

    @classmethod
    def of(
        cls, request: Request, state: SourceState, archive: Archive | None, unchecked: int = 0
    ) -> Self:
        """`state` must have been taken before any value was read."""
        source = request.source
        is_unchanged = partial(source.is_still, state, archive, request.options)
        return cls(Versions.of(state, unchecked).as_json(), source.attributes(), is_unchanged)

    @classmethod
    def kept(cls, versions: Any) -> Self:
        """The provenance of a job that uses only what a result has stored."""
        snapshot = Versions.restore(versions).snapshot
        return cls(versions, {"source_snapshot": snapshot} if snapshot else {})

    def confirm(self) -> None:
        """Raise if the source has changed since the job began."""
        if self.is_unchanged and not self.is_unchanged():
            raise changed_while_read()
