"""A warning names the user's line, however deep in the package it arises."""

import pytest
from cases import reference

import casatens
from casatens import CasatensWarning, Model


def pushed():
    return reference("tbar").change("n3", velocity=[1, 0, 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: Model(pushed()),
        lambda: reference("tbar").change("n1", fixed=True, velocity=[1, 0, 0]),
        lambda: casatens.simulate(model := Model(reference("tbar")), [0], x0=1.01 * model.x0),
    ],
)
def test_a_warning_points_at_the_caller(call):
    with pytest.warns(CasatensWarning) as caught:
        call()
    assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}
