import pickle

import numpy as np
import pytest
from cases import reference

import casatens
from casatens import CasatensWarning, Model, ModelError, identify, simulate

TIMES = np.linspace(0, 4, 41)
TRUTH = {"s2.stiffness": 140.0, "s3.damping": 3.0, "s4.rest_length": 2.6}


def tbar(parameters, **options):
    velocities = np.zeros((4, 3))
    velocities[2] = -1.0, 0, 1.0
    swinging = reference("tbar_taut").with_state(velocities=velocities)
    return Model(swinging, parameters=list(parameters), **options)


@pytest.fixture(scope="module")
def model():
    return tbar(TRUTH)


@pytest.fixture(scope="module")
def real(model):
    return simulate(model, TIMES, parameters=TRUTH)


def deviations(fit, truth):
    """In standard errors."""
    return np.array(
        [(fit.values[name] - value) / fit.errors[name] for name, value in truth.items()]
    )


@pytest.mark.parametrize("guess", [None, [1000, 0, 1.5], [20, 40, 3.3]])
def test_exact_data_give_the_exact_values_from_a_poor_guess(model, real, guess):
    fit = pickle.loads(pickle.dumps(identify(model, TIMES, real.positions, guess=guess)))
    assert fit.values == pytest.approx(TRUTH, rel=1e-5)
    assert fit.positions == pytest.approx(real.positions, abs=1e-6)
    assert fit.undetermined == ()


def test_standard_errors_match_the_scatter_of_repeated_experiments(model, real):
    rng = np.random.default_rng(0)
    noisy = (rng.normal(real.positions[:16], 0.01) for _ in range(16))
    fits = [identify(model, TIMES[:16], positions, guess=TRUTH) for positions in noisy]
    scatter = np.sqrt(np.mean([deviations(fit, TRUTH) ** 2 for fit in fits], axis=0))
    assert scatter == pytest.approx(1, abs=0.45)  # 2.5 standard deviations of 16 experiments
    assert np.mean([fit.noise for fit in fits]) == pytest.approx(0.01, rel=0.06)


def test_a_long_undamped_record_does_not_lock_onto_the_wrong_oscillation():
    model = Model(reference("tbar"), parameters=["s2.stiffness", "s3.stiffness"])
    times, truth = np.linspace(0, 30, 151), dict(zip(model.parameter_names, [160, 70], strict=True))
    measured = simulate(model, times, parameters=truth).signal("n3_x")
    fit = identify(model, times, {"n3_x": np.random.default_rng(0).normal(measured, 0.005)})
    assert np.abs(deviations(fit, truth)).max() < 3
    assert max(fit.errors.values()) < 1


def test_an_unknown_start_and_missing_values_are_allowed_for(model, real):
    rng = np.random.default_rng(1)
    positions = rng.normal(real.positions[3:], 0.002)
    positions[rng.random(positions.shape) < 0.3] = np.nan
    with pytest.warns(CasatensWarning, match="well above the noise"):
        identify(model, TIMES[3:], positions, noise=0.002)
    fit = identify(model, TIMES[3:], positions, fit_start=True, noise=0.002)
    assert np.abs(deviations(fit, TRUTH)).max() < 3
    assert fit.x0 == pytest.approx(real.states[3], abs=0.02)


def test_known_inputs_excite_a_structure_at_rest():
    truth = {"s2.stiffness": 120.0, "n3.mass": 2.0}
    model = Model(reference("tbar_taut"), "rest_length", ["s2"], parameters=list(truth))
    real = simulate(
        model, TIMES, controller=lambda t, x: [2.8 + 0.2 * np.sin(5 * t)], dt=0.1, parameters=truth
    )
    fit = identify(model, TIMES, real.positions, inputs=real.inputs)
    assert fit.values == pytest.approx(truth, rel=1e-5)


def test_a_tiny_light_prism_is_identified_as_well():
    defaults = {"bars": {"mass": 1e-6}, "strings": {"stiffness": 1e-3, "damping": 1e-6}}
    prism = casatens.prism(radius=5e-4, height=1e-3, prestress=1e-7, fixed=True, defaults=defaults)
    name = prism.strings.names[-1]
    model = Model(prism, parameters=[f"{name}.{key}" for key in ("stiffness", "rest_length")])
    truth, times = model.p0 * [1.3, 0.97], np.linspace(0, 0.3, 16)
    fit = identify(model, times, simulate(model, times, parameters=truth).positions)
    assert list(fit.values.values()) == pytest.approx(truth, rel=1e-4)


def test_a_string_between_two_supports_cannot_be_determined(real):
    model = tbar([*TRUTH, "s1.stiffness"])
    with pytest.warns(CasatensWarning, match="cannot determine 's1.stiffness';"):
        fit = identify(model, TIMES, real.positions)
    assert fit.values == pytest.approx(TRUTH | {"s1.stiffness": 100}, rel=1e-5)
    assert fit.errors["s1.stiffness"] == np.inf
    assert "± inf  (undetermined)" in str(fit)


def test_free_motion_tells_only_the_ratio_of_stiffness_to_mass():
    bounce = reference("bounce")
    string, node = bounce.strings.names[0], bounce.nodes.names[bounce.nodes.mass.argmax()]
    names = f"{string}.stiffness", f"{node}.mass", f"{string}.rest_length"
    model, times = Model(bounce, parameters=names), np.linspace(0, 1, 41)
    truth = model.p0 * [1.2, 1, 1.02]
    positions = simulate(model, times, parameters=truth).positions
    with pytest.warns(CasatensWarning, match="cannot determine"):
        fit = identify(model, times, positions)
    assert fit.undetermined == names[:2]
    stiffness, mass, rest_length = fit.values.values()
    assert [stiffness / mass, rest_length] == pytest.approx(
        [truth[0] / truth[1], truth[2]], rel=1e-3
    )


def test_a_structure_at_rest_says_nothing_of_its_damping():
    model = Model(reference("tbar_taut"), parameters=["s3.damping", "s3.rest_length"])
    positions = np.random.default_rng(0).normal(model.structure.nodes.positions, 1e-3, (41, 4, 3))
    with pytest.warns(CasatensWarning, match="cannot determine 's3.damping';"):
        fit = identify(model, TIMES, positions)
    assert fit.values["s3.rest_length"] == pytest.approx(model.p0[1], abs=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": Model(reference("tbar"))}, "no parameters to fit"),
        ({"positions": np.zeros((41, 3, 4))}, r"must have shape \(41, 4, 3\)"),
        ({"positions": {"n3_x": [1, 2]}}, "41 values for each"),
        ({"positions": {"n3x": TIMES}}, "did you mean 'n3_x'"),
        ({"positions": {"n1_x": TIMES}}, "0 measured values"),
        ({"positions": {"n3_x": np.full(41, np.inf)}}, "infinity"),
        ({"inputs": np.zeros((41, 2))}, "inputs has shape"),
        ({"guess": {"s2.mass": 1}}, "unknown parameter"),
        ({"noise": 0}, "noise is 0"),
        ({"guess": [1e9, 5, 2.8], "max_step": 0.1}, "not finite"),
        ({"x0": np.zeros(8)}, "not finite"),
    ],
)
def test_bad_arguments_are_refused(model, real, change, message):
    with pytest.raises(ModelError, match=message):
        identify(**{"model": model, "times": TIMES, "positions": real.positions} | change)


def test_the_example_recovers_known_values_from_noisy_data(example):
    names = example("identification")
    assert names["fit"].values == pytest.approx(names["truth"], rel=0.03)
    assert np.abs(deviations(names["fit"], names["truth"])).max() < 3
