"""What an identity service publishes, for `doctor --providers`."""

from token_broker.oauth import provider_keys
from token_broker.providers.checkout.service import IdentityService
from token_broker.runtime.process import Runtime


def fetch(runtime: Runtime, label: str) -> list[str]:
    service = IdentityService(runtime, label)
    url, entity_keys = service.settings.signed_jwks_endpoint, service.settings.provider_entity_keys
    if not entity_keys:
        return []
    list(provider_keys.from_signed_jwks(service, url, entity_keys, service.settings.expected_issuer)(None))
    return ["signed JWKS"]
