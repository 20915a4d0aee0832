import base64
import re
from html import unescape

import httpx
import pytest

from tests.support.harness import MAGNET, watch
from token_broker_tools.demo.app import expect

AIS = {"service": "AIS", "resource_id": "1"}


def state_of(flow):
    return httpx.URL(flow["authorize_url"]).params["state"]


def return_with(broker, flow, route="psd2/magnet", headers=None, **query):
    return broker.http.get(
        f"{broker.url}/v1/return/{route}", params={"state": state_of(flow), **query}, headers=headers
    )


def test_a_prefetched_return_does_not_spend_the_code(broker):
    flow = broker.phone.start(MAGNET, **AIS)
    link, before = broker.phone.consent(flow["authorize_url"]), broker.everything_stored()
    tickets = [broker.phone.come_back(link) for _ in range(3)]
    assert broker.everything_stored() == before and not broker.sims.magnet.ledger["codes presented"]
    assert expect(broker.phone.complete(MAGNET, flow, tickets[0]), 200)["status"] == "completed"


def test_the_link_holds_the_flow_and_a_ticket_but_not_the_code(broker):
    flow = broker.phone.start(MAGNET, **AIS)
    reply = return_with(broker, flow, code="the-code")
    assert re.fullmatch(rf"com\.example\.app:/return\?flow={flow['id']}&ticket=[\w-]+", reply.headers["location"])
    assert b"the-code" not in base64.urlsafe_b64decode(reply.headers["location"].rpartition("=")[2] + "===")
    assert reply.headers["referrer-policy"] == "no-referrer"


@pytest.mark.parametrize("query", ["", "state=unknown&code=c", "state=<script>", "state=%ff", "state=a&state=b"])
def test_an_unknown_state_gets_a_plain_page_and_no_redirect(broker, query):
    reply = broker.raw("GET", f"/v1/return/psd2/magnet?{query}")
    assert (reply.status_code, reply.headers["content-type"]) == (400, "text/html; charset=utf-8")
    assert "location" not in reply.headers and "script" not in reply.text


def test_a_state_works_once(broker):
    flow = broker.phone.start(MAGNET, **AIS)
    expect(broker.phone.complete(MAGNET, flow, broker.phone.ticket(flow)), 200)
    assert return_with(broker, flow, code="another").status_code == 400


def test_a_state_expires_with_its_flow(broker):
    flow = broker.phone.start(MAGNET, **AIS)
    broker.clock.advance(601)
    assert return_with(broker, flow, code="late").status_code == 400


def test_the_flows_id_is_not_its_state(broker):
    flow = broker.phone.start(MAGNET, **AIS)
    assert broker.raw("GET", f"/v1/return/psd2/magnet?state={flow['id']}&code=c").status_code == 400


@pytest.mark.parametrize(
    ("uri", "status"),
    [
        ("http://127.0.0.1:51234/playground/return", 201),
        ("http://127.0.0.1/playground/return", 201),
        ("http://127.0.0.1:99999/playground/return", 400),
        ("http://127.0.0.1:1@evil.example/playground/return", 400),
        ("http://127.0.0.1.evil.example/playground/return", 400),
        ("http://127.0.0.1:1/playground/return/", 400),
        ("http://localhost:1/playground/return", 400),
        ("com.example.app:/return?x=1", 400),
        ("com.example.app:/return\n", 400),
        ("COM.example.app:/return", 400),
    ],
)
def test_a_return_uri_matches_exactly_but_for_a_loopback_port(broker, uri, status):
    assert broker.phone.post(f"{MAGNET}/flows", AIS | {"return_uri": uri}).status_code == status


def test_a_return_page_has_a_button_that_completes_the_flow(broker):
    broker.configure("apps.mobile", return_uris=["https://app.example/r?a=1&b='x'"])
    flow = broker.phone.start(MAGNET, **AIS, return_mode="page", return_uri="https://app.example/r?a=1&b='x'")
    page = broker.http.get(broker.phone.consent(flow["authorize_url"]))
    (link,) = re.findall(r'(?:href|src)="([^"]*)"', page.text)
    assert (
        page.status_code == 200
        and "'x'" not in link
        and unescape(link).startswith("https://app.example/r?a=1&b='x'&flow=")
    )
    assert {"default-src 'none'", "frame-ancestors 'none'"} < set(page.headers["content-security-policy"].split("; "))
    expect(broker.phone.complete(MAGNET, flow, httpx.URL(unescape(link)).params["ticket"]), 200)


@pytest.mark.parametrize(
    ("accepted", "language", "button", "error"),
    [
        ("de, *;q=0.5", "en", "Open the app", "cannot continue"),
        ("fi-FI,en;q=0.8", "fi", "Avaa sovellus", "Emme voi jatkaa"),
        ("en;q=0.2, sv;q=0.9", "sv", "Öppna appen", "går inte"),
        ("nb-NO", "no", "Åpne appen", "kan ikke"),
        ("fi;q=0, hu", "hu", "Alkalmazás megnyitása", "Nem tudjuk"),
    ],
)
def test_the_pages_speak_the_browsers_language(broker, accepted, language, button, error):
    headers = {"Accept-Language": accepted}
    page = return_with(broker, broker.phone.start(MAGNET, **AIS, return_mode="page"), headers=headers, code="c")
    assert f'lang="{language}"' in page.text and button in page.text
    assert error in broker.raw("GET", "/v1/return/psd2/magnet", headers).text


def test_the_flows_language_comes_before_the_browsers(broker):
    flow = broker.phone.start(MAGNET, **AIS, return_mode="page", language="hu")
    assert 'lang="hu"' in return_with(broker, flow, headers={"Accept-Language": "fi"}, code="c").text


def code_sent_after(broker, flow, reply):
    seen = watch(broker.sims.magnet, "/token")
    broker.phone.complete(MAGNET, flow, httpx.URL(reply.headers["location"]).params["ticket"])
    return seen[0].form["code"]


@pytest.mark.parametrize(
    "more", ["trace=1&trace=2", "name=%ff", "code=c", "error=", "x=" + "y" * 9000, "&".join(["a=1"] * 200), "&&=&flag"]
)
def test_what_the_broker_does_not_use_cannot_fail_a_return(broker, more):
    flow = broker.phone.start(MAGNET, **AIS)
    reply = broker.raw("GET", f"/v1/return/psd2/magnet?state={state_of(flow)}&code=c&{more}")
    assert code_sent_after(broker, flow, reply) == "c"


def test_a_code_may_be_as_long_as_the_gateway_allows(broker):
    flow = broker.phone.start(MAGNET, **AIS)
    assert code_sent_after(broker, flow, return_with(broker, flow, code="c" * 10_000)) == "c" * 10_000


def test_two_different_codes_are_refused(broker):
    flow = broker.phone.start(MAGNET, **AIS)
    reply = broker.raw("GET", f"/v1/return/psd2/magnet?state={state_of(flow)}&code=a&code=b")
    assert reply.status_code == 400 and "given twice" in reply.text


@pytest.mark.parametrize(
    ("error", "status"),
    [
        *(
            (word, "denied")
            for word in ("user_cancelled_login", "USER_CANCELED", "user_cancelled_authorize", "Avbrutt")
        ),
        *((word, "denied") for word in ("cancelled", "consent_denied", "user_abort", "cancelled_by_user")),
        *((word, "failed") for word in ("server_error", "certificate_rejected", "request_aborted")),
    ],
)
def test_words_for_cancel(broker, error, status):
    broker.configure("psd2.magnet", cancel_errors=["Avbrutt"])
    flow = broker.phone.start(MAGNET, **AIS)
    broker.phone.complete(
        MAGNET, flow, httpx.URL(return_with(broker, flow, error=error).headers["location"]).params["ticket"]
    )
    assert broker.phone.get(f"{MAGNET}/flows/{flow['id']}").json()["status"] == status
