import numpy as np
import pytest

from pmdask.cluster.execute import execute
from pmdask.cluster.graph import Graph
from pmdask.errors import RunError
from pmdask.storage.checkpoints import read_checkpoint, remove_damaged_checkpoints, write_checkpoint
from pmdask.storage.location import Location


def arrays(value):
    return {"value": np.array(value)}


def fail():
    raise AssertionError("finished work was done again")


def test_a_finished_task_and_what_fed_it_are_not_computed_again(client, tmp_path):
    graph = Graph(checkpoints=Location.of(tmp_path))
    execute(client, graph, [graph.add(arrays, 1, checkpoint="a")], label="", quiet=True)
    graph = Graph(checkpoints=Location.of(tmp_path))
    tasks = [
        graph.add(arrays, graph.add(fail), checkpoint="a"),
        graph.add(arrays, 3, checkpoint="b"),
    ]
    assert [found["value"] for found in execute(client, graph, tasks, label="", quiet=True)] == [
        1,
        3,
    ]


SECTIONS = [{}, {"empty": np.zeros((0, 3), "f4"), "count": np.array(7)}, {"a/b": np.eye(3)[::2].T}]


def test_each_section_of_a_checkpoint_comes_back_as_it_was(tmp_path):
    write_checkpoint(file := Location.of(tmp_path / "checkpoint"), SECTIONS)
    for number, section in enumerate(SECTIONS):
        found = read_checkpoint(file, number)
        assert found.keys() == section.keys()
        for name, values in section.items():
            np.testing.assert_array_equal(found[name], values, strict=True)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:-9] + b"?" + b[-8:]]
)
def test_a_damaged_checkpoint_is_refused_and_removed(tmp_path, damage):
    write_checkpoint(file := Location.of(tmp_path / "checkpoint"), SECTIONS)
    file.write(damage(file.read()))
    with pytest.raises(RunError, match="damaged"):
        read_checkpoint(file, 2)
    write_checkpoint(file.parent / "sound", SECTIONS)
    remove_damaged_checkpoints(file.parent)
    assert file.parent.names() == ["sound"]
