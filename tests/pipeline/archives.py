"""Write an archive as a careful provider does, who touches only the files that must change."""

import shutil
import tempfile
from pathlib import Path

from pmdask.api.jobs import update_with
from tests.synthetic import store


def sync(new, path):
    """Make `path` equal to the folder `new`, and leave each file alone that is equal already."""
    names = {file.relative_to(new) for file in new.rglob("*") if file.is_file()}
    for file in [file for file in path.rglob("*") if file.is_file()]:
        if file.relative_to(path) not in names:
            file.unlink()
    for name in names:
        if not (path / name).exists() or (path / name).read_bytes() != (new / name).read_bytes():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(new / name, path / name)
    return path


def publish(data, path, chunks=None, **layout):
    with tempfile.TemporaryDirectory() as folder:
        return sync(store(data, Path(folder) / "new", chunks, **layout), path)


def first_step_read(out, **options):
    """Update a result, and give the step at which reading began. None if there was no work."""
    job = update_with(out, quiet=True, **options).job
    return job and job.start
