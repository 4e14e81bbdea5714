"""Run a resumable computation whose result is one small dataset."""

import json
import warnings
from collections.abc import Callable

import xarray as xr

from pmdask._version import __version__
from pmdask.common.settings import Settings
from pmdask.errors import InputError
from pmdask.result.reader import open_store
from pmdask.storage.location import Location
from pmdask.storage.workspace import claim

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
    with claim(out, kind) as workspace:
        stored = out.zarr_attributes()
        if stored is None or overwrite:
            workspace.begin(options, overwrite=overwrite, afresh=afresh)
            study = compute(workspace.checkpoints).assign_attrs(
                pmdask_kind=kind,
                pmdask_version=__version__,
                pmdask_format=FORMAT_VERSION,
                pmdask_options=json.dumps(options.model_dump(mode="json")),
            )
            workspace.staged.remove()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata")
                study.to_zarr(workspace.staged.zarr_store(read_only=False), zarr_format=2)
            workspace.commit()
        elif change := options.difference_from(json.loads(stored["pmdask_options"])):
            raise InputError(
                f"{out} holds another {kind}: {change}. "
                "Choose another output, or add `--overwrite` to replace it."
            )
        return open_store(out).load(scheduler="synchronous")
