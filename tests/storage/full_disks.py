"""Write each kind of file while its disk fills. Run in a process of its own, as limits stick."""

import io
import json
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from pmdask.cli.main import main

OLD = b"the old file"
PAGE = 4096


@contextmanager
def file_size_limit(folder, size):
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, unlimited[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)


@contextmanager
def small_disk(folder, size):
    """Fill a mounted tmpfs until `size` bytes are left."""
    disk = os.statvfs(folder)
    with tempfile.TemporaryFile(dir=folder) as ballast:
        os.posix_fallocate(ballast.fileno(), 0, disk.f_bavail * disk.f_frsize - size)
        yield


def command(*words):
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as error:
        return main(list(map(str, words))), error.getvalue()


def writing(result, file):
    if file.stem == "rarity":
        return "rarity", result, 40, file, "--overwrite"
    if file.suffix in (".png", ".jpg", ".pdf", ".svg"):
        return "plot", result, file, "--at=0,0", "--method=mcrobie", "--dpi=30"
    return "report" if file.suffix == ".html" else "export", result, file


def sweep(result, folder, squeeze, names, points):
    """Give what went wrong, and the files that were refused at least once."""
    faults, refused = [], set()
    for name in names:
        file = folder / name
        assert command(*writing(result, file))[0] == 0
        good = file.read_bytes()
        # A GeoTIFF is made from a plain one, so its disk can fill well past its own size.
        most = len(good) + (3 * 2**20 if file.suffix == ".tif" else 0)
        sizes = {len(good) - 1, len(good) - PAGE, *(most * n // points for n in range(points))}
        for size in sorted(size for size in sizes if size >= 0):
            # A NetCDF file is replaced only if pmdask wrote it.
            file.write_bytes(old := good + OLD if file.suffix == ".nc" else OLD)
            with squeeze(folder, size):
                status, error = command(*writing(result, file))
            if status == 1 and error.count("\n") == 1 and f"disk of {folder} is full" in error:
                refused.add(name)
                is_right = file.read_bytes() == old
            else:
                # Some formats hold the time at which they were made.
                is_right = status == 0 and file.stat().st_size == len(good)
            if not is_right or os.listdir(folder) != [name]:
                faults.append([name, size, status, error])
        file.unlink()
    return faults, sorted(refused)


if __name__ == "__main__":
    result, folder, way, points, *names = sys.argv[1:]
    if way == "small_disk":
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "none", folder], check=True)
    print(json.dumps(sweep(result, Path(folder), globals()[way], names, int(points))))
