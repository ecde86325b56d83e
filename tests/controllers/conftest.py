import pytest
from cases import reference

from casatens import Model


@pytest.fixture(scope="module")
def tbar():
    return Model(reference("tbar_taut"), control="force_density")
