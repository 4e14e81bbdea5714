"""Run a command with one fault, repeat it, and check each moment and the end."""

import io
import random
import tempfile
import traceback
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

from distributed import default_client

from pmdask.cli.main import main
from pmdask.storage import remote
from pmdask.storage.location import ZARR_METADATA, Location
from pmdask.storage.output import Output
from tests.faults.disk import Disk
from tests.faults.injector import MODES, Fault, Injector
from tests.synthetic import rain, store

OUT, SOURCE = "results/out.zarr", "rain.zarr"
USERS_FILES = {"notes/mine.txt": b"A file of the user's own"}


@dataclass(frozen=True)
class Scenario:
    name: str
    place: object
    words: list[str]
    #: The files of OUT beforehand, and after an unbroken command.
    before: dict[str, bytes]
    after: dict[str, bytes]
    #: The tokens of those two results.
    tokens: tuple[str | None, str]
    operations: list

    def faults(self, seed=0):
        chance = random.Random(seed)
        return [
            # A failure that does not last is only tried again, which tests little.
            Fault(operation, mode, lasts=mode == "fail" or chance.random() < 0.5)
            for operation in sorted(self.operations)
            for mode in MODES[operation.kind]
        ]


def scenarios(place, zarr_format=2):
    """A run, an update that adds two years, and an overwrite that drops some variables."""
    data, out = rain(12, (2,)), f"{place.root}/{OUT}"
    run = ["run", f"{place.root}/{SOURCE}", out, f"--zarr-format={zarr_format}"]

    def left_by(words):
        # A scenario that starts from these files reads them all, so nothing is verified here.
        place.put("results", {})
        status, said = _command(place, words, Injector())
        assert status == 0, said
        return place.tree(OUT) | USERS_FILES

    def unbroken(name, words, before):
        place.put("results", {f"out.zarr/{file}": content for file, content in before.items()})
        old, injector = _token(place), Injector()
        status, said = _command(place, words, injector)
        assert status == 0, said
        tokens = (old, _token(place))
        return Scenario(name, place, words, before, place.tree(OUT), tokens, injector.operations)

    def write_source(part):
        with tempfile.TemporaryDirectory() as folder:
            store(part, f"{folder}/{SOURCE}", {"time": 2000})
            place.put(SOURCE, Disk(folder).tree(SOURCE))

    write_source(data.loc[:"1999"])
    ten_years, with_durations = left_by(run), left_by([*run, "--durations=1D"])
    write_source(data)
    return [
        unbroken("run", run, {}),
        unbroken("update", ["update", out], ten_years),
        unbroken("overwrite", [*run, "--periods=20,300", "--overwrite"], with_durations),
    ]


def try_fault(scenario, fault):
    """Give the exit status of the command that met the fault, and the promises that were broken.

    The status is None if the command never came to that operation.
    """
    place, broken = scenario.place, set()
    place.put("results", {f"out.zarr/{file}": body for file, body in scenario.before.items()})

    def check_moment(path):
        # Work inside the folder of a job changes neither result, until that job is published.
        if "/work-" not in path or not place.swaps_at_once:
            broken.update(_not_whole(scenario))

    injector = Injector(fault, check_moment)
    status, said = _command(place, scenario.words, injector)
    if status not in (0, 1, 2):
        broken.add(f"a traceback: {said}")
    try:
        if _token(place) not in (scenario.tokens if status else scenario.tokens[1:]):
            broken.add(f"after exit status {status}, pmdask reads the wrong result")
    except ValueError as error:
        broken.add(f"pmdask cannot read the result: {error}")
    again, said = _command(place, scenario.words, Injector(None, check_moment))
    if again != 0:
        broken.add(f"the repeated command failed: {said}")
    if place.tree("results") != {f"out.zarr/{n}": body for n, body in scenario.after.items()}:
        broken.add("the end differs from an unbroken run, or something is left beside it")
    return status if injector.has_struck else None, sorted(broken)


def _not_whole(scenario):
    """Judge by the files alone, without pmdask's reader."""
    place = scenario.place
    if (now := place.tree(OUT)) in (scenario.before, scenario.after):
        return []
    if place.swaps_at_once:
        return ["OUT was neither the old result nor the new one"]
    beside = place.tree(f"{OUT}.partial")
    staged = {name.partition("/staged/")[2]: body for name, body in beside.items()}
    is_marked = any(name.startswith("publishing-") for name in beside)
    if not is_marked or _pmdasks(staged, scenario.after) != _pmdasks(scenario.after):
        return ["the new result was not whole beside OUT while it replaced the old one"]
    opens = any(name in now for name in (".zmetadata", ".zgroup", "zarr.json"))
    if opens and _below_root(now) not in map(_below_root, (scenario.before, scenario.after)):
        return ["other programs could open a mixture"]
    return []


def _pmdasks(tree, names=None):
    return {name: tree.get(name) for name in names or tree if name not in USERS_FILES}


def _below_root(tree):
    return {name: body for name, body in tree.items() if name not in ZARR_METADATA}


def _token(place):
    """Read the whole result as pmdask does, and say which it is."""
    with place.watched(Injector()):
        options = getattr(place, "storage_options", None)
        output = Output.open(Location.of(f"{place.root}/{OUT}", options))
        return output.manifest and output.verify() and output.manifest.token


def _command(place, words, injector):
    said = io.StringIO()
    with (
        place.watched(injector),
        patch.object(remote, "PAUSES", (0, 0, 0)),
        redirect_stdout(said),
        redirect_stderr(said),
    ):
        try:
            status = main([*words, "--quiet", *place.options])
        except Exception:
            status = -1
            traceback.print_exc()
        # A task of a failed command may still be running, and the one worker takes this after it.
        default_client().submit(int, pure=False, priority=-1).result()
    return status, said.getvalue()
