"""Divide a job into tasks. The number follows the work and the workers, not the chunks."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pmdask.common.arrays import Arrays
from pmdask.common.boxes import Box, Index, cells, cells_between, grown, whole_box
from pmdask.extremes.recipe import Recipe
from pmdask.pipeline.scan import HELD_BYTES
from pmdask.sources.cf.record import Record
from pmdask.sources.chunks import ChunkReader
from pmdask.sources.stored import HeldChunks

#: Opening a chunk costs about as much as decompressing this many bytes.
_CHUNK_COST = 2**15
#: A task reads between these amounts: enough to hide its overhead, and little to lose.
_TASK_BYTES = (2**22, 2**30)
_MOST_SCANS = 100_000
_MOST_BLOCKS = 50_000
_TILE_SUMMARY_BYTES = 2**24
_SEGMENT_SUMMARY_BYTES = 2**27
#: A block holds about this many numbers, and needs this many bytes for each while it is ranked.
_BLOCK_NUMBERS, _BYTES_PER_NUMBER = 2**18, 120
_IDLE_WORKER_BYTES = 350 * 10**6
_SIZES = ("shape", "tile", "block", "cuts")


@dataclass(frozen=True)
class Plan:
    """A scan reads one tile of sites over one segment of time. A block is a chunk of the result."""

    #: Members first, as in `Record.scan_shape`; a block always holds all the members.
    shape: tuple[int, ...]
    tile: tuple[int, ...]
    block: tuple[int, ...]
    #: The steps at which segments start, and the last stops. Empty if nothing is read.
    cuts: tuple[int, ...]
    #: Where the tiles start and end along each dimension, if they are not all of the size `tile`.
    uneven_edges: tuple[tuple[int, ...], ...] = ()

    @cached_property
    def tile_edges(self) -> tuple[Sequence[int], ...]:
        pairs = zip(self.shape, self.tile, strict=True)
        return self.uneven_edges or tuple([*range(0, size, side), size] for size, side in pairs)

    def tiles(self) -> Iterator[tuple[Index, Box]]:
        return cells_between(whole_box(self.shape), self.tile_edges)

    def tile_at(self, index: Index) -> Box:
        return tuple(slice(at[i], at[i + 1]) for i, at in zip(index, self.tile_edges, strict=True))

    def blocks(self) -> Iterator[tuple[Index, Box]]:
        return cells(whole_box(self.shape), self.block)

    def segments(self) -> list[tuple[int, int]]:
        return list(pairwise(self.cuts))

    def task_count(self) -> int:
        tiles = math.prod(len(edges) - 1 for edges in self.tile_edges)
        return tiles * len(self.segments()) + _count(self.shape, self.block)

    def scan_name(self, tile: Index, start: int) -> str:
        """Name a scan's checkpoint, so that no other plan can take it for one of its own."""
        return "-".join(map(str, ("scan", self._digest, *tile, start)))

    @cached_property
    def _digest(self) -> str:
        sizes = [array.tolist() for array in self.arrays().values()]
        return hashlib.sha256(repr(sizes).encode()).hexdigest()[:8]

    def arrays(self) -> Arrays:
        parts = {name: getattr(self, name) for name in _SIZES}
        parts |= {f"edges_{axis}": edges for axis, edges in enumerate(self.uneven_edges)}
        return {name: np.array(sizes, np.int64) for name, sizes in parts.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Plan":
        parts = {name: tuple(sizes.tolist()) for name, sizes in arrays.items()}
        edges = tuple(parts[f"edges_{axis}"] for axis in range(len(parts) - len(_SIZES)))
        return cls(**{name: parts[name] for name in _SIZES}, uneven_edges=edges)


def make_plan(
    record: Record, recipe: Recipe, reader: ChunkReader | None, start: int, threads: int
) -> Plan:
    """The plan that reads from step `start` on. Its blocks do not depend on the layout."""
    shape, stop = record.scan_shape, len(recipe.timeline)
    sites, numbers = tuple(record.sites.values()), _numbers_per_site(recipe)
    few_files = min(1024, 8 * _BLOCK_NUMBERS / numbers)
    block_sites = max(_BLOCK_NUMBERS / numbers, few_files, 2 * math.prod(sites) / _MOST_BLOCKS)
    block = shape[: len(shape) - len(sites)] + grown((1,) * len(sites), sites, block_sites)
    if reader is None or start == stop:
        return Plan(shape, shape, block, ())

    columns, chunk = reader.columns, reader.columns.largest
    # Uneven columns are planned as if each were of the largest size.
    full = tuple(len(sizes) * side for sizes, side in zip(columns.sizes, chunk, strict=True))
    full = shape if columns.is_regular else full
    edges, sizes = _slabs(reader, start)
    cost = np.r_[0, np.cumsum(sizes + _CHUNK_COST)]
    total = float(cost[-1]) * _count(full, chunk)
    # Each segment fills its event lists afresh, so events favour fewer and longer ones.
    share = total / (threads * (1 if recipe.capacity else 4))
    is_held = isinstance(reader.variables[0].array, HeldChunks)
    share = min(float(np.clip(share, *_TASK_BYTES)), HELD_BYTES if is_held else math.inf)
    target = max(share, 4 * total / _MOST_SCANS)
    room = _TILE_SUMMARY_BYTES / (recipe.bytes_per_site(start, stop) * math.prod(chunk))
    tile = grown(chunk, full, min(target / cost[-1], room))

    def cut(pieces: int) -> tuple[int, ...]:
        cuts = [start]
        for edge in edges[np.searchsorted(cost, np.arange(1, pieces) * cost[-1] / pieces)].tolist():
            # The rows at a segment's ends are stored and scanned twice, so they must be few.
            if edge - cuts[-1] > 8 * recipe.halo and edge < stop:
                cuts.append(edge)
        return (*cuts, stop)

    pieces = math.ceil(cost[-1] / target - 0.01)
    most = min(len(sizes), _MOST_SCANS // _count(full, tile))
    while 2 * pieces <= most:
        now, halved = (_summary_bytes(recipe, tile, cut(n)) for n in (pieces, 2 * pieces))
        if now < _SEGMENT_SUMMARY_BYTES or halved > 0.75 * now:
            break
        pieces *= 2
    if columns.is_regular:
        return Plan(shape, tile, block, cut(pieces))
    uneven = tuple(
        (*at[: -1 : size // side].tolist(), int(at[-1]))
        for at, size, side in zip(columns.edges, tile, chunk, strict=True)
    )
    return Plan(shape, tile, block, cut(pieces), uneven)


def bytes_to_read(reader: ChunkReader | None, start: int) -> int:
    """Count the bytes that the chunks from step `start` on hold when they are decompressed."""
    if reader is None:
        return 0
    columns = reader.columns
    per_chunk = int(_slabs(reader, start)[1].sum())
    return per_chunk * columns.sites_decompressed // columns.sites_per_chunk


def memory_per_thread(plan: Plan, recipe: Recipe, reader: ChunkReader | None) -> int:
    """An estimate of the most that a worker with one thread holds."""
    sites = math.prod(plan.block) // len(recipe.shifts)
    need = sites * _numbers_per_site(recipe) * _BYTES_PER_NUMBER
    if reader is not None and plan.cuts:
        chunk = int(_slabs(reader, plan.cuts[0])[1].max())
        rows = (3 * recipe.halo + 2) * math.prod(reader.columns.largest) * recipe.dtype.itemsize
        need = max(need, 2 * chunk + rows + 3 * _summary_bytes(recipe, plan.tile, plan.cuts))
    return _IDLE_WORKER_BYTES + need


def _slabs(reader: ChunkReader, start: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps from `start` at which a segment may end, and one column's bytes between them."""
    first = int(np.searchsorted(reader.edges, start, side="right")) - 1
    row_bytes = reader.columns.sites_per_chunk * reader.variables[0].array.dtype.itemsize
    row_bytes *= reader.duration_count
    return np.r_[start, reader.edges[first + 1 :]], reader.rows_read[first:] * row_bytes


def _numbers_per_site(recipe: Recipe) -> int:
    draws = len(recipe.shifts) * (len(recipe.timeline.years) + recipe.capacity + recipe.halo)
    options, levels = recipe.options, len(recipe.options.periods)
    if options.covariate:
        climates = max(len(options.climate_years) + len(options.climate_values), 1)
        draws, levels = 2 * draws, levels * climates + len(options.design_years)
    return len(recipe.windows) * (draws + recipe.top + levels)


def _summary_bytes(recipe: Recipe, tile: tuple[int, ...], cuts: tuple[int, ...]) -> int:
    longest = max(pairwise(cuts), key=lambda segment: segment[1] - segment[0])
    return recipe.bytes_per_site(*longest) * math.prod(tile)


def _count(shape: tuple[int, ...], cell: tuple[int, ...]) -> int:
    return math.prod(math.ceil(size / step) for size, step in zip(shape, cell, strict=True))
