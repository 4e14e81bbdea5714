"""Read the exponents that a calibration stored."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pmdask.errors import InputError
from pmdask.storage.location import Location
from pmdask.storage.output import Output
from pmdask.theory.exponents import RATIOS, columns_to_text
from pmdask.theory.sizes import MAX_TOP, MIN_TOP


def read_exponents(
    path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
) -> str:
    """The exponents in a result of `pmdask calibrate`, as the text that a method is given."""
    location = Location.of(path, storage_options)
    refusal = InputError(
        f"{location} is not a complete result of `pmdask calibrate`. Check the path of "
        "`--exponents`, or make one with `pmdask calibrate OUT --top N`."
    )
    try:
        with xr.open_zarr(Output.open(location).store, chunks=None, consolidated=True) as stored:
            kind, tops, ratios = stored.attrs["pmdask_kind"], stored["top"], stored["ratio"]
            pairs = np.stack([stored[name].transpose("top", "ratio") for name in "AB"], axis=1)
    except InputError:
        raise
    except (OSError, KeyError, ValueError):
        raise refusal from None
    if not (
        kind == "calibration"
        and np.array_equal(ratios, RATIOS)
        and np.isfinite(pairs).all()
        and np.isin(tops, range(MIN_TOP, MAX_TOP + 1)).all()
    ):
        raise refusal
    return columns_to_text({int(n): (a, b) for n, (a, b) in zip(tops.values, pairs, strict=True)})
