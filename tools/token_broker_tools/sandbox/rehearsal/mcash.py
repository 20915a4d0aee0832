"""mCASH or Settle."""

from collections.abc import Iterator

from token_broker.providers.mcash.settings import USERINFO, Settings
from token_broker_tools.demo import samples
from token_broker_tools.sandbox.rehearsal.journeys import Call, Flow, Journey, Step, allows
from token_broker_tools.sandbox.rehearsal.parts import Part, Role, bits_for, names, returning, unserved
from token_broker_tools.simulators.dialects.mcash import DialectMcash, Rules
from token_broker_tools.simulators.mcash import Account

SIMULATED = names("merchant_id user_id integrator_id callback_key_bits permission_form allow", Rules)
BROKERS_OWN = names(
    "callback_max_age_seconds callback_retention_days permission_apps poll_interval_seconds withheld_claims "
    "keep_alive_days"
)


def for_the_browser(settings: Settings) -> tuple[str, ...]:
    return ("authorize_endpoint",)


def cast(role: Role[Settings]) -> Part:
    settings, made_up = role.settings, role.made_up
    account = Account(
        made_up.rsa_keys(role.kind, settings.signing_keys),
        settings.merchant_id,
        settings.user_id or "",
        settings.integrator_id or "",
        set(filter(None, [role.secret(settings.secret)])),
        role.secret(settings.testbed_token),
    )
    keys = [made_up.provider_key(key, bits_for(settings, key)) for key in ("id_token_keys", "provider_keys")]
    is_settle, api = settings.permission_form == "settle", settings.api_url or settings.base_url
    mcash = DialectMcash(*role.place, role.redirect_uri, keys[0], keys[1], account, is_settle, role.site.post)
    mcash.client_secrets.update(filter(None, [role.secret(settings.client_secret)]))
    mcash.speak(role.rules(Rules))
    mcash.move(
        {
            "/merchant/v1": settings.merchant_endpoint,
            "/oauth2/auth": settings.authorize_endpoint,
            "/oauth2/token": settings.token_endpoint,
            "/oauth2/v1": f"{api}/oauth2/v1",
        }
    )
    gaps = unserved(mcash, settings.allow, lambda path: api + path)
    if is_settle and settings.legal_terms_url is None:
        gaps["legal_terms_url"] = "is missing, so the broker refuses each permission request"
    return Part(mcash, list(_journeys(role)), gaps)


def _journeys(role: Role[Settings]) -> Iterator[Journey]:
    settings, connection = role.settings, f"{role.path}/connections/{{connection}}"
    scopes = [scope for scope in ("openid", "profile") if scope in settings.scopes]
    may_read = "openid" in scopes and allows(settings.allow, "GET", USERINFO)
    read: list[Step] = [Call("GET", f"{connection}/api{USERINFO}")] if may_read else []
    for name, start in returning(role.apps) if settings.client_id else ():
        yield Journey("Log in", name, [Flow(f"{role.path}/flows", {**start, "scopes": scopes}), *read])
    asked = {"customer": samples.MCASH_CUSTOMER, "scopes": scopes}
    permission = Flow(
        f"{role.path}/permission-requests", asked, f"{role.site.browser_url(role.label)}/consent/{{resource_id}}"
    )
    order = samples.SETTLE_PAYMENT if settings.permission_form == "settle" else samples.MCASH_PAYMENT
    pay = Call("POST", f"{connection}/payment-requests", order | {"pos_tid": "{unique}"})
    outcome = Call("GET", f"{role.path}/merchant/payment_request/{{id}}/outcome/")
    for name, app in role.apps.items():
        if app.trusted:
            yield Journey("Ask for a permission and a payment", name, [permission, pay, outcome])
        elif name in settings.permission_apps:
            yield Journey("Ask for a permission", name, [permission, *read])
