"""Read windows of a GeoTIFF, and raise the failures that GDAL would pass over."""

import io
import logging
import threading
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from pmdask.common.arrays import Array
from pmdask.common.boxes import Box
from pmdask.errors import InputError, RunError
from pmdask.sources.containers.parts import FilePart
from pmdask.storage.seekable import open_seekable


@dataclass(frozen=True)
class RasterArray:
    location: FilePart
    #: The band of each step, counted from 1. An array with no time axis has one band.
    bands: tuple[int, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype
    #: True where attributes cannot say what is missing, or how each band is packed.
    unpacks: bool
    fill_value: Any = 0

    def read(self, boxes: Sequence[Box]) -> Generator[Array | None]:
        from rasterio.windows import Window

        file = RasterFile(self.location)
        with file.open() as raster:
            for *steps, rows, columns in boxes:
                bands = list(self.bands[steps[0]] if steps else self.bands)
                window = Window.from_slices(rows, columns)
                with file.checking():
                    values = raster.read(bands, window=window, masked=self.unpacks)
                if self.unpacks:
                    values = self._unpacked(raster, bands, values)
                yield values if steps else values[0]

    def _unpacked(self, raster: Any, bands: list[int], values: Any) -> Array:
        scale, offset = np.array([raster.scales, raster.offsets])[:, np.array(bands) - 1]
        # Where a file has a mask, GDAL no longer looks for its nodata value.
        if raster.nodata is not None:
            values[values.data == raster.nodata] = np.ma.masked
        return (
            values.astype(self.dtype).filled(np.nan) * scale[:, None, None] + offset[:, None, None]
        )


class RasterFile:
    def __init__(self, part: FilePart) -> None:
        self._part, self._name = part, f"{part.token}.tif"
        #: An error cannot pass from a Python stream through GDAL, so it waits here.
        self._failures: list[Exception] = []

    def open(self) -> Any:
        import rasterio

        # Otherwise GDAL lists the whole folder for each file, in search of those that describe it.
        listing = "TRUE" if self._part.is_local else "EMPTY_DIR"
        with self.checking(), rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN=listing):
            if self._part.is_local:
                return rasterio.open(self._part.url, driver="GTiff")
            return rasterio.open(self._name, driver="GTiff", opener=self._stream)

    @contextmanager
    def checking(self) -> Iterator[None]:
        from rasterio.errors import RasterioError

        log, lost = logging.getLogger("rasterio"), _LostTags()
        log.addHandler(lost)
        try:
            yield
        except RasterioError as error:
            lost.reasons.append(str(error.__cause__ or error))
        finally:
            log.removeHandler(lost)
        if self._failures:
            raise self._failures[0]
        if lost.reasons:
            raise InputError(
                f"{self._part} is truncated or corrupt ({lost.reasons[0]}). "
                "Restore the file, then run the command again."
            )

    def _stream(self, path: str, mode: str = "rb") -> Any:
        if path == self._name:
            try:
                return _QuietStream(open_seekable(self._part.file), self._failures)
            except (InputError, RunError) as error:
                self._failures.append(error)
        raise FileNotFoundError(path)


class _LostTags(logging.Handler):
    """A file that is cut within its scale or its nodata value opens with a mere warning."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.reasons: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread and "IO error" in record.getMessage():
            self.reasons.append("a tag that describes it cannot be read")


class _QuietStream(io.RawIOBase):
    def __init__(self, stream: IO[bytes], failures: list[Exception]) -> None:
        self._stream, self._failures = stream, failures

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._stream.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        try:
            return b"" if self._failures else self._stream.read(size)
        except (InputError, RunError) as error:
            self._failures.append(error)
            return b""

    def close(self) -> None:
        self._stream.close()
        super().close()
