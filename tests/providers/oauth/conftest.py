import pytest


@pytest.fixture
def provider(broker):
    return broker.sims.oauth
