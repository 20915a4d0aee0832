"""Exchanges for the presets that have no published stubs, written from the facts in each one's source."""

from tests.providers.psd2.replay import exchange

BANK = "https://bank.invalid"
APP, USER = "authorization: Bearer application", "authorization: Bearer user"
CODE = ("grant_type=authorization_code", "code=", "redirect_uri=")
PKCE, SECRET = (*CODE, "client_id=", "code_verifier="), (*CODE, "client_id=", "client_secret=")
SIGNED = ("digest", "date", 'signature: keyId="SN=B88F9D5B2FABC76C,CA=CN=foo,.*')
ING = (
    "digest",
    "date",
    r'signature: keyId="named-by-ing",algorithm="rsa-sha256",headers="\(request-target\) date digest".*',
)


def token(path, fields, headers=(), *, refresh=True, **more):
    body = {"access_token": "user", "expires_in": 900} | more
    if not refresh:
        return [exchange("token", f"POST {path}", body, headers, fields)]
    return [
        exchange("token", f"POST {path}", body | {"refresh_token": "r"}, headers, fields),
        exchange("refresh", f"POST {path}", body, headers, ("grant_type=refresh_token", "refresh_token=")),
    ]


def application(path, fields=(), headers=(), **more):
    body = {"access_token": "application", "expires_in": 86400, **more}
    return exchange("application token", f"POST {path}", body, headers, ("grant_type=client_credentials", *fields))


def consent(path, headers, **links):
    body = {"consentId": "c1", "consentStatus": "received", "_links": {n: {"href": h} for n, h in links.items()}}
    return exchange("create consent", f"POST {path}", body, ("x-request-id", "psu-ip-address", *headers), status=201)


def accounts(base, headers, query="", transactions=None):
    page = f"GET {transactions or base}/accounts/1/transactions{query}"
    return [
        exchange("accounts", f"GET {base}/accounts{query}", {"accounts": [{"resourceId": "1"}]}, headers),
        exchange("transactions, only page", page, {"transactions": {"booked": []}}, headers),
    ]


def metadata(path, token_path):
    document = {"issuer": BANK, "authorization_endpoint": f"{BANK}/page", "token_endpoint": BANK + token_path}
    return exchange("metadata", f"GET {path}", document)


_COMDIRECT = "/berlingroup/.well-known/openid-configuration?authorizationId=a"
_RFC_8414 = "/.well-known/oauth-authorization-server"
_SWEDBANK = "?bic=SANDSESS&app-id=the-client"
_SUB = "e30.eyJzdWIiOiJtYXgifQ.x"  # its `sub` is max

SCRIPTS = {
    "comdirect": [
        consent("/berlingroup/v1/consents", ["tpp-redirect-uri"], scaOAuth=BANK + _COMDIRECT),
        metadata(_COMDIRECT, "/berlingroup/v1/token"),
        *token("/berlingroup/v1/token", PKCE, scope="AIS:c1"),
        *accounts("/berlingroup/v1", [USER, "consent-id: c1"]),
    ],
    "santander": [
        application("/v1/oauth_matls/token"),
        consent("/v1/consents", [APP], scaOAuth=_RFC_8414),
        metadata(_RFC_8414, "/v1/oauth_matls/token"),
        *token("/v1/oauth_matls/token", PKCE, refresh=False, scope="payments.write accounts.read"),
        *accounts("/v1", [USER, "consent-id: c1"]),
    ],
    "wso2": [
        application("/oauth2/token", ["scope=accounts", "client_id="]),
        consent("/v1/consents", [APP, "psu-id: anna", *SIGNED]),
        *token("/oauth2/token", PKCE, scope="ais:c1"),
        exchange("consent", "GET /v1/consents/c1", {"consentStatus": "valid"}, [APP, *SIGNED]),
        *accounts("/v1", [USER, "consent-id: c1", *SIGNED]),
    ],
    "dnb": [
        consent("/v1/consents", ["psu-id: anna", "tpp-redirect-uri"], scaRedirect=f"{BANK}/page"),
        *accounts("/v1", ["consent-id: c1"]),
    ],
    "swedbank": [
        *token("/psd2/token", SECRET),
        consent(f"/sandbox/v4/consents{_SWEDBANK}", [USER, "date", "tpp-nok-redirect-uri"], scaRedirect=f"{BANK}/page"),
        *accounts("/sandbox/v4", [USER, "date", "consent-id: c1"], _SWEDBANK),
    ],
    "sparda": [
        *token("/oauth2/token", PKCE, access_token=_SUB),
        consent("/v1/consents", [f"authorization: Bearer {_SUB}", "psu-id: max"], scaRedirect=f"{BANK}/page"),
        *accounts("/v1", [f"authorization: Bearer {_SUB}", "consent-id: c1"]),
    ],
    "n26": [
        exchange(
            "login page",
            "GET /oauth2/authorize?response_type=CODE&scope=DEDICATED_AISP",
            None,
            status=302,
            reply_headers={"Location": f"{BANK}/open-banking?requestId=1"},
        ),
        *token("/oauth2/token?role=DEDICATED_AISP", PKCE),
        consent("/v1/berlin-group/v1/consents", [USER], status="/v1/berlin-group/v1/consents/c1/status"),
        *accounts("/v1/berlin-group/v1", [USER, "consent-id: c1"]),
    ],
    "ing": [
        application(
            "/oauth2/token",
            headers=['authorization: Signature keyId="SN=B88F9D5B2FABC76C",.*', "tpp-signature-certificate", "date"],
            client_id="named-by-ing",
        ),
        exchange(
            "login page",
            "GET /oauth2/authorization-server-url?country_code=NL",
            {"location": f"{BANK}/page"},
            [APP, *ING],
        ),
        *token("/oauth2/token", CODE, [APP, *ING]),
        *accounts("/v3", [USER, *ING], transactions="/v2"),
    ],
    "seb": [*token("/mga/sps/oauth/oauth20/token", SECRET), *accounts("/ais/v7/identified2", [USER])],
}
ARGENTA_METADATA = metadata(f"/psd2/v1/berlingroup-auth{_RFC_8414}", "/psd2/v1/berlingroup-auth/token")
