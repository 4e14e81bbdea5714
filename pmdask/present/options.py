"""The options of plots, reports and exports."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from pmdask.common.choices import BoundingBox
from pmdask.common.settings import AsText, Listed, Settings
from pmdask.methods.registry import MethodName
from pmdask.options import Length, Periods


class Selection(Settings):
    """The part of a result to show."""

    periods: Periods | None = Field(None, description="some of the periods (default: all)")
    duration: Length | None = Field(None, description="one of the durations, such as 3D")
    select: dict[str, str] = Field(
        {}, description="one entry of other dimensions, such as member=r2,level=850"
    )

    @field_validator("select", mode="before")
    @classmethod
    def _from_pairs(cls, pairs: Any) -> Any:
        if isinstance(pairs, dict):
            return {dim: str(label) for dim, label in pairs.items()}
        pairs = ",".join(map(str, pairs)) if isinstance(pairs, list | tuple) else pairs
        parts = [pair.partition("=") for pair in str(pairs).split(",")]
        if not all(dim and equals for dim, equals, _ in parts):
            raise ValueError("give DIMENSION=LABEL, such as member=r2")
        chosen = {dim.strip(): label.strip() for dim, _, label in parts}
        if any(chosen[dim.strip()] != label.strip() for dim, _, label in parts):
            raise ValueError("give one label for each dimension")
        return chosen

    @property
    def labels(self) -> dict[str, str]:
        """The label that was chosen along each dimension."""
        return self.select | ({"duration": self.duration} if self.duration else {})


class AreaOptions(Selection):
    """The part of a result to show, where many sites are shown."""

    bbox: BoundingBox | None = Field(None, description="only the sites within W,S,E,N, in degrees")


class SiteOptions(Selection):
    """One site, and the form in which its levels are given."""

    site: Annotated[str | None, AsText] = Field(
        None, description="show this station: its id or name"
    )
    at: Annotated[tuple[float, float], Listed] | None = Field(
        None, description="show the cell at LAT,LON, or the nearest station"
    )
    intensity: bool = Field(False, description="give the mean rate over each duration")
    to_units: Annotated[str | None, AsText] = Field(
        None, description="convert a site's levels to these units, such as in or mm/h"
    )

    @field_validator("at", mode="before")
    @classmethod
    def _two_numbers(cls, at: Any) -> Any:
        if isinstance(at, int | float) or (isinstance(at, str) and at.count(",") != 1):
            raise ValueError("give LAT,LON in degrees, such as 50.5,-3.5")
        return at

    @model_validator(mode="after")
    def _one_site(self) -> Self:
        if self.at and self.site is not None:
            raise ValueError("`--site` and `--at` each choose a site: give only one.")
        if self.at and (abs(self.at[0]) > 90 or abs(self.at[1]) > 360):
            raise ValueError("`--at` is not on the globe. Give the latitude first: LAT,LON.")
        return self


class PlotOptions(SiteOptions, AreaOptions):
    """What to draw."""

    var: str | None = Field(None, description="map another variable, such as tail_index")
    method: Annotated[tuple[MethodName, ...], Listed] = Field(
        (), description="the curves to compare (default: all that the result allows)"
    )
    title: str | None = Field(None, description="the title (default: from the result)")
    dpi: int = Field(130, ge=30, le=600, description="dots an inch")


class ReportOptions(AreaOptions):
    """What a report holds."""

    backtest: Any = Field(None, description="a result of `pmdask backtest`, to include")
    title: str | None = Field(None, description="the title (default: from the result)")


class ExportOptions(AreaOptions):
    """What to export."""

    var: str | None = Field(None, description="for GeoTIFF: another variable, such as status")
    to_units: Annotated[str | None, AsText] = Field(
        None, description="convert the levels to these units, such as in or degC"
    )
