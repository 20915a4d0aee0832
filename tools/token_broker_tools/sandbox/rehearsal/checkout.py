"""An identity broker."""

from token_broker.providers.checkout.settings import Settings
from token_broker_tools.sandbox.rehearsal.journeys import Call, Flow, Journey
from token_broker_tools.sandbox.rehearsal.parts import Part, Role, names, returning
from token_broker_tools.simulators.dialects.client import Registered
from token_broker_tools.simulators.dialects.identity import DialectBroker, Rules

SIMULATED = names("client_id client_auth issuer", Rules)
BROKERS_OWN = names(
    "max_authentication_age_seconds check_profile_subject purposes withheld_claims organization_name keep_alive_days"
)


def for_the_browser(settings: Settings) -> tuple[str, ...]:
    return ("authorize_endpoint",)


def cast(role: Role[Settings]) -> Part:
    settings, made_up = role.settings, role.made_up
    client = Registered(
        settings.client_id,
        role.redirect_uri,
        settings.client_auth,
        role.secret(settings.client_secret),
        keys=made_up.public_keys(role.kind, settings.signing_keys),
    )
    keys = made_up.provider_key("provider_keys"), made_up.rsa_keys(role.kind, settings.decryption_keys)[0]
    broker = DialectBroker(*role.place, client.id, client.redirect_uri, *keys)
    broker.issuer = settings.expected_issuer
    broker.register(made_up.provider_key("provider_entity_keys"), [])
    broker.speak(role.rules(Rules), client)
    broker.move(
        {
            "/oauth/authorize": settings.authorize_endpoint,
            "/oauth/token": settings.token_endpoint,
            "/oauth/profile": settings.profile_endpoint,
            "/api/embedded-ui": settings.wall_endpoint,
            "/jwks/broker-signed": settings.signed_jwks_endpoint,
        }
    )
    profile = Call("GET", f"{role.path}/connections/{{connection}}/api/oauth/profile")
    journeys = [
        Journey("Identify", name, [Flow(f"{role.path}/flows", start), profile]) for name, start in returning(role.apps)
    ]
    return Part(broker, journeys)
