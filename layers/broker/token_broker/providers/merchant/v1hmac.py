"""Worldline's v1HMAC. It covers the method, the date, the URL and the X-GCS headers, and not the body."""

import base64
import hmac
from email.utils import formatdate
from urllib.parse import unquote, urlsplit

from token_broker.core.secret import Secret
from token_broker.wire.messages import Outgoing


def signed(outgoing: Outgoing, key_id: str, secret: Secret, now: float) -> Outgoing:
    date, url = formatdate(now, usegmt=True), urlsplit(outgoing.url)
    headers = {name.lower(): value for name, value in outgoing.headers.items()}
    lines = [
        outgoing.method,
        headers.get("content-type", ""),
        date,
        *(f"{name}:{value}" for name, value in sorted(headers.items()) if name.startswith("x-gcs")),
        url.path + (f"?{unquote(url.query)}" if url.query else ""),
    ]
    mac = hmac.digest(secret.reveal().encode(), "".join(f"{line}\n" for line in lines).encode(), "sha256")
    authorization = f"GCS v1HMAC:{key_id}:{base64.b64encode(mac).decode()}"
    return outgoing.with_headers({"Date": date, "Authorization": authorization})
