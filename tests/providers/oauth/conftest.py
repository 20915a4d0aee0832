import pytest


@pytest.fixture
def provider(broker):
    return broker.sims.oauth


@pytest.fixture
def fapi(broker):
    return broker.sims.fapi
