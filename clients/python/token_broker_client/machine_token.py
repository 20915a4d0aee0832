"""The server's own token, from its identity provider (OAuth's client credentials grant)."""

import threading
import time
from collections.abc import Mapping
from urllib.parse import quote_plus

import httpx

from token_broker_client.errors import BrokerError


class MachineToken:
    """Calling it gives a live token. One token serves all threads until most of its life is over."""

    def __init__(
        self,
        token_url: str,
        client_id: str,
        client_secret: str,
        parameters: Mapping[str, str] | None = None,
        *,
        http: httpx.Client | None = None,
    ) -> None:
        """`parameters` are what the issuer wants besides, such as `scope` or `audience`."""
        self._url, self._form = token_url, {"grant_type": "client_credentials", **(parameters or {})}
        self._auth = httpx.BasicAuth(quote_plus(client_id), quote_plus(client_secret))  # RFC 6749, section 2.3.1
        self._post = http.post if http else httpx.post
        self._lock = threading.Lock()
        self._token, self._renew_at = "", 0.0

    def __call__(self) -> str:
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                self._token, life = self._fetch()
                self._renew_at = now + 0.9 * life
            return self._token

    def forget(self) -> None:
        """The gateway has refused the token before its time, as it does once the issuer changes its key."""
        self._renew_at = 0

    def _fetch(self) -> tuple[str, float]:
        try:
            reply = self._post(self._url, data=self._form, auth=self._auth)
        except httpx.RequestError as cause:
            raise BrokerError("no_token", "the issuer gave no reply; repeat the call later", retryable=True) from cause
        if reply.status_code == 429 or reply.is_server_error:
            detail = f"the issuer answered {reply.status_code}; repeat the call later"
            raise BrokerError("no_token", detail, retryable=True)
        try:
            granted = reply.json()
            return str(granted["access_token"]), float(granted.get("expires_in") or 300)
        except (ValueError, LookupError, TypeError):
            detail = f"the issuer answered {reply.status_code} with no token; check the client's id, secret and scope"
            raise BrokerError("no_token", detail) from None
