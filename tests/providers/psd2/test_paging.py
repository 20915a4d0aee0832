import pytest

from tests.support.harness import answer, problem, say, watch
from token_broker.providers.psd2 import addresses
from token_broker.providers.psd2.settings import Settings
from token_broker_tools.demo.app import expect

REDIRECT = "/v1/psd2/redirect"
PAGE = "/v1/accounts/current/transactions"


@pytest.fixture
def first_page(broker):
    """Reads a first page that has these links. Gives the reply, and the path of its next page, if any."""
    path = broker.accounts_of(broker.phone, REDIRECT) + "/current/transactions?bookingStatus=booked"

    def read(link, name="next"):
        answer(broker.sims.redirect, "", say(200, {"transactions": {"_links": {name: link}}}))
        reply = broker.phone.get(path)
        assert expect(reply, 200)["transactions"]["_links"] == {name: link}
        return reply, reply.links.get("next", {}).get("url", "").removeprefix(broker.url)

    return read


def test_each_form_of_link_leads_to_the_banks_page(broker, first_page):
    bank = broker.sims.redirect
    for link, name, target in (
        ({"href": f"{bank.url}{PAGE}?page=2"}, "next", f"{PAGE}?page=2"),
        (f"/psd2.redirect{PAGE}?page=2", "next", f"{PAGE}?page=2"),
        (f"{PAGE}?page=2", "nextPage", f"{PAGE}?page=2"),
        ({"href": "/accounts/current/transactions?page=2"}, "next", f"{PAGE}?page=2"),
        ({"href": "?page=2"}, "next", f"{PAGE}?page=2"),
        ("/v1/accounts/%2563urrent/transactions?page=2", "next", f"{PAGE}?page=2"),
        (f"{PAGE}?token=a%FF", "next", f"{PAGE}?token=a%FF"),
        (f"{PAGE}/next", "next", f"{PAGE}/next"),
        (f"{PAGE}NextPage", "next", f"{PAGE}NextPage"),
        (f"{bank.url}/pagination{PAGE}?page=2", "next", f"/pagination{PAGE}?page=2"),
    ):
        reply, following = first_page(link, name)
        seen = answer(bank, "", say(200, {"transactions": {"_links": {name: link}}}))
        last = broker.phone.get(following)
        assert [each.target for each in seen] == [target] and "consent-id" in seen[0].headers, link
        assert not {"link", "broker-next-page"} & last.headers.keys() and "broker-next-page" not in reply.headers, link


def test_an_empty_link_ends_the_list(first_page):
    for link in ({"href": ""}, {"href": None}, "", " ", None, {}):
        assert not {"link", "broker-next-page"} & first_page(link)[0].headers.keys(), link


def test_a_link_that_is_not_followed_is_reported_and_its_page_is_an_error(broker, first_page):
    for link in (
        f"{broker.url}{PAGE}?page=2",
        f"{PAGE}/../../x",
        f"{PAGE}/%252e%252e/x",
        "https://[",
        7,
        ["x"],
        "/" + "x" * 5000,
    ):
        reply, following = first_page(link)
        seen = watch(broker.sims.redirect)
        assert reply.headers["broker-next-page"].startswith("refused; "), link
        assert "next link" in problem(broker.phone.get(following), 502, "provider_reply_invalid") and seen == []


def test_a_link_to_another_endpoint_is_no_next_page(first_page):
    for link in (
        "/v1/accounts/current/balances",
        "/v1/accounts/current/%62alances",
        "/v1/accounts/savings/transactions",
        "/v1/accounts/current",
        "/v1/accounts",
        "/v1/consents/other",
        "/v1/payments/sepa-credit-transfers/other",
        "/token",
        f"{PAGE}?consentId=other",
        f"{PAGE}?_method=DELETE",
    ):
        reply, following = first_page(link)
        assert following == "" and "another endpoint" in reply.headers["broker-next-page"], link


def test_a_cursor_holds_only_as_it_is_for_its_connection_and_its_list(broker, first_page):
    _, other = first_page(f"{PAGE}/more/3")
    _, following = first_page(f"{PAGE}/more/2")
    path, _, query = following.partition("?")
    broker.sims.redirect.intercept = None
    second = broker.accounts_of(broker.phone, REDIRECT)
    seen = watch(broker.sims.redirect)
    for wrong in (
        f"{path}/more/2",
        f"{second}/current/transactions?{query}",
        following.replace("/current/", "/savings/"),
        f"{following.rpartition('.')[0]}.{other.rpartition('.')[2]}",
        f"{path}?broker_page=%C3%A4",
    ):
        problem(broker.phone.get(wrong), 403, "path_not_allowed")
    problem(broker.app("user-2").get(following), 404, "not_found")
    assert seen == []


@pytest.mark.parametrize(
    ("href", "path"),
    [
        ("/xs2a/nl/v1/accounts?p=2", "/xs2a/nl/v1/accounts?p=2"),
        ("/nl/v1/accounts?p=2", "/xs2a/nl/v1/accounts?p=2"),
        ("/accounts?p=2", "/xs2a/nl/v1/accounts?p=2"),
        ("v1/accounts?p=2#top", "/xs2a/nl/v1/accounts?p=2"),
        ("/.well-known/x", "/xs2a/.well-known/x"),
    ],
)
def test_a_relative_link_may_begin_anywhere_in_the_base(href, path):
    settings = Settings(base_url="https://bank.invalid/xs2a", client_id="c")
    asked = "https://bank.invalid/xs2a/nl/v1/accounts"
    assert addresses.absolute(settings, href, asked) == f"https://bank.invalid{path}"


def test_a_caller_cannot_override_the_fixed_query(broker):
    broker.configure("psd2.redirect", api_query={"bic": "TESTDEFF"})
    accounts, seen = broker.accounts_of(broker.phone, REDIRECT), watch(broker.sims.redirect)
    expect(broker.phone.get(f"{accounts}?BIC=other&withBalance=true"), 200)
    assert seen[0].raw_query == "withBalance=true&bic=TESTDEFF"
