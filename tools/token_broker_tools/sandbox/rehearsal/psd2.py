"""A bank."""

from collections.abc import Iterator
from typing import Any, get_args

from token_broker.oauth.discovery import OAUTH_SUFFIX
from token_broker.providers.psd2.addresses import url_for
from token_broker.providers.psd2.settings import Service as ServiceName
from token_broker.providers.psd2.settings import Settings
from token_broker_tools.demo import samples
from token_broker_tools.sandbox.rehearsal.journeys import Call, Flow, Journey, Step, allows
from token_broker_tools.sandbox.rehearsal.parts import Part, Role, names, unserved
from token_broker_tools.simulators.dialects.bank.api import DialectBank
from token_broker_tools.simulators.dialects.bank.oauth import USER
from token_broker_tools.simulators.dialects.bank.rules import Addresses, Rules, Service
from token_broker_tools.simulators.dialects.bank.sender import Sender
from token_broker_tools.simulators.dialects.client import Registered

SIMULATED = names(
    "approach payment_approach client_id encode_basic id_in_body issuer id_placement scope_template id_parameters "
    "api_path allow unbound_redirect",
    Rules,
)
BROKERS_OWN = names("decoupled_apps accept_unbound_redirect grant_lifetime_days signature_required keep_alive_days")

# For each service: the journey's title, what is asked for, and what is read afterwards.
_ORDERS = {
    "AIS": ("Connect accounts", samples.CONSENT, "/v1/accounts"),
    "PIS": ("Pay", samples.PAYMENT, "/v1/payments/sepa-credit-transfers/{resource_id}/status"),
}


def for_the_browser(settings: Settings) -> tuple[str, ...]:
    """The broker hands out a plain link only if some configured URL is plain, so the metadata's always is."""
    is_called = settings.authorize_by in ("redirect", "lookup")
    return ("metadata_endpoint", *(() if is_called else ("authorize_endpoint",)))


def cast(role: Role[Settings]) -> Part:
    settings = role.settings
    services = {name: _service(settings, name) for name in get_args(ServiceName)}
    bank = DialectBank(*role.place, _sender(role), _addresses(settings), services)
    rules = [rule for each in settings.allow.values() for rule in each]
    gaps = unserved(bank, rules, lambda path: url_for(settings, path))
    if settings.unbound_redirect and not settings.accept_unbound_redirect:
        gaps["unbound_redirect"] = "the broker refuses each flow until accept_unbound_redirect is set; see docs/psd2.md"
    unnamed = [name for name in _ORDERS if services[name].approach == "oauth" and not services[name].names_its_resource]
    if unnamed:
        key = "id_parameters" if settings.id_placement == "parameter" else "scope_template"
        gaps[key] = f"nothing tells the bank which resource is to be approved for {' and '.join(unnamed)}"
    return Part(bank, list(_journeys(role, [name for name in _ORDERS if name not in unnamed])), gaps)


def _service(settings: Settings, name: ServiceName) -> Service:
    parameter = settings.id_parameters.get(name) if settings.id_placement == "parameter" else None
    return Service(
        settings.approach_for(name), settings.scope_for(name, "{id}"), settings.scope_for(name, None), parameter
    )


def _sender(role: Role[Settings]) -> Sender:
    settings, made_up = role.settings, role.made_up
    client = Registered(
        settings.client_id,
        role.redirect_uri,
        settings.client_auth,
        role.secret(settings.client_secret),
        settings.encode_basic,
        settings.id_in_body,
        made_up.public_keys(role.kind, settings.signing_keys),
        tls_certificate=made_up.tls_certificate(role.kind, settings.tls_certificate, settings.tls_password),
    )
    headers = {name: made_up.text(role.kind, reference) for name, reference in settings.secret_headers.items()}
    seal = made_up.certificate(role.kind, settings.signing_keys) if settings.signing_certificate else None
    return Sender(role.rules(Rules), client, headers, seal, f"/{role.label}")


def _addresses(settings: Settings) -> Addresses:
    paths, usual = settings.paths, settings.api + settings.api_path
    operations = {name: paths.get(name, usual) for name in ("consents", "accounts", "payments", "baskets")}
    operations["transactions"] = paths.get("transactions", operations["accounts"])
    operations["payment_status"] = paths.get("payment_status", operations["payments"])
    implied = settings.metadata_endpoint.replace(OAUTH_SUFFIX, "") if settings.use_metadata else None
    return Addresses(
        settings.authorize_endpoint,
        settings.token_endpoint,
        settings.revocation_endpoint,
        settings.metadata_endpoint,
        settings.issuer or implied,
        operations,
    )


def _journeys(role: Role[Settings], services: list[str]) -> Iterator[Journey]:
    settings, api = role.settings, f"{role.path}/connections/{{connection}}/api"

    def steps(service: str, start: dict[str, Any]) -> list[Step]:
        _, resource, read = _ORDERS[service]
        own = {} if settings.approach_for(service) == "token" else {"resource": resource}
        prompt = f"{role.site.browser_url(role.label)}/consent/{{resource_id}}"
        flow = Flow(f"{role.path}/flows", {"service": service, **start, **own}, prompt)
        return [flow, *([Call("GET", api + read)] if allows(settings.rules_for(service), "GET", read) else [])]

    for name, app in role.apps.items():
        starts: dict[str, dict[str, Any]] = {}
        has_a_login = settings.pre_step == "user"
        if app.return_uris and (has_a_login or not settings.always_decoupled):
            starts[""] = {"return_uri": app.return_uris[0]}
        if not has_a_login and (app.trusted or name in settings.decoupled_apps):
            starts[" in the bank's app"] = {"decoupled": True, "psu_id": USER}
        for where, start in starts.items():
            for service in services:
                if "decoupled" not in start or settings.approach_for(service) == "links":
                    yield Journey(_ORDERS[service][0] + where, name, steps(service, start))
