"""The options that say how a job treats its output. None of them changes a result."""

import json
from typing import Any

from pydantic import Field, field_validator

from pmdask.common.settings import Settings
from pmdask.options import Date


class OutputOptions(Settings):
    """How a command treats its output."""

    overwrite: bool = Field(False, description="replace the result of another job")
    dry_run: bool = Field(False, description="print the plan and stop")
    quiet: bool = Field(False, description="no progress bar and no summary")
    storage_options: dict[str, Any] | None = Field(
        None,
        repr=False,
        description='fsspec options as JSON, for all URLs: {"anon": true}, '
        'or for some: {"s3://bucket": {"anon": true}}',
    )

    @field_validator("storage_options", mode="before")
    @classmethod
    def _from_json(cls, value: Any) -> Any:
        try:
            return json.loads(value) if isinstance(value, str) else value
        except ValueError:
            raise ValueError("""give JSON in single quotes, such as '{"anon": true}'""") from None


class UpdateOptions(Settings):
    """What an update must know about the archive."""

    since: Date | None = Field(
        None, description="read again from this date, where a source cannot show what was revised"
    )
    source: Any = Field(None, description="where the archive is now, if it has moved")
