"""What the tests of reading share."""

import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

from pmdask.errors import PmdaskWarning
from pmdask.sources.zarr_array import ZarrArray
from pmdask.status import Status

CASES = Path(__file__).parents[1] / "cases"


@contextmanager
def cautions():
    """Give a list that, after the block, holds the text of each of pmdask's warnings."""
    told = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield told
    told += [str(each.message) for each in caught if each.category is PmdaskWarning]


def matching(told, words):
    return [text for text in told if words in text]


def is_flagged(result):
    return (result["status"].values & Status.VALUES_LEFT_OUT) != 0


def count_reads(monkeypatch):
    """Count how often each chunk of a Zarr array on disk is decompressed."""
    reads, decode = Counter(), ZarrArray._decode

    def counting(self, content, scratch, request):
        reads[request.name] += 1
        return decode(self, content, scratch, request)

    monkeypatch.setattr(ZarrArray, "_decode", counting)
    return reads
