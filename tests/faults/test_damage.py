"""Damaged results. `python -m tests.faults.damage` tries every command on every file."""

import random

import pytest

from tests.faults.damage import FORMS, HARMS, Victim


@pytest.mark.parametrize("form", FORMS)
def test_no_command_gives_a_wrong_value_or_a_traceback(form, tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    victim, chance = Victim(form), random.Random(0)
    for name in sorted(victim.files):
        outcomes = victim.outcomes(name, chance.choice(HARMS), chance, ["info OUT --verify"])
        assert set(outcomes.values()) <= {"right", "refused"}, (name, outcomes)
    for name, harm in zip(chance.sample(sorted(victim.files), 3), HARMS, strict=True):
        outcomes = victim.outcomes(name, harm, chance)
        assert set(outcomes.values()) <= {"right", "refused"}, (name, harm, outcomes)
