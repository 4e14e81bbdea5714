"""The options that say where a job runs. None of them changes a result."""

import re
from pathlib import Path
from typing import Self

import psutil
from pydantic import Field, field_validator, model_validator

from pmdask.common.settings import Settings, flag


class ClusterOptions(Settings):
    """Which Dask cluster does the work."""

    workers: int | None = Field(None, ge=1, description="how many workers (default: one a core)")
    memory_limit: str | None = Field(None, description="the memory of a local worker, such as 2GB")
    scheduler: str | None = Field(None, description="the address of a running scheduler")
    scheduler_file: Path | None = Field(None, description="the file of a running scheduler")
    cluster: Path | None = Field(None, description="a batch cluster's TOML or YAML file")
    worker_timeout: float = Field(600, gt=0, description="seconds to wait while there is no worker")
    interface: str | None = Field(None, description="the network between nodes, such as ib0")
    #: Commands always allow worker processes, so this has no flag.
    may_spawn: bool = Field(
        False, description="allow local worker processes; a script then needs a `__main__` guard"
    )

    @field_validator("memory_limit")
    @classmethod
    def _is_a_size(cls, size: str | None) -> str | None:
        # Dask would read a bare 4 as four bytes.
        if size is not None and not re.fullmatch(r"\d*\.?\d+ ?[MGT]i?B?", size, re.IGNORECASE):
            raise ValueError("give a number and a unit, such as 2GB")
        return size

    @field_validator("interface")
    @classmethod
    def _is_an_interface(cls, name: str | None) -> str | None:
        if name is not None and name not in (names := psutil.net_if_addrs()):
            raise ValueError(f"this machine has only {', '.join(names)}")
        return name

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        chosen = [
            f"`{flag(n)}`" for n in ("scheduler", "scheduler_file", "cluster") if getattr(self, n)
        ]
        if len(chosen) > 1:
            raise ValueError(f"{' and '.join(chosen)} each choose a cluster: give only one.")
        return self
