"""Delete, cut and flip a bit in each file of a result, and try every command on it.

python -m tests.faults.damage [2|3|icechunk ...]
"""

import io
import random
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import xarray as xr

from pmdask.cli.main import main
from pmdask.cluster.connection import connect
from pmdask.cluster.options import ClusterOptions
from tests.faults.disk import Disk
from tests.synthetic import rain, store

FORMS = {"2": "out.zarr", "3": "out.zarr", "icechunk": "out.icechunk"}
HARMS = ("delete", "cut", "flip")
#: Each command, and the file that it makes. The update changes the result, so it comes last.
COMMANDS = {
    "info OUT --verify": None,
    "info OUT": None,
    "RUN": None,
    "export OUT made/a.csv": "a.csv",
    "export OUT made/a.nc": "a.nc",
    "export OUT made/a.tif": "a.tif",
    "plot OUT made/a.png --at 1,1 --duration 1D --dpi 30": "a.png",
    "report OUT made/a.html": "a.html",
    "rarity OUT 60 made/r.nc": "r.nc",
    "update OUT --periods 20": "OUT",
}


class Victim:
    """A whole result in the working directory, and what each command makes of it."""

    def __init__(self, form):
        self.out, self.disk = FORMS[form], Disk(".")
        store(rain(12).assign_coords(height=("lat", [5.0, 9.0])), "rain.zarr")
        self._run = f"run rain.zarr {self.out} --method pooled --durations 1D,3D"
        self._run += " --zarr-format 3" if form == "3" else ""
        assert self._answer("RUN")[0] == 0
        self.files = self.disk.tree(self.out)
        self.expected = {command: self._answer(command) for command in COMMANDS}
        assert {status for status, _, _ in self.expected.values()} == {0}, self.expected

    def outcomes(self, name, harm, chance, commands=COMMANDS):
        """Say for each command whether it was "right", or "refused", or else what it did."""
        files, content = dict(self.files), bytearray(self.files[name])
        content[chance.randrange(len(content))] ^= 1 << chance.randrange(8)
        files[name] = bytes(content) if harm == "flip" else files[name][: len(content) // 2]
        if harm == "delete":
            del files[name]
        self.disk.put(self.out, files)
        # `info` would list any work that the last case left unfinished.
        self.disk.put(f"{self.out}.partial", {})
        return {command: self._judged(command, name) for command in commands}

    def _judged(self, command, name):
        status, said, made = self._answer(command)
        # Icechunk's own files have no names in the result, and some are needed only for history.
        is_folder = self.out.endswith(".zarr")
        if status in (1, 2) and said.count("pmdask: error:") == 1:
            is_named = name in said or (name.startswith("pmdask_checksums") and "checksums" in said)
            return "refused" if is_named or not is_folder else f"did not name the file: {said}"
        if status != 0:
            return f"a traceback: {said}"
        if command == "info OUT" and "complete: no" in said:
            return "refused"
        if is_folder and command in ("info OUT --verify", "RUN"):
            return "did not notice"
        _, expected_said, expected_made = self.expected[command]
        if isinstance(made, xr.Dataset):
            return "right" if made.identical(expected_made) else "a wrong value"
        is_same = made == expected_made and (command != "info OUT" or said == expected_said)
        return "right" if is_same else f"a wrong value: {said}"

    def _answer(self, command):
        shutil.rmtree("made", ignore_errors=True)
        words = (self._run if command == "RUN" else command.replace("OUT", self.out)).split()
        said, file = io.StringIO(), COMMANDS[command]
        with redirect_stdout(said), redirect_stderr(said):
            try:
                status = main(words)
            except BaseException:
                status = -1
                traceback.print_exc()
        return status, said.getvalue(), self._made(file) if file and status == 0 else None

    def _made(self, file):
        if file == "OUT":
            self._answer(command := "export OUT made/a.nc")
            file = COMMANDS[command]
        path = Path("made", file)
        return xr.load_dataset(path) if path.suffix == ".nc" else path.read_bytes()


def sweep(form):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        victim, chance, counts = Victim(form), random.Random(0), Counter()
        for name in sorted(victim.files):
            for harm in HARMS:
                for command, outcome in victim.outcomes(name, harm, chance).items():
                    is_sound = outcome in ("right", "refused")
                    counts[outcome if is_sound else "faults"] += 1
                    if not is_sound:
                        print(form, harm, name, command, outcome, sep=" | ", flush=True)
        print(f"{form}: {len(victim.files)} files, {dict(counts)}", flush=True)
        return counts["faults"]


if __name__ == "__main__":
    with connect(ClusterOptions(workers=1)):
        sys.exit(bool(sum(map(sweep, sys.argv[1:] or FORMS))))
