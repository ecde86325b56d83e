"""A model works inside other people's optimizers."""

import numpy as np
import pytest


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning:do_mpc")
@pytest.mark.parametrize("name", ["with_opti", "with_do_mpc"])
def test_the_optimizer_brings_the_full_model_to_rest_at_its_goal(name, example):
    if name == "with_do_mpc":
        pytest.importorskip("do_mpc")
    names = example(name)
    result = names["result"]
    assert result.signal("n3_x")[-1] == pytest.approx(names["goal"], abs=1e-3)
    assert np.abs(result.velocities[-1]).max() < 1e-2
    assert result.inputs.max() == pytest.approx(20, abs=1e-3)
