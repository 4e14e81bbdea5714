"""The sizes past which pmdask refuses a job, where it would otherwise exhaust memory or never end.

Each lies far above real use, so passing one means a slip or a damaged file. docs/limits.md lists
them, and a test holds that page to this module.
"""

from typing import NamedTuple

from pmdask.errors import InputError


class Limit(NamedTuple):
    most: int
    #: What is counted, as it reads after a number.
    things: str

    def excess(self, count: int) -> str:
        return f"{count:,} {self.things}, past the limit of {self.most:,}"

    def check(self, count: int, opening: str, remedy: str) -> None:
        """Refuse a count past the limit. `opening` starts the sentence, as in "rain.nc has"."""
        if count > self.most:
            raise InputError(f"{opening} {self.excess(count)}. {remedy}")


# Options.
PERIODS = Limit(10_000, "return periods")
DURATIONS = Limit(1_000, "durations")
LENGTH_DAYS = Limit(400_000, "days in a duration or separation")
YEARS = Limit(10**9, "years")
LIST_ENTRIES = Limit(10_000, "numbers in a list")
CLIMATES = Limit(1_000, "climates")
DESIGN_YEARS = Limit(1_000, "years in a design life")

# Archives, by what they declare.
SITES = Limit(10**10, "sites")
MEMBERS = Limit(1_000_000, "members to combine")
STEPS = Limit(200_000_000, "time steps")
VALUES = Limit(10**15, "values (steps × sites)")
CHUNKS = Limit(10**10, "chunks")
CHUNK_BYTES = Limit(2 * 10**10, "bytes in one chunk")
COORDINATE_BYTES = Limit(2 * 10**10, "bytes in one coordinate")
RAGGED_READINGS = Limit(50_000_000, "readings in a ragged array")
LEVELS = Limit(10**12, "levels (sites × periods × durations)")
ARRAY_NUMBERS = Limit(10**10, "numbers in one array in memory")
COVARIATE_VALUES = Limit(100_000_000, "values of a covariate (years × members × sites)")
COVARIATE_SPAN = Limit(200_000, "years from its first to its last")

# Tables.
STATIONS = Limit(3_000_000, "stations")
TIMES = Limit(20_000_000, "different times")
CELLS = Limit(10**11, "cells (times × stations)")
COLUMNS = Limit(2_000_000, "columns")
LINE_CHARACTERS = Limit(2**24, "characters in a line")
HEAD_LINES = Limit(500, "lines above the data")
REPEATED_LINES = Limit(3_000_000, "blank or repeated lines in a row")
REPEATED_CHARACTERS = Limit(500_000_000, "characters of blank or repeated lines in a row")
PARQUET_TEXT = Limit(500_000_000, "bytes of text in one block of Parquet rows")
WORKBOOK_BYTES = Limit(1_000_000_000, "bytes in a workbook, unpacked")
#: The next two apply only to tables that have more cells, or more values, than these.
SPARSE_CELLS, CROWDED_VALUES = 10**8, 3_000_000
CELLS_PER_VALUE = Limit(200, "cells for each value")
VALUES_PER_CELL = Limit(100_000, "values for each station and time")

# Studies.
TRIALS = Limit(10**11, "trials")
CASES = Limit(100_000, "cases (predictors × shapes × values of N)")
SAMPLE_DRAWS = Limit(1_000_000, "draws in a simulated sample")
REGION_VALUES = Limit(10_000_000, "values in a simulated region")
CALIBRATION_TRIALS = Limit(10_000_000, "trials of a calibration")
SPLITS = Limit(10_000, "splits of a backtest")

# Interpolation.
TARGETS = Limit(50_000_000, "places to interpolate to")
GAUGE_DRAWS = Limit(200_000_000, "kept draws (gauges × draws × durations)")

# Pictures and exports.
MAPS = Limit(100, "maps in one picture")
BANDS = Limit(5_000, "bands in a GeoTIFF")

# Job and cluster files.
SETTINGS_BYTES = Limit(10_000_000, "bytes of settings")
YAML_ENTRIES = Limit(20_000, "YAML entries, with aliases written out")
