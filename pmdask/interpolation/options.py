"""The options of `interpolate` that decide its levels."""

from typing import Annotated

from pydantic import AfterValidator, Field

from pmdask.common.settings import Listed, Settings


class InterpolationOptions(Settings):
    """Where levels are wanted, and what they vary with."""

    grid: float | None = Field(None, gt=0, le=90)
    using: Annotated[
        tuple[str, ...], Listed, AfterValidator(lambda names: tuple(dict.fromkeys(names)))
    ] = ()
    max_distance: float | None = Field(None, gt=0)
