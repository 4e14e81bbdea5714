import warnings
from itertools import count

import numpy as np
import pytest
import xarray as xr

from pmdask.errors import PmdaskWarning
from pmdask.sources.tables.options import TableOptions
from pmdask.sources.tables.write import write_archive
from pmdask.storage.location import Location


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="A.csv"):
        path = tmp_path / "in" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(tmp_path, save):
    """The values of tables, given as paths or as content. Only `warns` may be warned of."""
    numbers = count()

    def values(*tables, var=None, time=None, duration=None, warns=None, **options):
        paths = [str(save(t) if isinstance(t, str | bytes) else t) for t in tables]
        store = Location.of(tmp_path / f"{next(numbers)}.zarr")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PmdaskWarning)
            reading = TableOptions.parse(**options)
            write_archive(paths, store, reading, var=var, time=time, duration=duration)
        said = " ".join(str(w.message) for w in caught if w.category is PmdaskWarning)
        assert warns in said if warns else not said
        (array,) = xr.open_zarr(store.url, chunks=None, consolidated=True).data_vars.values()
        return array.load()

    return values


@pytest.fixture
def cells(read):
    """What `read` finds, as {(station, time as text): value} without the missing values."""

    def found(*tables, **options):
        array = read(*tables, **options)
        times, stations = (array.indexes[name].astype(str).tolist() for name in array.dims)
        values = array.values
        return {
            (stations[column], times[row].removesuffix(" 00:00:00")): values[row, column]
            for row, column in np.argwhere(np.isfinite(values)).tolist()
        }

    return found
