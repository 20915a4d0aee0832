"""Generated input for all that the project parses. It is taken or refused by name; nothing else happens."""

import copy
import json
import re
from contextlib import suppress
from urllib.parse import quote

import httpx
import pytest
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.hashes import SHA256
from hypothesis import given
from hypothesis import strategies as st

from tests.support.harness import CHECKOUT, MAGNET, MCASH, OP, RETURN, WORLDLINE, answer, say
from token_broker.core.errors import BrokerError
from token_broker.core.identifiers import base64url
from token_broker.core.secret import Secret
from token_broker.flows import ticket
from token_broker.flows.records import Flow
from token_broker.keys import material
from token_broker.oauth import jwe, tokens
from token_broker.oauth.authorization import Answer
from token_broker.oauth.id_token import Expected, verify_id_token
from token_broker.oauth.jwk import signing_keys
from token_broker.oauth.signatures import TrustedKey
from token_broker.store import rows
from token_broker.store.rows import Table
from token_broker.wire.messages import Incoming
from token_broker_tools import kinds
from token_broker_tools.configuration import compiler, inventory
from token_broker_tools.openapi.annotations import SCHEMA_EXAMPLES
from token_broker_tools.simulators import jose, pki

KEY = pki.new_rsa_key()
NASTY = st.sampled_from(
    ["\r\nX: 1", "&a=b", "#", "../", "%2f", "<b>", '"', "\0", "\n", " ", "ä", "{", "/", "?", ";", "\\", "😀"]
)
TEXT = st.lists(NASTY | st.text(max_size=6) | st.from_regex(r"[a-z0-9]{1,8}", fullmatch=True), max_size=4).map("".join)
SCALARS = st.booleans() | st.integers() | st.floats() | TEXT
VALUES = st.recursive(
    SCALARS | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)


def near(valid, extra=(), values=VALUES):
    """A valid object, with a few fields replaced, added or removed."""
    names = st.sampled_from([*valid, *extra])
    return st.builds(
        lambda new, gone: {k: v for k, v in (valid | new).items() if k not in gone},
        st.dictionaries(names, values, max_size=2),
        st.sets(names, max_size=1),
    )


def damaged(data):
    return st.builds(
        lambda at, cut, new: data[:at] + new + data[at + cut :],
        st.integers(0, len(data)),
        st.integers(0, 9),
        st.binary(max_size=4),
    )


def answered(reply):
    assert reply.status_code != 500, reply.text
    return reply


@pytest.mark.parametrize(
    ("path", "schema"),
    [
        (f"{MAGNET}/flows", "Psd2FlowRequest"),
        (f"{OP}/flows", "CheckoutFlowRequest"),
        (f"{MCASH}/flows", "McashFlowRequest"),
        (f"{MCASH}/permission-requests", "PermissionRequest"),
        (f"{WORLDLINE}/tokens", "TokenRequest"),
    ],
)
def test_requests(broker, path, schema):
    broker.configure("broker", trusted_per_minute=10**6)
    valid, more = (
        SCHEMA_EXAMPLES[schema][0],
        ("resource_id", "payment_product", "language", "text", "expires_in", "pos_tid"),
    )
    names = st.sampled_from(
        ["Idempotency-Key", "Broker-Subject", "PSU-IP-Address", "Broker-User-Present", "Content-Type"]
    )

    @given(
        near(valid, more).map(lambda body: json.dumps(body).encode()) | damaged(json.dumps(valid).encode()),
        st.dictionaries(names, TEXT, max_size=1),
    )
    def check(body, headers):
        answered(broker.raw("POST", path, broker.server.headers | headers, body))

    check()


def test_a_callers_text_adds_no_parameter(broker):
    broker.configure("broker", flows_per_minute=10**6)

    @given(TEXT | st.from_regex(r"[a-z=+@~.:-]{1,9}", fullmatch=True))
    def check(text):
        for base, fields, name, value, count in (
            (MAGNET, {"service": "AIS", "resource_id": text}, "scope", f"AIS:{text}", 7),
            (CHECKOUT, {"idp": text}, "ftn_idp_id", text, 7),
        ):
            if (reply := answered(broker.phone.post(f"{base}/flows", RETURN | fields))).is_success:
                query = httpx.URL(reply.json()["authorize_url"]).params
                assert len(query.multi_items()) == count and query[name] == value and " " not in query[name]

    check()


@pytest.mark.parametrize("mode", ["redirect", "page"])
def test_a_return_shows_none_of_its_text(broker, mode):
    state = httpx.URL(
        broker.phone.start(MAGNET, service="AIS", resource_id="1", return_mode=mode)["authorize_url"]
    ).params["state"]
    shapes = set()

    @given(st.dictionaries(st.sampled_from(["code", "error", "iss", "error_description", "flow"]), TEXT), TEXT)
    def check(query, language):
        reply = broker.raw(
            "GET",
            f"/v1/return/psd2/magnet?{httpx.QueryParams(query | {'state': state})}",
            {"Accept-Language": f"en,{language}"},
        )
        shapes.add(re.sub(r"ticket=[\w-]+", "", reply.text + reply.headers.get("location", "")))

    check()
    assert len(shapes) == 1


def test_pass_through_paths_queries_and_headers(broker):
    accounts = broker.accounts_of(broker.phone)
    seen = answer(broker.sims.magnet, "", say(200))
    broker.phone.get(accounts)
    usual = set(seen[0].headers)

    @given(TEXT | TEXT.map(quote), TEXT, st.dictionaries(st.sampled_from(["Accept", "Content-Type"]), TEXT))
    def check(segment, query, headers):
        seen.clear()
        answered(broker.raw("GET", f"{accounts}/{segment}?{query}", headers))
        for request in seen:
            assert re.fullmatch(r"/v1/accounts(/[\w%~=@+,:-][\w%~=@+.,:-]*)?/?", request.path, re.ASCII)
            assert not re.search(r"%(2[EF3]|5C|3[BF]|[01].|7F)", request.path, re.IGNORECASE)
            assert set(request.headers) <= usual | {"content-type"} and re.fullmatch(r"[\w.~%=&-]*", request.raw_query)

    check()


def test_a_banks_replies(broker):
    accounts = broker.accounts_of(broker.phone)
    links = TEXT.map(lambda text: {"_links": {"next": {"href": "?" + text}}})

    @given(
        st.sampled_from([200, 400, 401]),
        near({"transactions": {}, "tppMessages": [], "code": "X"}, ["_links"], VALUES | links) | links,
    )
    def check(status, body):
        answer(broker.sims.magnet, "", say(status, body))
        assert answered(broker.phone.get(accounts)).status_code == status

    check()


@given(TEXT | damaged(ticket.issue(Answer("c"), bytes(32), "id").encode()).map(lambda data: data.decode("latin-1")))
def test_tickets(text):
    with suppress(BrokerError):
        assert ticket.redeem(text, bytes(32), "id") == Answer("c")


REPLY = {
    "access_token": "t",
    "token_type": "Bearer",
    "expires_in": 60,
    "refresh_token": "r",
    "id_token": "i",
    "scope": "s",
}


@given(
    st.sampled_from([200, 201, 400, 401, 404, 500]),
    near(REPLY, ["error"]).map(lambda body: json.dumps(body).encode()) | damaged(b"access_token=t&expires_in=60"),
)
def test_token_replies(status, body):
    with suppress(BrokerError):
        reply = tokens.read_reply(Incoming(status, {}, body), 0)
        assert status < 300 and reply.access_token.reveal().isprintable() and 0 <= (reply.expires_in or 0) < 10**9


CLAIMS = {"iss": "i", "sub": "s", "aud": "c", "exp": 200, "iat": 100, "nonce": "n"}
EXPECTED = Expected(
    issuer="i",
    client_id="c",
    required=list(CLAIMS),
    algorithms=["RS256"],
    access_token=Secret("t"),
    issued_after=100,
    now=100,
    leeway=0,
    nonce=Secret("n"),
)
ENCRYPTED = jose.encrypt("text", KEY.public_key())


@given(
    near({"alg": "RS256"}, ["kid", "crit", "b64", "typ", "jwk"]),
    near(CLAIMS, ["azp", "at_hash", "auth_time", "nbf", "acr"]),
)
def test_id_tokens(header, claims):
    text = ".".join(base64url(json.dumps(part).encode()) for part in (header, claims))
    signed = f"{text}.{base64url(KEY.sign(text.encode(), PKCS1v15(), SHA256()))}"
    with suppress(BrokerError):
        verified = verify_id_token(signed, lambda _: [TrustedKey(KEY.public_key())], EXPECTED).claims
        assert header["alg"] == "RS256" and claims["nonce"] == "n" and verified["iss"] == "i" and verified["exp"] > 100


@given(
    damaged(ENCRYPTED.encode()).map(lambda data: data.decode("latin-1"))
    | near({"alg": "RSA-OAEP", "enc": "A128CBC-HS256"}, ["kid", "zip", "epk"]).map(
        lambda h: base64url(json.dumps(h).encode()) + ENCRYPTED[ENCRYPTED.index(".") :]
    )
)
def test_encrypted_id_tokens(token):
    try:
        assert jwe.decrypt(token, [lambda: KEY], ["RSA-OAEP", "A128CBC-HS256"]) == b"text"
    except BrokerError as error:
        assert error.detail == "the ID token could not be decrypted"


@given(st.lists(near(jose.public_jwk(KEY.public_key()), ["alg", "key_ops"]) | VALUES, max_size=3))
def test_key_sets(jwks):
    assert all(each.key.key_size >= 2048 for each in signing_keys(jwks))


def test_signature_headers_and_callback_bodies(broker):
    mcash, flow = broker.sims.mcash, broker.ask_permission()
    url = mcash.requests[flow["resource_id"]]["callback_uri"]
    genuine, path = mcash.signed(url, b"{}"), url.removeprefix(broker.url)
    signed = [name for name in genuine.headers if name != "Content-Type"]

    @given(st.sampled_from([*signed, "X-Mcash-Other"]), TEXT | TEXT.map("RSA-SHA256 {}".format))
    def headers(name, value):
        assert broker.raw("POST", path, genuine.headers | {name: value}, b"{}").status_code == 401

    @given(
        near({"id": "1", "event": "permission_request_answered", "uri": "u"}, ["seqno"]),
        near({"status": "pending", "rid": "r"}, ["status_code", *REPLY]) | VALUES,
    )
    def bodies(meta, content):
        assert (
            broker.deliver(mcash.signed(url, json.dumps({"meta": meta, "object": content}).encode())).status_code == 200
        )

    headers()
    bodies()


def test_sealed_and_stored_records(broker):
    broker.phone.start(MAGNET, service="AIS", resource_id="1")
    runtime, (item,) = broker.runtime(), broker.items(Table.FLOWS, "flow")
    row = rows.from_item(Table.FLOWS, item, Flow)

    @given(damaged(row.sealed))
    def sealed(data):
        runtime.begin("test", 28)
        with suppress(BrokerError):
            runtime.sealer.open_bytes(row.but(sealed=data))
            assert data == row.sealed

    @given(
        near(json.loads(item["data"]["S"])),
        st.sampled_from([*item, None]),
        st.sampled_from([None, {"S": "x"}, {"N": "1.5"}]),
    )
    def stored(data, name, value):
        changed_item = {
            k: v for k, v in (item | {"data": {"S": json.dumps(data)}, name: value}).items() if v is not None
        }
        with suppress(BrokerError):
            assert rows.from_item(Table.FLOWS, changed_item, Flow).data.id == data["id"]

    sealed()
    stored()


def test_configuration(broker):
    def places(value, path=()):
        children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        return [place for name, child in children for place in [(*path, name), *places(child, (*path, name))]]

    optional = [
        (kind, name, key)
        for kind, declared in kinds.declared().items()
        for name in broker.document[kind]
        for key in declared.settings.__struct_fields__
    ]
    optional += [("broker", key) for key in compiler.Options.__struct_fields__]
    toml_values = st.recursive(
        SCALARS | st.dates(),
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
        max_leaves=3,
    )

    @given(st.sampled_from(places(broker.document) + optional), toml_values | TEXT.map("https://{}".format))
    def check(place, value):
        document = holder = copy.deepcopy(broker.document)
        for name in place[:-1]:
            holder = holder[name]
        holder[place[-1]] = value
        with suppress(compiler.InvalidConfig):
            for settings in inventory.providers_of(compiler.compile_document(document, broker.sandbox.folder)).values():
                assert all(httpx.URL(url).scheme == "https" for url in settings.destinations().values() if url)

    broker.document = json.loads(json.dumps(broker.document).replace('"http://127.0.0.1:', '"https://127.0.0.1:'))
    assert compiler.compile_document(broker.document, broker.sandbox.folder).providers
    check()


CERTIFICATE = pki.Authority().issue(KEY.public_key(), "x")


@pytest.mark.filterwarnings("ignore")
@given(
    damaged(pki.public_pem(KEY))
    | damaged(CERTIFICATE.public_bytes(pki.PEM))
    | damaged(CERTIFICATE.public_bytes(material.Encoding.DER))
    | st.binary()
)
def test_key_files(data):
    with suppress(material.UnusableKey):
        assert material.read_public_key(data).key_size
