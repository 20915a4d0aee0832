"""What the provider knows: its client, its keys, its one user and the grants that it has made."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey

from token_broker_tools.simulators import jose, pki
from token_broker_tools.simulators.base import Simulator, World
from token_broker_tools.web import Request, Response

Method = Literal["client_secret_basic", "client_secret_post", "private_key_jwt", "tls_client_auth", "none"]

USER_SCOPES = frozenset({"openid", "profile", "email", "offline_access", "notes"})
CLIENT_SCOPES = frozenset({"reports", "audit"})
_CLAIMS_OF_SCOPE = {"profile": ("name", "given_name", "family_name", "birthdate"), "email": ("email", "email_verified")}


@dataclass
class Client:
    """What an operator registers. The provider takes the client's one `method`, and no other."""

    id: str
    redirect_uri: str
    secret: str
    method: Method = "client_secret_basic"
    keys: list[jose.PublicKey] = field(default_factory=list)  # those that may sign its assertions
    id_token_algorithm: str = "RS256"
    encryption_key: RSAPublicKey | None = None  # with one, its ID tokens are encrypted
    encryption: dict[str, str] = field(default_factory=lambda: {"alg": "RSA-OAEP-256", "enc": "A256GCM"})
    userinfo: Literal["json", "signed", "encrypted"] = "json"
    audience: str | None = None  # of its assertions: `token_endpoint` or `url`, where it is not the issuer
    par: bool = False  # it must push its requests
    dpop: bool = False  # it must bind its tokens, with the server's nonce
    signs_requests: bool = False


@dataclass
class Grant:
    scopes: list[str]
    subject: str | None = None  # client credentials have none
    authenticated_at: int = 0
    acr: str | None = None
    refresh_token: str | None = None  # the newest
    revoked: bool = False
    details: list[dict[str, Any]] | None = None  # RFC 9396


@dataclass
class AccessToken:
    grant: Grant
    expires_at: float
    key: str | None = None  # the thumbprint of the DPoP key that it is bound to


class Server(Simulator):
    TITLE = "Example ID"

    def __init__(self, world: World, url: str, browser_url: str, client: Client, key: RSAPrivateKey) -> None:
        super().__init__(world, url, browser_url)
        self.client, self.issuer = client, url
        self.metadata: dict[str, Any] = {}  # each part adds its own
        self.grant_types: dict[str, Callable[[Request], dict[str, Any]]] = {}  # each gives a token reply
        self.scopes, self.scope_separator = set(USER_SCOPES), " "
        self.client_scopes = set(CLIENT_SCOPES)
        self.wants_pkce = self.wants_nonce = True
        self.refreshes_unasked = False  # whether a refresh token comes without offline_access
        self.further_answer: dict[str, str] = {}  # what an approval brings back beside the code
        self.cancelled = "access_denied"
        self.token_life = 3600
        self.rotates_refresh_tokens = True
        self.access_tokens: dict[str, AccessToken] = {}
        self.refresh_tokens: dict[str, Grant] = {}  # every one that was ever issued
        self.used_assertions: set[str] = set()
        self.used_proofs: set[str] = set()
        self.dpop_nonces = {"token": secrets.token_urlsafe(12), "resource": secrets.token_urlsafe(12)}
        self.proven_key: str | None = None  # of the token request that is being served
        self.poll_interval = 5
        self.prompts: list[str] = []  # the page on the user's other device, for each decoupled login
        self.last_request: dict[str, str] = {}  # the parameters of the newest authorization request
        self.rsa_key, self.ec_key = key, ec.generate_private_key(ec.SECP256R1())
        self.user: dict[str, Any] = {
            "sub": "subject-4f7c2a91",
            "name": "Maija Meikäläinen",
            "given_name": "Maija",
            "family_name": "Meikäläinen",
            "birthdate": "1985-04-17",
            "email": "maija@example.com",
            "email_verified": True,
        }
        self.confidential |= {client.secret, *(self.user[name] for name in ("sub", "name", "birthdate", "email"))}

    def endpoint(
        self, name: str, method: str, path: str, action: Callable[..., Response], *, browser: bool = False
    ) -> None:
        """Serves `action(server, request)`, and names it in the metadata."""
        self.route(method, path, partial(action, self), browser=browser)
        self.metadata[name] = self.url + path

    def authenticate(self, request: Request) -> None:
        raise NotImplementedError

    def opened(self, request_object: str) -> dict[str, Any]:
        """The claims of a signed request."""
        raise NotImplementedError

    def check_further(self, asked: dict[str, str]) -> None:
        """What a dialect demands of an authorization request beyond the standards."""

    def scopes_in(self, asked: dict[str, str]) -> list[str]:
        return asked["scope"].split(self.scope_separator) if asked.get("scope") else []

    def rotate_keys(self) -> None:
        """New signing keys, which replace the old ones in the key set."""
        self.rsa_key, self.ec_key = pki.new_rsa_key(), ec.generate_private_key(ec.SECP256R1())

    def claims_for(self, grant: Grant) -> dict[str, Any]:
        names = [name for scope in grant.scopes for name in _CLAIMS_OF_SCOPE.get(scope, ())]
        return {"sub": grant.subject} | {name: self.user[name] for name in names}

    def signed(self, claims: dict[str, Any], *, encrypted: bool = False) -> str:
        """A JWT for the client, in the form that it has registered."""
        client = self.client
        key: jose.PrivateKey = self.ec_key if client.id_token_algorithm == "ES256" else self.rsa_key
        claims = {"iss": self.issuer, "aud": client.id} | claims
        token = jose.sign(claims, key, alg=client.id_token_algorithm, kid=jose.kid(key.public_key()))
        if not encrypted or client.encryption_key is None:
            return token
        return jose.encrypt(token, client.encryption_key, kid=jose.kid(client.encryption_key), **client.encryption)
