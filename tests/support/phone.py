"""A phone with a device key."""

import hashlib
import json
import uuid

import jwt
from cryptography.hazmat.primitives.asymmetric import ec
from joserfc.jwk import ECKey

from token_broker.core.identifiers import base64url
from token_broker_tools.demo.app import App

LIST = "/v1/connections"


class Phone(App):
    """An app that signs each call with a key of its own."""

    def __init__(self, harness, sub="user-1", *, client_id="mobile", named_in_token=False):
        self.key, self.clock = ec.generate_private_key(ec.SECP256R1()), harness.clock
        public = ECKey.import_key(self.key.public_key())
        self.jwk, self.jkt = public.as_dict(), public.thumbprint()
        self.token = harness.gateway.token(sub, client_id, {"cnf": {"jkt": self.jkt}} if named_in_token else {})
        super().__init__(harness.http, harness.url, self.token)

    def proof(self, method="GET", path=LIST, header=None, **changed):
        claims = {
            "htm": method,
            "htu": self.api_url + path.partition("?")[0],
            "iat": int(self.clock.now()),
            "jti": uuid.uuid4().hex,
            "ath": base64url(hashlib.sha256(self.token.encode()).digest()),
        }
        claims = {name: value for name, value in (claims | changed).items() if value is not None}
        header = {"typ": "dpop+jwt", "jwk": self.jwk} | (header or {})
        return jwt.api_jws.encode(json.dumps(claims).encode(), self.key, "ES256", header)

    def call(self, method, path, body=None, headers=None, **more):
        return super().call(method, path, body, {"DPoP": self.proof(method, path)} | (headers or {}), **more)

    def using_token_of(self, other):
        self.token, self.headers = other.token, other.headers
        return self
