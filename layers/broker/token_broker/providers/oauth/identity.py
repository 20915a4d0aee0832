"""Who logged in: the ID token, with what some providers do differently."""

from collections.abc import Iterator
from typing import Any

from token_broker.flows.progress import Progress
from token_broker.oauth import encrypted
from token_broker.oauth.authorization import Answer
from token_broker.oauth.compact import untrusted, unverified_claims
from token_broker.oauth.discovery import ANY_TENANT
from token_broker.oauth.id_token import Expected, Identity, verify_id_token
from token_broker.oauth.signatures import Keys, TrustedKey
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.oauth.records import OauthFlow
from token_broker.providers.oauth.server import Server
from token_broker.wire import jsontext

_BACKDATED = 300  # Microsoft dates `iat` five minutes back. A nonce shows all the same that the token is this flow's.
_BOOLEANS = ("email_verified", "phone_number_verified", "is_private_email")
_NAME_PARTS = {"firstName": "unverified_given_name", "lastName": "unverified_family_name"}


def verified(server: Server, progress: Progress[OauthFlow], reply: TokenReply, answer: Answer) -> Identity:
    settings, runtime, nonce = server.settings, server.runtime, progress.secrets.nonce
    if reply.id_token is None:
        raise untrusted("the token reply", "has no ID token")
    keys, token = server.provider_keys(), reply.id_token.reveal()
    signed = encrypted.signed_part(server, token, settings.decryption_keys, settings.encryption_algorithms)
    unverified = unverified_claims(signed)
    issuer, tenant = _issuer_for(server, unverified), str(unverified.get("tid"))
    began, max_age = progress.row.data.created_at, settings.max_authentication_age_seconds
    expected = Expected(
        issuer=issuer,
        client_id=settings.client_id,
        required=("iss", "aud", "exp", "iat", *settings.required_claims, *(() if max_age is None else ("auth_time",))),
        algorithms=settings.signing_algorithms,
        access_token=reply.access_token,
        issued_after=began - _BACKDATED if nonce else began,
        now=runtime.now(),
        leeway=runtime.options.clock_leeway_seconds,
        nonce=nonce,
        authenticated_after=None if max_age is None else began - max_age,
        acr=settings.required_acr,
    )
    claims = verify_id_token(signed, _of_tenant(keys, issuer, tenant) if settings.tenants else keys, expected).claims
    if settings.tenants and not {"*", claims.get("tid") and str(claims["tid"]).lower()} & set(settings.tenants):
        raise untrusted("the ID token", f"has a `tid` that {server.label}.tenants does not list")
    name = _unverified_name(answer.others.get(settings.name_parameter or "", ""))
    return Identity(name | {claim: _typed(claim, value) for claim, value in claims.items()})


def _issuer_for(server: Server, unverified: dict[str, Any]) -> str:
    """A token only chooses among the issuers that the configuration allows. Its signature then covers that choice."""
    endpoints = server.endpoints()
    if unverified.get("iss") in server.settings.issuer_aliases:
        return str(unverified["iss"])
    issuer = (endpoints.issuer or "").replace(ANY_TENANT, str(unverified.get("tid", "")))
    if not endpoints.is_issuer(issuer):
        raise untrusted("the ID token", "has no `tid` that names a tenant")
    return issuer


def _of_tenant(keys: Keys, issuer: str, tenant: str) -> Keys:
    """Entra's set holds keys that may sign for one tenant alone."""

    def look_up(kid: str | None) -> Iterator[TrustedKey]:
        return (key for key in keys(kid) if (key.issuer or issuer).replace(ANY_TENANT, tenant) == issuer)

    return look_up


def _typed(claim: str, value: object) -> object:
    """Apple and Cognito write booleans as text, and an app would take "false" for true."""
    return value == "true" if claim in _BOOLEANS and value in ("true", "false") else value


def _unverified_name(posted: str) -> dict[str, object]:
    """Apple posts the name once, through the browser and unsigned. So it never gets a standard claim's name."""
    name = jsontext.object_or_empty(posted.encode()).get("name")
    parts = name if isinstance(name, dict) else {}
    return {claim: parts[part] for part, claim in _NAME_PARTS.items() if isinstance(parts.get(part), str)}
