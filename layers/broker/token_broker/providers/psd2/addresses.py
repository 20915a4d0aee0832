"""Where a bank's operations are, and which of its links the broker may follow or hand out."""

import re
from urllib.parse import SplitResult, urljoin, urlsplit

from token_broker.core.errors import BrokerError, Code
from token_broker.providers.psd2.settings import Operation, Settings

_URL = re.compile(r"[!-\[\]-~]{1,8192}")  # visible ASCII but the backslash, which browsers read as a slash
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class Unfollowable(BrokerError):
    """The bank's reply leads nowhere that the broker may go, so the user has been given no link."""

    def __init__(self, detail: str, code: Code = Code.provider_reply_invalid) -> None:
        super().__init__(code, detail, retry_after=300)


def url_for(settings: Settings, path: str) -> str:
    """`path` is as the Berlin Group writes it, which is also how an app writes it at every bank."""
    if not path.startswith("/v1/"):
        return settings.api + path
    rest = path.removeprefix("/v1")
    bases = (settings.paths[each] for each in _operations(rest.split("/")[1:]) if each in settings.paths)
    return next(bases, settings.api + settings.api_path) + rest


def absolute(settings: Settings, href: str, asked: str) -> str:
    """A link in the reply to the URL `asked`.

    Banks begin a path at the host's root, at the API's base, or anywhere between or beyond. So the link is laid over
    the path that was asked for where the two agree longest. One that agrees nowhere begins at the API's base.
    """
    link = _parts(href)
    if link.scheme or link.netloc or not link.path:
        return urljoin(asked, href).partition("#")[0]
    page, wanted = urlsplit(asked), link.path.removeprefix("/").split("/")
    had = page.path.split("/")[1:]
    start = max(range(len(had)), key=lambda index: _agreement(had[index:], wanted), default=0)
    if _agreement(had[start:], wanted):
        return page._replace(path="/" + "/".join(had[:start] + wanted), query=link.query).geturl()
    return (settings.api + href if href.startswith("/") else urljoin(asked, href)).partition("#")[0]


def for_the_broker(settings: Settings, url: str, what: str) -> str:
    """The certificate and the tokens go along, so the host must be a configured one."""
    link, own = _parts(url), _configured(settings)
    if _origin(link) in map(_origin, own):
        return url
    listed = {link.hostname, f"{link.hostname}:{link.port or 443}"} & {host.lower() for host in settings.link_hosts}
    if not (listed and _is_secure(link, own)):
        cause = f"the bank's {what} link leads to {link.scheme}://{link.netloc[:100]}, which is not configured"
        raise Unfollowable(f"{cause}; if that is the bank's and has HTTPS, the operator can add it to link_hosts")
    return url


def for_the_browser(settings: Settings, url: str, what: str) -> str:
    if not _is_secure(_parts(url), [*_configured(settings), urlsplit(settings.authorize_endpoint)]):
        raise Unfollowable(f"the bank's {what} link is not an HTTPS URL; report it to the bank")
    return url


def _operations(segments: list[str]) -> tuple[Operation, ...]:
    """The most particular comes first."""
    match segments:
        case ["accounts" | "card-accounts", _, "transactions", *_]:
            return "transactions", "accounts"
        case ["accounts" | "card-accounts", *_]:
            return ("accounts",)
        case ["payments" | "bulk-payments" | "periodic-payments", *rest]:
            return ("payment_status", "payments") if rest[2:] == ["status"] else ("payments",)
        case ["consents", *_]:
            return ("consents",)
        case ["signing-baskets", *_]:
            return ("baskets",)
    return ()


def _agreement(first: list[str], second: list[str]) -> int:
    pairs = list(zip(first, second, strict=False))
    return next((index for index, (one, other) in enumerate(pairs) if one != other), len(pairs))


def _configured(settings: Settings) -> list[SplitResult]:
    return [urlsplit(url) for url in (*settings.destinations().values(), settings.metadata_endpoint) if url]


def _is_secure(link: SplitResult, configured: list[SplitResult]) -> bool:
    """Only the sandbox takes a configuration with plain HTTP, and only on loopback."""
    in_the_sandbox = link.hostname in _LOOPBACK and any(each.scheme == "http" for each in configured)
    return bool(link.hostname) and (link.scheme == "https" or (link.scheme == "http" and in_the_sandbox))


def _origin(link: SplitResult) -> tuple[str, str | None, int]:
    return link.scheme, link.hostname, link.port or (443 if link.scheme == "https" else 80)


def _parts(url: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if _URL.fullmatch(url) and "@" not in parts.netloc and parts.port != 0:
            return parts
    except ValueError:
        pass
    raise Unfollowable("a link in the bank's reply is not a plain URL; report it to the bank")
