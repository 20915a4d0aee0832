"""Where the simulators live: their servers, their certificate authority and their keys."""

import re
import secrets
import ssl
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import httpx
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_der_public_key

from token_broker_tools.simulators import pki
from token_broker_tools.simulators.base import Simulator, World
from token_broker_tools.simulators.mcash import Callback
from token_broker_tools.stack import Stack
from token_broker_tools.web import Request, Response, Server, json_response

Sections = dict[str, dict[str, Any]]


class Site:
    """A label, such as "psd2.magnet", names a simulator and its section of broker.toml."""

    stack: Stack

    def __init__(self, world: World, folder: Path, api_url: str, *, https_only: bool = False) -> None:
        """Browsers get plain HTTP, so that none has to trust the test CA. A build takes only `https_only`."""
        self.world, self.folder, self.api_url = world, folder, api_url
        self.authority = pki.Authority()
        self.trust = ssl.create_default_context(cadata=self.authority.pem.decode())
        (folder / "ca.pem").write_bytes(self.authority.pem)
        self.client_secret = f"secret-{secrets.token_urlsafe(18)}"
        self.keys: dict[str, RSAPrivateKey] = {}
        self.simulators: dict[str, Simulator] = {}
        self._broker_keys: dict[tuple[str, str], RSAPublicKey] = {}
        self._tls = Server(self._serve, tls=self.authority.server_context())
        self._plain = self._tls if https_only else Server(self._serve)
        self._http = httpx.Client(verify=self.trust, trust_env=False, timeout=30)

    def make_key(self, name: str, bits: int = 2048) -> None:
        """A provider's own key. Its public half goes to NAME.pem, for broker.toml to name."""
        self.keys[name] = pki.new_rsa_key(bits)
        (self.folder / f"{name}.pem").write_bytes(pki.public_pem(self.keys[name]))

    def broker_key(self, kind: str, name: str, use: str) -> RSAPublicKey:
        """The public half of the broker's kms:NAME, which is made if need be."""
        if (kind, name) not in self._broker_keys:
            if self.stack.describe_key(kind, name) is None:
                self.stack.create_key(kind, name, use)
            der = self.stack.client("kms").get_public_key(KeyId=self.stack.alias(kind, name))["PublicKey"]
            self._broker_keys[kind, name] = cast(RSAPublicKey, load_der_public_key(der))
        return self._broker_keys[kind, name]

    def url(self, label: str) -> str:
        return f"{self._tls.url}/{label}"

    def browser_url(self, label: str) -> str:
        return f"{self._plain.url}/{label}"

    def return_url(self, label: str) -> str:
        return f"{self.api_url}/v1/return/{label.replace('.', '/')}"

    def place(self, label: str) -> tuple[World, str, str]:
        """Every simulator's first arguments."""
        return self.world, self.url(label), self.browser_url(label)

    def address(self, label: str, authorize_path: str = "") -> dict[str, Any]:
        """The settings with which the broker finds a simulator."""
        settings = {"base_url": self.url(label), "ca_bundle": "ca.pem"}
        if authorize_path:
            settings["authorize_endpoint"] = self.browser_url(label) + authorize_path
        return settings

    def post(self, callback: Callback) -> None:
        self.send("POST", callback.url, callback.headers, callback.body)

    def send(self, method: str, url: str, headers: dict[str, str], body: bytes) -> int | None:
        """The reply's status, if there was one."""
        if self.may_call(url):
            with suppress(httpx.HTTPError, httpx.InvalidURL):
                return self._http.request(method, url, headers=headers, content=body).status_code
        return None

    def may_call(self, url: str) -> bool:
        return bool(re.match(r"http://127\.0\.0\.1:[0-9]+/", url))  # a simulator calls no other host

    def close(self) -> None:
        self._http.close()
        for server in {self._tls, self._plain}:
            server.close()

    def _serve(self, request: Request) -> Response:
        # RFC 8414 puts its path before the issuer's own, so the label then comes after it.
        target = re.sub(r"^(/\.well-known/oauth-authorization-server)(/[^?]+)$", r"\2\1", request.target)
        label, _, rest = target[1:].partition("/")
        if label not in self.simulators:
            return json_response({"error": "not_found"}, 404)
        return self.simulators[label](replace(request, target=f"/{rest}"))
