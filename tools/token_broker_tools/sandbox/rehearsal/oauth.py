"""A standard provider."""

from collections.abc import Iterator

from token_broker.oauth import discovery
from token_broker.providers.oauth.settings import Settings
from token_broker_tools.sandbox.rehearsal.journeys import Call, Flow, Journey, Step, example_of, pattern_of
from token_broker_tools.sandbox.rehearsal.parts import Part, Role, names, returning
from token_broker_tools.simulators.dialects.openid import DialectProvider, OpenIdClient, Rules, SignedSecret
from token_broker_tools.simulators.openid import Client

SIMULATED = names(
    "client_id client_auth encode_basic signed_secret secret_key_id team_id signing_algorithm certificate_header "
    "allow client_allow",
    Rules,
)
BROKERS_OWN = names(
    "require_iss authorization_details_types decoupled_apps withheld_claims grant_lifetime_days hand_out "
    "keep_alive_days payment_types"
)


def for_the_browser(settings: Settings) -> tuple[str, ...]:
    """Metadata may name a plain page only on its own origin."""
    return "issuer", "metadata_endpoint", "authorize_endpoint"


def cast(role: Role[Settings]) -> Part:
    settings, made_up = role.settings, role.made_up
    encryption_key = next(iter(made_up.rsa_keys(role.kind, settings.decryption_keys)), None)
    client = Client(settings.client_id, role.redirect_uri, "", encryption_key=encryption_key)
    provider = DialectProvider(*role.place, client, made_up.provider_key("provider_keys"))
    provider.speak(role.rules(Rules), _client(role), _places(settings), _metadata_url(settings))
    if settings.provider_keys:  # a pinned key is an RSA key
        client.id_token_algorithm = next((each for each in settings.signing_algorithms if each != "ES256"), "ES256")
    for rule in (*settings.allow, *(settings.client_allow or ())):
        provider.offer(example_of(rule)[0], settings.api or "", pattern_of(rule))
    return Part(provider, list(_journeys(role, provider)))


def _client(role: Role[Settings]) -> OpenIdClient:
    settings, made_up = role.settings, role.made_up
    client = OpenIdClient(
        settings.client_id,
        role.redirect_uri,
        settings.client_auth,
        role.secret(settings.client_secret),
        settings.encode_basic,
        keys=made_up.public_keys(role.kind, settings.signing_keys),
        algorithm=settings.signing_algorithm,
        tls_certificate=made_up.tls_certificate(role.kind, settings.tls_certificate, settings.tls_password),
        certificate_header=settings.certificate_header,
    )
    if settings.signing_certificate:
        client.certificate = made_up.certificate(role.kind, settings.signing_keys)
    if settings.secret_key:
        key = made_up.public_keys(role.kind, (settings.secret_key,))[0]
        client.signed_secret = SignedSecret(
            key, settings.secret_key_id or "", settings.team_id or "", settings.issuer or ""
        )
    return client


def _places(settings: Settings) -> dict[str, str]:
    given = {
        "/authorize": settings.authorize_endpoint,
        "/token": settings.token_endpoint,
        "/revoke": settings.revocation_endpoint,
        "/userinfo": settings.userinfo_endpoint,
        "/jwks": settings.jwks_endpoint,
        "/par": settings.par_endpoint,
        "/backchannel": settings.backchannel_endpoint,
    }
    return {path: url for path, url in given.items() if url}


def _metadata_url(settings: Settings) -> str | None:
    """The site turns RFC 8414's form, which has the issuer's path last, into this one."""
    suffix = discovery.OPENID_SUFFIX if settings.protocol == "oidc" else discovery.OAUTH_SUFFIX
    usual = (settings.issuer or "").removesuffix("/") + suffix
    return (settings.metadata_endpoint or usual) if settings.discovers else None


def _journeys(role: Role[Settings], provider: DialectProvider) -> Iterator[Journey]:
    settings, flows = role.settings, f"{role.path}/flows"
    has_userinfo = settings.userinfo_endpoint or settings.discovers
    rules = (*settings.allow, *(["GET /userinfo"] if has_userinfo else []))
    read = _first_read(f"{role.path}/connections/{{connection}}/api", rules)
    for name, start in returning(role.apps):
        yield Journey("Log in", name, [Flow(flows, start), *read])
    client_rules = settings.allow if settings.client_allow is None and settings.client_scopes else settings.client_allow
    as_the_client = _first_read(f"{role.path}/client/api", client_rules or ())
    has_a_backchannel = settings.protocol == "oidc" and settings.backchannel_endpoint
    hinted = {"decoupled": True, "login_hint": provider.user["email"]}
    for name, app in role.apps.items():
        if name in settings.decoupled_apps or (app.trusted and has_a_backchannel):
            yield Journey(
                "Log in on another device", name, [Flow(flows, hinted, f"{provider.browser_url}/prompt"), *read]
            )
        if app.trusted and as_the_client:
            yield Journey("Call as the client", name, as_the_client)


def _first_read(base: str, rules: tuple[str, ...]) -> list[Step]:
    reads: list[Step] = [Call("GET", base + example_of(rule)[1]) for rule in rules if rule.startswith("GET ")]
    return reads[:1]
