"""A project that `init` wrote keeps its own functions/ folder, so what those files use must stay."""

import importlib

import pytest

from token_broker.api.service import Route, Service
from token_broker.jobs.queue import Jobs

ROUTES = {
    "connections": "routes",
    "providers.checkout": "authorize wall publishing identity profile",
    "providers.mcash": "callback customers login merchant notices payments permissions polling",
    "providers.psd2": "authorize exchange proxy",
    "providers.worldline": "routes",
}


def imported(path):
    module, _, name = f"token_broker.{path}".rpartition(".")
    return getattr(importlib.import_module(module), name)


@pytest.mark.parametrize("package", ROUTES)
def test_each_module_still_has_its_routes(package):
    assert all(Service(*imported(f"{package}.{module}.ROUTES")).routes for module in ROUTES[package].split())


def test_the_other_names():
    assert all(isinstance(imported(path), Route) for path in ("erasure.ROUTE", "flows.returning.ROUTE"))
    scheduled = ("providers.psd2.proxy.revoke_ended", "providers.mcash.polling.fetch_due")
    assert all(isinstance(imported(path), Jobs) for path in scheduled)
    assert callable(imported("events.relay.Relay")())
