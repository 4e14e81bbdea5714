"""Write a single file so that it appears whole or not at all."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pmdask.errors import InputError
from pmdask.storage.location import Location


@contextmanager
def replacing(file: Location, sources: Sequence[Location], *, overwrite: bool) -> Iterator[Path]:
    """A local path to write, which becomes `file` if the block ends well."""
    if file in sources or file.filesystem.isdir(file.url):
        raise InputError(f"{file} is an input or a folder. Choose another file to write.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Add `--overwrite` to replace it.")
    folder = Path(file.url).parent if file.is_local else None
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=folder, prefix=".pmdask-")
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Choose another place.") from None
    with scratch:
        draft = Path(scratch.name, Path(file.url).name)
        yield draft
        if file.is_local:
            draft.replace(file.url)
        else:
            file.filesystem.put_file(str(draft), file.url)
