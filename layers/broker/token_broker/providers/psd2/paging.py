"""Next pages. A bank's link points at the bank, so the broker adds a `Link` header that points at itself.

Where an app may ask for that page itself, the link is plain. Otherwise it is the same request with a cursor: the
bank's URL under a keyed hash, which holds for this connection and this path alone.
"""

import hmac
import re
from collections import Counter
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from token_broker.api.call import Call
from token_broker.api.passthrough import Passed
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import base64url, from_base64url
from token_broker.providers.psd2 import addresses
from token_broker.providers.psd2.addresses import Unfollowable
from token_broker.providers.psd2.settings import Settings
from token_broker.wire import jsontext

CURSOR = "broker_page"
REPORT = "Broker-Next-Page"

_NAMES = ("next", "nextPage")
_LISTS = ("accounts", "card-accounts")
_ENDPOINTS = {
    *_LISTS,
    *("balances", "transactions", "consents", "authorisations", "funds-confirmations", "signing-baskets"),
    *("payments", "bulk-payments", "periodic-payments", "trusted-beneficiaries", "token", "revoke"),
}
_UNCLEAR_SEGMENT = re.compile(r"\A\.|[\\;?#\x00-\x1f]")
# What the pass-through would refuse or respell: names like those of credentials, and bytes beyond ASCII.
_NEEDS_A_CURSOR = re.compile(
    rf"(\A|&)((access|bearer|id|oauth|refresh)?[_.-]?token|authorization|bearer|consent[^=]*|{CURSOR})=|%[89a-f]", re.I
)
_LONGEST_URL = 4096
_NOT_A_URL = "?"


class _AnotherEndpoint(Exception):
    pass


def url_asked(call: Call, settings: Settings, passed: Passed) -> str:
    """The bank's URL for this request, which has passed the allow-list."""
    cursor = call.request.parameter(CURSOR)
    if cursor is None:
        return addresses.url_for(settings, passed.path) + (f"?{passed.query}" if passed.query else "")
    encoded, _, proof = cursor.partition(".")
    if passed.changes_something or not hmac.compare_digest(proof.encode(), _proof(call, passed, encoded).encode()):
        raise BrokerError(
            Code.path_not_allowed, f"`{CURSOR}` is not from this path's Link header; follow that as it is"
        )
    return _followable(settings, from_base64url(encoded).decode())


def headers(call: Call, settings: Settings, passed: Passed, asked: str, body: bytes, own_id: str) -> dict[str, str]:
    """A link that will not be followed is reported, and following the broker's link for it gives the error."""
    if passed.changes_something or (href := _next_in(body)) is None:
        return {}
    first = addresses.url_for(settings, passed.path)
    url = _NOT_A_URL
    try:
        url = addresses.absolute(settings, href, asked) if href != _NOT_A_URL else url
        query = urlsplit(_followable(settings, url)).query
        if _is_same_page(settings, url, asked):
            return {}
        _require_same_list(settings, passed, url, first, own_id)
    except Unfollowable as error:
        return {REPORT: f"refused; {error.cause}"} | _link_with_cursor(call, passed, url)
    except _AnotherEndpoint:
        return {REPORT: "refused; the bank's next link leads to another endpoint, not to a next page"}
    if _place(url) != _place(first):
        return _link_with_cursor(call, passed, url)
    if not _NEEDS_A_CURSOR.search(query) and len(query) <= _LONGEST_URL:
        return _link(call, quote(query, safe="=&%+"))
    return _link_with_cursor(call, passed, f"{first}?{query}")


def _next_in(body: bytes) -> str | None:
    """An empty link means that there is no more."""
    document = jsontext.object_or_empty(body) if b'"next' in body else {}
    for holder in (document.get("transactions"), document.get("cardTransactions"), document):
        links = holder.get("_links") if isinstance(holder, dict) else None
        for link in (links.get(name) for name in _NAMES if isinstance(links, dict)):
            href = link.get("href", link) if isinstance(link, dict) else link
            if href and (not isinstance(href, str) or href.strip()):
                return quote(href.strip(), safe="%/:?#[]@!$&'()*+,;=\\") if isinstance(href, str) else _NOT_A_URL
    return None


def _followable(settings: Settings, url: str) -> str:
    if url == _NOT_A_URL or any(map(_UNCLEAR_SEGMENT.search, _segments(url))):
        raise Unfollowable("the bank's next link is not a plain URL; ask for a shorter period, and report it")
    return addresses.for_the_broker(settings, url, "next")


def _is_same_page(settings: Settings, url: str, asked: str) -> bool:
    """Some banks end a list with a link to its last page."""
    queries = [parse_qsl(urlsplit(each).query, keep_blank_values=True) for each in (url, asked)]
    theirs, ours = (sorted(pair for pair in query if pair[0] not in settings.api_query) for query in queries)
    return _place(url) == _place(asked) and theirs == ours


def _require_same_list(settings: Settings, passed: Passed, url: str, first: str, own_id: str) -> None:
    for name, value in parse_qsl(urlsplit(url).query):
        if ("consent" in name.lower() and value != own_id) or "method" in name.lower():
            raise _AnotherEndpoint
    if _place(url) == _place(first):
        return
    link, page = ([each.lower() for each in _segments(whole)] for whole in (url, first))
    further = Counter(each for each in link if each in _ENDPOINTS) - Counter(page)
    oauth = (settings.token_endpoint, settings.authorize_endpoint, settings.revocation_endpoint or "")
    if further or not set(passed.path.split("/")[:3]) & set(_LISTS) or _place(url) in map(_place, oauth):
        raise _AnotherEndpoint
    ours, theirs = _after_the_list(page), _after_the_list(link)
    if ours and theirs is not None and (theirs[:1] != ours[:1] or len(theirs) == 1):
        raise _AnotherEndpoint  # another account, or an account's own details


def _after_the_list(segments: list[str]) -> list[str] | None:
    return next((segments[index + 1 :] for index, each in enumerate(segments) if each in _LISTS), None)


def _segments(url: str) -> list[str]:
    """However often the bank has encoded them."""
    path = urlsplit(url).path
    while (decoded := unquote(path)) != path:
        path = decoded
    return [each for each in path.split("/") if each]


def _place(url: str) -> tuple[str, list[str]]:
    return urlsplit(url).netloc.lower().removesuffix(":443"), _segments(url)


def _link_with_cursor(call: Call, passed: Passed, url: str) -> dict[str, str]:
    too_long = len(url) > _LONGEST_URL
    encoded = base64url((_NOT_A_URL if too_long else url).encode())
    report = {REPORT: "refused; the bank's next link is too long"} if too_long else {}
    return report | _link(call, f"{CURSOR}={encoded}.{_proof(call, passed, encoded)}")


def _link(call: Call, query: str) -> dict[str, str]:
    return {"Link": f'<{call.public_url(call.request.raw_path)}?{query}>; rel="next"'}


def _proof(call: Call, passed: Passed, encoded: str) -> str:
    about = (call.caller.owner, call.request.path["id"], passed.path, encoded)
    return call.runtime.sealer.pseudonym(call.kind, "next page", *about)
