"""A mark for each time step of a table, from its values, so that new rows revise no old ones."""

import math

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.boxes import cells, whole_box
from pmdask.sources.chunks import ChunkReader
from pmdask.sources.layout import stored_rows


def row_marks(reader: ChunkReader) -> Array:
    """Hash each row of the tables' archive, which is on time, station and any duration."""
    (variable,) = reader.variables
    array, each = variable.array, math.prod(variable.array.shape[2:])
    marks = np.zeros(array.shape[0], np.uint64)
    boxes = [box for _, box in cells(whole_box(array.shape), array.chunks)]
    for (rows, stations, *_), values in zip(boxes, array.read(boxes), strict=True):
        if values is not None:
            values = values.reshape(len(values), -1)
            series = np.arange(stations.start * each + 1, stations.stop * each + 1, dtype=np.uint64)
            hashed = _mixed(_mixed(values.astype(np.float64).view(np.uint64)) ^ _mixed(series))
            # A sum over the values that are present does not depend on the archive's chunks.
            marks[rows] += hashed.sum(axis=1, where=~np.isnan(values))
    return marks[stored_rows(reader)[1]]


def _mixed(bits: Array) -> Array:
    """SplitMix64's last step, in which each bit of the input decides every bit of the output."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: Array = bits ^ (bits >> np.uint64(31))
    return mixed
