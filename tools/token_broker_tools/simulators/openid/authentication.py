"""Client authentication: RFC 6749 section 2.3, RFC 7523 and RFC 8705."""

from typing import get_args
from urllib.parse import unquote_plus

from cryptography import x509
from cryptography.x509.oid import NameOID

from token_broker_tools.simulators import jose
from token_broker_tools.simulators.base import basic_credentials, require
from token_broker_tools.simulators.openid.server import Method, Server
from token_broker_tools.web import Request

METHODS = list(get_args(Method))
_ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
_LONGEST_ASSERTION = 300


def authenticate(server: Server, request: Request) -> None:
    client, form = server.client, request.form
    shown = {
        "client_secret_basic": "authorization" in request.headers,
        "client_secret_post": "client_secret" in form,
        "private_key_jwt": "client_assertion" in form,
    }
    _need(all(used == (method == client.method) for method, used in shown.items()), f"use {client.method} alone")
    named_elsewhere = client.method in ("client_secret_basic", "private_key_jwt")
    _need(form.get("client_id", client.id if named_elsewhere else None) == client.id, "client_id is missing or unknown")
    match client.method:
        case "client_secret_basic":
            credentials = [unquote_plus(each) for each in basic_credentials(request) or ()]
            _need(credentials == [client.id, client.secret], "the form-encoded id or secret is wrong")
        case "client_secret_post":
            _need(form["client_secret"] == client.secret, "the secret is wrong")
        case "private_key_jwt":
            _check_assertion(server, form, request.path)
        case "tls_client_auth":
            _need(_certified_name(request) == client.id, "the TLS client certificate is missing or another's")


def _check_assertion(server: Server, form: dict[str, str], path: str) -> None:
    client, now = server.client, server.now()
    server.confidential.add(form["client_assertion"])
    _need(form.get("client_assertion_type") == _ASSERTION_TYPE, "client_assertion_type is wrong")
    _, claims = jose.verify(form["client_assertion"], client.keys, jose.ALGORITHMS)
    _need(claims, "no registered key signed the assertion")
    _need(claims.get("iss") == claims.get("sub") == client.id, "the assertion's iss and sub must be the client")
    audiences = {"token_endpoint": server.metadata["token_endpoint"], "url": server.url + path}
    audience = audiences.get(client.audience or "", server.issuer)
    _need(claims.get("aud") == audience, f"the assertion's aud must be {audience}, as a string")
    _need(now < claims.get("exp", 0) <= now + _LONGEST_ASSERTION, "the assertion has expired, or lives too long")
    _need(claims.get("jti") and claims["jti"] not in server.used_assertions, "the assertion's jti is missing or used")
    server.used_assertions.add(claims["jti"])


def _certified_name(request: Request) -> object:
    if request.client_certificate is None:
        return None
    subject = x509.load_der_x509_certificate(request.client_certificate).subject
    return next((each.value for each in subject.get_attributes_for_oid(NameOID.ORGANIZATION_IDENTIFIER)), None)


def _need(condition: object, description: str) -> None:
    require(condition, description, "invalid_client", 401)
