"""One bank's dialect. A name that broker.toml also has means the same as there."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Addresses:
    authorize_endpoint: str
    token_endpoint: str
    revocation_endpoint: str | None
    metadata_endpoint: str
    issuer: str | None
    operations: dict[str, str]  # the URL that stands for the Berlin Group's /v1, for each operation


@dataclass(frozen=True)
class Service:
    approach: str
    scope: str  # with {id} where it names the resource
    login_scope: str  # where there is no resource yet
    id_parameter: str | None

    @property
    def names_its_resource(self) -> bool:
        return "{id}" in self.scope or self.id_parameter is not None


@dataclass(frozen=True)
class Rules:
    pre_step: str
    application_scope: str | None
    explicit_start: bool
    always_decoupled: bool
    plain_redirect: bool
    send_failure_uri: bool
    always_confirm: bool
    confirmation_parameter: str
    state_in_link: bool

    client_auth: str
    authorize_by: str
    use_metadata: bool
    response_type: str
    parameter_names: dict[str, str]
    extra_parameters: dict[str, str]
    pkce: bool
    challenge_method: str
    challenge_encoding: str
    verifier_length: int
    grant_type: str
    token_request: str
    scope_in_exchange: bool
    refresh: bool
    redirect_uri_in_refresh: bool
    revocation_bearer: bool
    cancel_errors: tuple[str, ...]

    api_query: dict[str, str]
    extra_headers: dict[str, str]
    client_id_headers: tuple[str, ...]
    request_id_headers: tuple[str, ...]
    token_header: str
    user_token_for_resources: bool
    send_date: bool
    psu_id_type: str | None
    psu_id_from_token: bool

    signature_algorithm: str
    signature_algorithm_name: str | None
    digest: str
    signed_headers: tuple[str, ...]
    key_id: str
    certificate_format: str
