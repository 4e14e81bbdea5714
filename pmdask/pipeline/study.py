"""Run a resumable computation whose result is one small dataset."""

import json
import warnings
from collections.abc import Callable
from typing import Any

import xarray as xr
from zarr.storage import MemoryStore

from pmdask._version import __version__
from pmdask.common.settings import Settings
from pmdask.errors import InputError
from pmdask.result.reader import open_store
from pmdask.storage.claim import claim, is_vacant
from pmdask.storage.location import Location
from pmdask.storage.output import Output

FORMAT_VERSION = 1


def run_study(
    out: Location,
    kind: str,
    options: Settings,
    compute: Callable[[Location], xr.Dataset],
    *,
    overwrite: bool,
    afresh: bool = False,
) -> xr.Dataset:
    """Give the study at `out`, and compute it first unless it is there already.

    `compute` gets a folder for checkpoints. After a kill, the same options get the same folder.
    """

    def stage() -> None:
        study = compute(workspace.checkpoints).assign_attrs(
            pmdask_kind=kind,
            pmdask_version=__version__,
            pmdask_format=FORMAT_VERSION,
            pmdask_options=json.dumps(options.model_dump(mode="json")),
        )
        buffers: dict[str, Any] = {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            study.to_zarr(MemoryStore(buffers), zarr_format=2)
        workspace.seal({name: buffer.to_bytes() for name, buffer in buffers.items()})

    with claim(out, kind) as workspace:
        if overwrite or is_vacant(out, kind):
            workspace.begin(options, overwrite=overwrite, afresh=afresh)
            workspace.redoing_damage(stage)
            workspace.commit()
            return open_store(Output.open(out)).load(scheduler="synchronous")
        stored = Output.open(out)
        if change := options.difference_from(json.loads(stored.attributes["pmdask_options"])):
            raise InputError(
                f"{out} holds another {kind}: {change}. "
                "Choose another output, or add `--overwrite` to replace it."
            )
        stored.verify()
        return open_store(stored).load(scheduler="synchronous")
