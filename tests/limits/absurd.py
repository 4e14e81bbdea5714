"""Absurd jobs, and a program that tries them with 2 GB of memory.

`python -m tests.limits.absurd FOLDER all` prints the seconds and the peak memory of each refusal.
"""

import bz2
import gzip
import json
import lzma
import os
import resource
import sys
import time
import zipfile
from pathlib import Path

import dask.array as da
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr
import zarr

import pmdask
from pmdask.common.jobfile import read_toml, read_yaml
from pmdask.errors import InputError

CAP = 2 * 10**9
HEAD = b"station,date,rain\nA,2000-01-01,1\nA,2000-01-02,2\nA,2000-01-03,3\n"
ROW = b"A,2000-01-04,0\n"


def declared(shape, chunks=None, dims=("time", "y", "x"), **coordinates):
    """A store that has metadata and no values."""
    group = zarr.open_group("declared.zarr", mode="w", zarr_format=2)
    chunks = chunks or [min(size, 1000) for size in shape]
    days = {"units": "days since 1900-01-01", "_ARRAY_DIMENSIONS": ["time"]}
    stamps = group.create_array("time", shape=shape[:1], chunks=(10**6,), dtype="i8")
    stamps.attrs.update(days)
    stamps[:5000] = np.arange(min(shape[0], 5000))
    described = {"fill_value": np.nan, "attributes": {"_ARRAY_DIMENSIONS": dims}}
    group.create_array("pr", shape=shape, chunks=chunks, dtype="f4", **described)
    for name, dtype in coordinates.items():
        on_sites = {"_ARRAY_DIMENSIONS": dims[1:]}
        group.create_array(name, shape=shape[1:], dtype=dtype, attributes=on_sites)
    return "declared.zarr"


def declared_netcdf():
    import netCDF4

    with netCDF4.Dataset("declared.nc", "w") as file:
        for name, size in {"time": 30, "y": 10**6, "x": 10**6}.items():
            file.createDimension(name, size)
        file.createVariable("time", "i4", ["time"])[:] = np.arange(1990, 2020)
        file.createVariable("pr", "f4", ["time", "y", "x"], chunksizes=(1, 100, 100))
    return "declared.nc"


def lazy():
    values = da.zeros((30, 10**6, 10**6), chunks=(30, 10**5, 10**5))
    return xr.DataArray(values, {"year": np.arange(1990, 2020)}, ["year", "y", "x"])


def bomb(line, count=280_000_000, codec=gzip, head=HEAD):
    """Compressed streams can be joined, so one is made and written many times."""
    each = max(1, 2**22 // len(line))
    name = {gzip: "t.csv.gz", bz2: "t.csv.bz2", lzma: "t.csv.xz"}[codec]
    Path(name).write_bytes(codec.compress(head) + codec.compress(line * each) * (count // each))
    return name


def zipped():
    with zipfile.ZipFile("t.csv.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", HEAD + b"\n" * 10**7)
    return "t.csv.zip"


def parquet(station, rain, rows, groups=1):
    column = pa.DictionaryArray.from_arrays(np.zeros(rows, "i4"), [station])
    values = pa.repeat(pa.scalar(rain, pa.float64()), rows)
    table = pa.table({"station": column, "year": pa.repeat(2000, rows), "rain": values})
    with pq.ParquetWriter("t.parquet", table.schema, store_schema=False) as writer:
        for _ in range(groups):
            writer.write_table(table)
    return "t.parquet"


def written(name, text):
    Path(name).write_text(text)
    return name


def rows(count, row):
    return written("t.csv", "station,time,rain\n" + "".join(map(row, range(count))))


def seconds_apart(count):
    schema = pa.schema({"time": pa.timestamp("s"), "rain": pa.float64()})
    with pq.ParquetWriter("t.parquet", schema) as writer:
        for start in range(0, count, 10**6):
            writer.write_table(
                pa.table([np.arange(start, start + 10**6), np.ones(10**6)], schema=schema)
            )
    return "t.parquet"


def aliases():
    lines = [f"a{n + 1}: &a{n + 1} {{<<: [{', '.join([f'*a{n}'] * 9)}]}}" for n in range(12)]
    return written("c.yaml", "\n".join(["a0: &a0 {x: 1}", *lines]))


def small():
    return declared((5000, 2, 2))


def wide():
    return declared((5000, 10**6, 10**6))


def given(function, source, **options):
    """Make the input, and give the call that must be refused."""
    out = [] if function in (pmdask.info, pmdask.return_levels, read_toml, read_yaml) else ["out"]
    return lambda: function(source, *out, **options)


def table(source):
    return given(pmdask.ingest, source)


def cycle():
    return "".join(f"A,{1990 + n % 100},{n}\n" for n in range(300_000)).encode()


def minute(n):
    return np.datetime64("1990-01-01T00:00") + n


run, levels, backtest, info = pmdask.run, pmdask.return_levels, pmdask.backtest, pmdask.info
MANY = np.arange(2, 100_002)
#: For each name: what makes the input and gives the call, and words of the refusal.
QUICK = {
    "periods, run": (lambda: given(run, small(), periods=MANY), "100,000 return periods"),
    "periods, levels": (lambda: given(levels, small(), periods=range(2, 10**10)), "9,999,999,998"),
    "periods, backtest": (lambda: given(backtest, small(), periods=MANY), "100,000 return"),
    "periods, predict": (lambda: lambda: pmdask.predict(MANY, MANY), "100,000 return periods"),
    "sample": (
        lambda: lambda: pmdask.predict(np.broadcast_to(np.float32(1), (10**6, 10**6)), 10),
        "1,000,000,000,000 numbers",
    ),
    "predictions": (
        lambda: lambda: pmdask.predict(np.broadcast_to(1.0, (10**7, 9)), MANY[:9000]),
        "90,000,000,000 numbers",
    ),
    "durations": (lambda: given(run, small(), durations=["1D"] * 5000), "5,000 durations"),
    "duration": (lambda: given(run, small(), durations="9" * 400 + "D"), "days in a duration"),
    "separation": (
        lambda: given(run, small(), sample="peaks", separation=f"{10**20}D"),
        "100,000,000,000,000,000,000 days",
    ),
    "years": (lambda: given(run, small(), min_years=10**30), "000 years"),
    "top": (lambda: given(run, small(), top=10**9), "127"),
    "sites, run": (lambda: given(run, wide()), "1,000,000,000,000 sites"),
    "sites, levels": (lambda: given(levels, wide()), "1,000,000,000,000 sites"),
    "sites, info": (lambda: given(info, wide()), "1,000,000,000,000 sites"),
    "sites, backtest": (lambda: given(backtest, wide(), workers=1), "1,000,000,000,000 sites"),
    "sites, NetCDF": (lambda: given(run, declared_netcdf()), "1,000,000,000,000 sites"),
    "sites, Dask": (lambda: given(run, lazy()), "1,000,000,000,000 sites"),
    "steps": (lambda: given(run, declared((10**10, 2, 2))), "10,000,000,000 time steps"),
    "steps, info": (lambda: given(info, declared((10**10, 2, 2))), "10,000,000,000 time steps"),
    "values": (lambda: given(run, declared((10**8, 10**4, 10**4))), "values (steps × sites)"),
    "chunk": (lambda: given(run, declared((5000, 2, 2), (10**10, 2, 2))), "160,000,000,000 bytes"),
    "chunks": (lambda: given(run, declared((5000, 10**4, 10**4), (1, 1, 1))), "000 chunks"),
    "coordinate": (
        lambda: given(run, declared((5000, 10**5, 10**5), lat="f8")),
        "80,000,000,000 bytes",
    ),
    "members": (lambda: given(run, declared((5000, 10**9, 2)), combine="y"), "000 members"),
    "levels": (
        lambda: given(run, declared((5000, 10**5, 10**4)), periods=MANY[:9000]),
        "9,000,000,000,000 levels",
    ),
    "equal rows": (lambda: table(bomb(ROW)), "values for each station and time"),
    "blank lines": (lambda: given(run, bomb(b"\n")), "blank or repeated lines"),
    "endless line": (lambda: table(bomb(b"0", 10**10, bz2)), "characters in a line"),
    "columns": (lambda: table(bomb(b"," * 16_000_000 + b"\n", 100, head=b"")), "16,000,001 col"),
    "long Parquet text": (lambda: table(parquet("A" * 10**6, 1, 10**5)), "100,000,000,000 bytes"),
    "sparse": (lambda: table(rows(20_000, lambda n: f"S{n},{minute(n)},1\n")), "20,000 cells for"),
    "trials": (lambda: lambda: pmdask.validate("out", trials=10**15), "000 trials"),
    "cases": (lambda: lambda: pmdask.validate("out", shape="0:999,1000:1999", top="3:63"), "122,0"),
    "shapes": (lambda: lambda: pmdask.validate("out", shape=["0:999"] * 9999), "numbers in a list"),
    "size": (lambda: lambda: pmdask.validate("out", size=10**9), "1,000,000,000 draws"),
    "calibration": (lambda: lambda: pmdask.calibrate("out", top=5, trials=10**9), "000 trials"),
    "splits": (lambda: given(backtest, small(), repeats=10**9), "1,000,000,000 splits"),
    "endless job file": (lambda: given(read_toml, "/dev/zero"), "bytes of settings"),
    "nested TOML": (lambda: given(read_toml, written("j.toml", "a=" + "[" * 10**5)), "too deeply"),
    "nested YAML": (lambda: given(read_yaml, written("c.yaml", "[" * 10**5)), "too deeply"),
    "YAML aliases": (lambda: given(read_yaml, aliases()), "YAML entries"),
}
#: Each of these takes some seconds, and reaches a check that a quick case or a unit test does.
SLOW = {
    "bz2": (lambda: table(bomb(ROW, codec=bz2)), "for each station"),
    "xz": (lambda: table(bomb(ROW, codec=lzma)), "for each station"),
    "zip": (lambda: table(zipped()), "repeated lines"),
    "headers": (lambda: table(bomb(b"station,date,rain\n")), "repeated lines"),
    "comments": (lambda: table(bomb(b"#A,2000-01-04,0\n")), "repeated lines"),
    "undated rows": (lambda: table(bomb(b"A,,\n")), "repeated lines"),
    "long blank lines": (lambda: table(bomb(b" " * 10**6 + b"\n", 6000)), "characters of blank"),
    "a long cycle": (
        lambda: table(bomb(cycle(), 200, head=b"station,year,rain\n")),
        "duplicate rows",
    ),
    "equal Parquet rows": (lambda: table(parquet("A", 1, 10**6, 280)), "repeated lines"),
    "times": (lambda: table(seconds_apart(45 * 10**6)), "different times"),
    "stations": (lambda: table(rows(4 * 10**6, lambda n: f"S{n},2000-01-01,1\n")), "stations"),
}


def attempt(prepare):
    call = prepare()
    start = time.perf_counter()
    try:
        call()
        outcome = "not refused"
    except InputError as error:
        outcome = f"refused: {error}"
    except Exception as error:
        outcome = repr(error)
    return outcome, time.perf_counter() - start


def measure(name, prepare):
    """Try one case in a copy of this process, so that the peak is its own."""
    if child := os.fork():
        os.waitpid(child, 0)
        return
    outcome, seconds = attempt(prepare)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{name:20}{seconds:6.1f} s{peak:6.0f} MB  {outcome}", flush=True)
    os._exit(0)


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    # Unlike the address space, this leaves out libraries and what threads merely reserve.
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    if sys.argv[2:]:
        for name, (prepare, _) in (QUICK | SLOW).items():
            if sys.argv[2] == "all" or name in sys.argv[2:]:
                measure(name, prepare)
    else:
        print(json.dumps({name: attempt(prepare)[0] for name, (prepare, _) in QUICK.items()}))
