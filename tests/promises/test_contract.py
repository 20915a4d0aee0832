import pytest

from tests.promises import contract


def test_nothing_that_was_released_is_broken():
    assert contract.breaks(contract.released(), contract.current()) == []


def test_what_is_new_is_recorded():
    assert contract.current() - contract.released() == set(), "run make generated"


def test_a_list_of_alternatives_may_only_grow():
    assert contract.breaks({"control /(a|b)/x"}, {"control /(c|b|a)/x"}) == []
    assert contract.breaks({"control /(a|b)/x"}, {"control /(a|c)/x", "control /(a|b|c)/y"}) == ["control /(a|b)/x"]


@pytest.mark.parametrize(
    ("removed", "added", "breaking"),
    [
        ("schema FlowView .identity", None, True),
        ("schema FlowView .status is always there", None, True),
        ("schema Psd2FlowRequest .service may be SBS", None, True),
        ("error not_found has status 404 and retryable False", None, True),
        ("setting psd2 .use_metadata has default false", None, True),
        ("command dev .--port has default 8400", None, True),
        ("event flow.denied", None, True),
        (None, "schema TokenRequest .uses is demanded", True),
        (None, "template .New is demanded", True),
        ("schema TokenRequest .profile is demanded", None, False),
        (None, "schema TokenRequest .optional", False),
        (None, "schema NewRequest .field is demanded", False),
    ],
)
def test_a_breaking_change_is_told_from_an_addition(removed, added, breaking):
    before = contract.released()
    assert bool(contract.breaks(before, (before - {removed}) | ({added} - {None}))) is breaking
