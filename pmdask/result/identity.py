"""What makes a result: two jobs have equal identities only if their results are equal."""

import shlex

from pydantic import Field

from pmdask.common.settings import Settings, flag
from pmdask.options import Options
from pmdask.sources.tables.options import TableOptions


class JobIdentity(Settings):
    """It holds no credential. A key that an earlier release did not store takes its default."""

    #: The names of the source, and its version.
    source: tuple[str, ...]
    source_stamp: str | None = None
    options: Options = Field(default_factory=Options.parse)
    tables: TableOptions = Field(default_factory=TableOptions.parse)
    #: The content of the file that `options.exponents` names.
    exponents: str | None = None
    #: A digest of the values that `options.covariate` names.
    covariate_stamp: str | None = None
    #: A digest of the mask, unless that is a variable of the source.
    mask_stamp: str | None = None

    @classmethod
    def unwritten_defaults(cls) -> tuple[str, ...]:
        return ("covariate_stamp", "mask_stamp")

    def command_line(self) -> str:
        """Write the command that computes this job's result."""
        words = ["pmdask", "run", *self.source, "OUT"]
        for settings in (self.options, self.tables):
            for name, value in settings.model_dump(exclude_defaults=True).items():
                if isinstance(value, dict):
                    value = tuple(f"{dim}={labels}" for dim, labels in value.items())
                items = value if isinstance(value, tuple) else (value,)
                texts = (f"{item:.15g}" if type(item) is float else str(item) for item in items)
                words.append(flag(name) if value is True else f"{flag(name)}={','.join(texts)}")
        return shlex.join(words)
