"""The examples of linear control on structures with real numbers."""

from types import SimpleNamespace

import numpy as np
import pytest


def test_both_designs_calm_the_mast_in_gusts_and_leave_no_string_slack(example):
    passive, *active = example("mast")["results"].values()
    for result in active:
        assert result.signal("n13_x").std() < passive.signal("n13_x").std() / 3
        assert np.ptp(result.signal("n13_x")[-50:]) < np.ptp(passive.signal("n13_x")[-50:]) / 30
        assert result.tensions.min() > 100


def test_active_damping_halves_what_an_earthquake_does_to_the_tower(example):
    study = SimpleNamespace(**example("earthquake"))
    runs = study.passive, study.active
    assert study.active.signal("n1_ax") == pytest.approx(study.record, abs=1e-9)
    for passive, active in (
        [run.signal("n10_ax") for run in runs],
        [run.reactions[:, :, 0].sum(axis=1) for run in runs],
    ):
        assert np.abs(active).max() < np.abs(passive).max() / 2
    assert study.active.tensions.min() > 0
