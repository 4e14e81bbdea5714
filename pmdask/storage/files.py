"""Write a single file so that it appears whole or not at all."""

import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from pmdask.errors import InputError
from pmdask.storage.location import Location


def format_of(file: Location, known: Collection[str]) -> str:
    """The file's ending, which chooses its format."""
    if (ending := PurePosixPath(str(file)).suffix.lower()) not in known:
        raise InputError(
            f"Cannot write {file} in that format. End it in one of: {', '.join(known)}."
        )
    return ending


@contextmanager
def replacing(
    file: Location, sources: Sequence[Location], *, overwrite: bool = True
) -> Iterator[Path]:
    """A local path to write, which becomes `file` if the block ends well."""
    if not file.can_list:
        raise InputError(f"Cannot write to {file} over HTTP. Give a path, or a bucket's URL.")
    if any(source.contains(file) for source in sources) or file.filesystem.isdir(file.url):
        raise InputError(
            f"{file} is an input or a folder, or lies inside an input. Choose another."
        )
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
