"""The configuration as the build leaves it: checked, with presets applied and key files read in.

The annotations below tell the build how to treat a value; see token_broker_tools.configuration.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, TypeVar, cast

import msgspec
from msgspec import Meta, Struct

from token_broker.core.errors import BrokerError, Code

BaseUrl = Annotated[str, Meta(extra={"form": "base_url"})]
Endpoint = Annotated[str, Meta(extra={"form": "endpoint"})]
EndpointPrefix = Annotated[str, Meta(extra={"form": "endpoint", "prefix": "a path is added to it"})]
ReturnUri = Annotated[str, Meta(extra={"form": "return_uri"})]
AppName = Annotated[str, Meta(extra={"form": "app"})]
PublicKeyFile = Annotated[str, Meta(extra={"form": "public_key"})]
CertificateFile = Annotated[str, Meta(extra={"form": "certificates"})]
SigningKey = Annotated[str, Meta(extra={"form": "reference", "use": "sign"})]
DecryptionKey = Annotated[str, Meta(extra={"form": "reference", "use": "decrypt"})]
SecretText = Annotated[str, Meta(extra={"form": "reference", "use": "secret"})]
TlsIdentity = Annotated[str, Meta(extra={"form": "reference", "use": "tls"})]
HeaderText = Annotated[str, Meta(pattern=r"^[!-~]([ -~]*[!-~])?\Z", description="printable ASCII")]
Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}\Z", description="letters, digits, - and _")]
HeaderName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9-]+\Z", description="letters, digits and hyphens")]
SigningAlgorithms = Annotated[tuple[Literal["RS256", "PS256"], ...], Meta(min_length=1)]
METHOD = "(GET|HEAD|POST|PUT|PATCH|DELETE)"
SEGMENT = r"[A-Za-z0-9_~=@+-][A-Za-z0-9_~=@+.,:-]*"
PATH_PATTERN = rf"(/({SEGMENT}|\{{\w+\}}))+/?"
Rule = Annotated[str, Meta(pattern=rf"^{METHOD} {PATH_PATTERN}\Z", description='like "GET /v1/accounts/{id}"')]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    def mistakes(self) -> Iterator[tuple[str, str]]:
        """Each key whose value does not fit the others, with the cause and the cure."""
        return iter(())


class Options(Section, frozen=True, kw_only=True):
    flow_lifetime_seconds: Annotated[int, Meta(ge=1, le=3600)] = 600
    identity_lifetime_seconds: Annotated[int, Meta(ge=1, le=86400)] = 600
    clock_leeway_seconds: Annotated[int, Meta(ge=0, le=600)] = 60
    flows_per_minute: Annotated[int, Meta(ge=1)] = 60
    mints_per_minute: Annotated[int, Meta(ge=1)] = 60
    trusted_per_minute: Annotated[int, Meta(ge=1)] = 6000
    provider_timeout_seconds: Annotated[float, Meta(gt=0, le=20)] = 10
    key_cache_seconds: Annotated[int, Meta(ge=0, le=300)] = 300


class App(Section, frozen=True, kw_only=True):
    client_ids: Annotated[tuple[HeaderText, ...], Meta(min_length=1)]
    allow: tuple[str, ...]
    return_uris: tuple[ReturnUri, ...] = ()
    trusted: bool = False


class ProviderSettings(Section, frozen=True, kw_only=True):
    base_url: BaseUrl
    ca_bundle: CertificateFile | None = None

    def smallest_public_key(self, key: str) -> int:
        """The fewest bits that the public keys under `key` may have."""
        return 2048


S = TypeVar("S", bound=ProviderSettings)


class Config(Struct, dict=True):
    options: Options
    apps: dict[str, App]
    clients: dict[str, str]  # client id to app name
    providers: dict[str, msgspec.Raw]  # "kind.name"; a function decodes only those that it is asked for

    def __post_init__(self) -> None:
        self._decoded: dict[str, ProviderSettings] = {}

    def require(self, label: str) -> None:
        if label not in self.providers:
            raise BrokerError(Code.unknown_provider, "no such provider; use a name from broker.toml")

    def settings(self, label: str, shape: type[S]) -> S:
        if label not in self._decoded:
            self.require(label)
            self._decoded[label] = msgspec.json.decode(self.providers[label], type=shape)
        return cast(S, self._decoded[label])
