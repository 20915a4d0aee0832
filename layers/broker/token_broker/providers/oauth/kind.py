"""The `oauth` kind: any standard provider."""

from token_broker.core.kinds import Kind
from token_broker.providers.oauth import metadata
from token_broker.providers.oauth.parameters import OauthFlowRequest
from token_broker.providers.oauth.settings import Settings

KIND = Kind(
    declared_in=__file__,
    settings=Settings,
    start=OauthFlowRequest,
    default_preset="oidc",
    fetch_metadata=metadata.fetch,
)
