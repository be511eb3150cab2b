import flint
import pytest


@pytest.fixture(autouse=True)
def precise_balls():
    with flint.ctx.workprec(200):
        yield
