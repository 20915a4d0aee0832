"""What the types cannot say: examples, and the parameters that actions read for themselves."""

from typing import Any

from token_broker_tools.demo import samples

_RETURN = {"return_uri": "com.example.app:/return"}
_ID = "5f0c3b1e9a7d4c2b8e6f1a3d5c7b9e01"
_TIME = "2030-01-01T12:00:00Z"
_CONNECTION = {
    "id": _ID,
    "provider": "psd2.magnet",
    "status": "active",
    "scope": "AIS:1234",
    "created_at": _TIME,
    "expires_at": _TIME,
}

SCHEMA_EXAMPLES: dict[str, list[dict[str, Any]]] = {
    "Psd2FlowRequest": [
        {**_RETURN, "service": "AIS", "resource": samples.CONSENT},
        {**_RETURN, "service": "PIS", "resource_id": "1234"},
    ],
    "CheckoutFlowRequest": [{**_RETURN, "language": "fi", "idp": "fi-test-a"}],
    "McashFlowRequest": [{**_RETURN, "scopes": ["openid", "email"]}],
    "OauthFlowRequest": [{**_RETURN, "scopes": ["openid", "email"]}],
    "CompleteRequest": [{"ticket": "the-ticket-from-the-link"}],
    "ImportRequest": [{"refresh_token": "example", "scope": "openid offline_access"}],
    "Psd2ImportRequest": [{"refresh_token": "example", "resource_id": "1234"}],
    "DeviceRequest": [{"jkt": "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I", "name": "Work phone"}],
    "TokenRequest": [{"profile": "transfer", "uses": 2}],
    "AssertionRequest": [{"profile": "transfer"}],
    "PermissionRequest": [{"customer": samples.MCASH_CUSTOMER, "scopes": ["openid", "phone"]}],
    "FurtherPermissionRequest": [{"scopes": ["shipping_address"], "pos_tid": "order-1"}],
    "FlowView": [
        {"id": _ID, "status": "pending", "expires_at": _TIME, "authorize_url": "https://bank.example/authorize"},
        {"id": _ID, "status": "completed", "expires_at": _TIME, "connection": _CONNECTION},
    ],
    "ConnectionView": [_CONNECTION],
    "ConnectionPage": [{"connections": [_CONNECTION], "next": None}],
    "Token": [{"access_token": "example", "token_type": "Bearer", "expires_in": 1000, "uses": 2}],
    "Assertion": [{"assertion": "header.claims.signature", "expires_in": 60}],
    "Problem": [
        {
            "type": "urn:token-broker:flow_expired",
            "title": "Flow expired",
            "status": 410,
            "code": "flow_expired",
            "detail": "the flow has expired; start a new one",
            "retryable": False,
            "request_id": "8e6f1a3d5c7b9e01",
        }
    ],
}


def parameter(name: str, where: str, description: str, **schema: Any) -> dict[str, Any]:
    return {"name": name, "in": where, "description": description, "schema": {"type": "string", **schema}}


SUBJECT = parameter(
    "Broker-Subject",
    "header",
    "Trusted apps only: the `sub` of the user to act for.",
    minLength=1,
    maxLength=255,
    pattern="^[!-~]([ -~]*[!-~])?$",
)
PROOF = parameter("DPoP", "header", "The device's proof, for an app with `device_binding`.")
IDEMPOTENCY = parameter("Idempotency-Key", "header", "Makes a repeat of this request safe.", pattern="^[!-~]{1,255}$")
_PRESENCE = [
    parameter("Broker-User-Present", "header", "`false` for work in the background.", enum=["true", "false"]),
    parameter(
        "PSU-IP-Address",
        "header",
        "Trusted apps only: the address of a user who is present.",
        anyOf=[{"format": "ipv4"}, {"format": "ipv6"}],
    ),
]

PARAMETERS: dict[str, list[dict[str, Any]]] = {
    "start_psd2_flow": [IDEMPOTENCY, *_PRESENCE],
    "start_oauth_flow": [IDEMPOTENCY],
    "call_bank": _PRESENCE,
    "read_wall": [parameter("lang", "query", "Finnish by default.", enum=["fi", "sv", "en"])],
    "erase": [parameter("provider", "query", "Disconnects this provider's connections, and erases nothing else.")],
    "list_connections": [
        parameter("provider", "query", "Only this provider's, such as `psd2.magnet`."),
        parameter("limit", "query", "50 by default.", type="integer", minimum=1, maximum=100),
        parameter("cursor", "query", "The `next` of the page before.", pattern="^[0-9a-f]{32}$"),
    ],
    "return_to_app": [parameter(name, "query", "From the provider.") for name in ("state", "code", "error", "iss")],
}

_TEXT = {"schema": {"type": "string"}}
_PAGE = {"text/html": _TEXT}
RAW_REPLIES: dict[str, dict[str, Any]] = {
    "read_signed_jwks": {"200": {"description": "A signed JWT.", "content": {"application/jwk-set+jwt": _TEXT}}},
    "read_entity_statement": {
        "200": {"description": "A signed JWT.", "content": {"application/entity-statement+jwt": _TEXT}}
    },
    "return_to_app": {
        "200": {"description": "A page with a button that opens the app.", "content": _PAGE},
        "303": {"description": "To the app's return URI.", "headers": {"Location": _TEXT}},
        "4XX": {"description": "A plain page, and no redirect.", "content": _PAGE},
        "5XX": {"description": "A plain page that can be reloaded.", "content": _PAGE},
    },
}
RAW_REPLIES["receive_webhook"] = RAW_REPLIES["receive_webhook_by_get"] = {
    "200": {"description": "It is stored, now or from before.", "content": {"text/plain": _TEXT}}
}
RAW_REPLIES["return_by_form"] = RAW_REPLIES["return_to_app"]
