"""Run a resumable computation whose result is one small dataset."""

import json
import warnings
from collections.abc import Callable

import xarray as xr

from pmdask._version import __version__
from pmdask.common.settings import Settings
from pmdask.errors import InputError
from pmdask.storage.location import Location
from pmdask.storage.workspace import claim, difference

FORMAT_VERSION = 1


def run_study(
    out: Location,
    kind: str,
    options: Settings,
    compute: Callable[[Location], xr.Dataset],
    *,
    overwrite: bool,
) -> xr.Dataset:
    """The study at `out`, computed unless it is there already.

    `compute` gets a folder for finished parts. After a kill, the same options get the same folder.
    """
    settings = options.model_dump(mode="json")
    with claim(out, kind) as workspace:
        stored = out.zarr_attributes()
        if stored is None or overwrite:
            workspace.begin({"options": settings, "version": __version__}, overwrite=overwrite)
            study = compute(workspace.parts).assign_attrs(
                pmdask_kind=kind,
                pmdask_version=__version__,
                pmdask_format=FORMAT_VERSION,
                pmdask_options=json.dumps(settings),
            )
            workspace.staged.remove()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Consolidated metadata")
                study.to_zarr(workspace.staged.zarr_store(read_only=False), zarr_format=2)
            workspace.commit()
        elif change := difference(json.loads(stored["pmdask_options"]), settings):
            raise InputError(
                f"{out} holds another {kind}: {change}. "
                "Choose another output, or add --overwrite to replace it."
            )
        return xr.open_zarr(out.zarr_store(), chunks=None).load()
