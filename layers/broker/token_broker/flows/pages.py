"""The two pages that a person can see. They load nothing and show nothing that a caller sent."""

import base64
import hashlib
import re
from html import escape
from typing import NamedTuple

from token_broker.api.replies import Reply
from token_broker.api.request import Request
from token_broker.core.errors import BrokerError


class _Texts(NamedTuple):
    almost_done: str
    tap: str
    button: str
    cannot_continue: str
    go_back: str  # never "start again": the link may be that of a payment which was made
    try_again: str


_TEXTS = {
    "en": _Texts(
        "Almost done",
        "Go back to the app to finish.",
        "Open the app",
        "We cannot continue",
        "This link is unknown, used or too old. Go back to the app to see where things stand.",
        "The service is busy. Reload this page in a moment.",
    ),
    "fi": _Texts(
        "Melkein valmista",
        "Viimeistele palaamalla sovellukseen.",
        "Avaa sovellus",
        "Emme voi jatkaa",
        "Linkki on tuntematon, käytetty tai vanhentunut. Palaa sovellukseen, niin näet tilanteen.",
        "Palvelu on ruuhkautunut. Lataa sivu hetken kuluttua uudelleen.",
    ),
    "sv": _Texts(
        "Nästan klart",
        "Gå tillbaka till appen för att slutföra.",
        "Öppna appen",
        "Det går inte att fortsätta",
        "Länken är okänd, använd eller för gammal. Gå tillbaka till appen för att se läget.",
        "Tjänsten är upptagen. Ladda om sidan om en stund.",
    ),
    "no": _Texts(
        "Nesten ferdig",
        "Gå tilbake til appen for å fullføre.",
        "Åpne appen",
        "Vi kan ikke fortsette",
        "Lenken er ukjent, brukt eller for gammel. Gå tilbake til appen for å se status.",
        "Tjenesten er opptatt. Last inn siden på nytt om litt.",
    ),
    "hu": _Texts(
        "Majdnem kész",
        "A befejezéshez térjen vissza az alkalmazásba.",
        "Alkalmazás megnyitása",
        "Nem tudjuk folytatni",
        "A hivatkozás ismeretlen, már felhasznált vagy lejárt. Az állapotot az alkalmazásban látja.",
        "A szolgáltatás túlterhelt. Kis idő múlva töltse újra az oldalt.",
    ),
}
_RANGE = re.compile(r"\s*([a-z]{2})(?:-[a-z0-9-]*)?\s*(?:;\s*q=([01](?:\.[0-9]{0,3})?))?\s*")
_STYLE = (
    ":root{color-scheme:light dark}"
    "body{font:1.1rem/1.5 system-ui,sans-serif;max-width:26rem;margin:18vh auto 0;padding:0 1.5rem;text-align:center}"
    "a{display:block;margin-top:2rem;padding:1rem;border-radius:.6rem;background:#1d4ed8;color:#fff;"
    "font-weight:600;text-decoration:none}"
)
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'; frame-ancestors 'none'"


def return_page(request: Request, link: str, language: str | None) -> Reply:
    language = language or _preferred(request)
    texts = _TEXTS[language]
    content = f'<p>{texts.tap}</p><a href="{escape(link)}" rel="noreferrer">{texts.button}</a>'
    return _page(200, language, texts.almost_done, content, {})


def error_page(request: Request, error: BrokerError, language: str | None = None) -> Reply:
    language = language or _preferred(request)
    texts, headers = _TEXTS[language], {"Broker-Error": error.code.name}
    if error.code.retryable:
        headers["Retry-After"] = str(error.retry_after)
    text = texts.try_again if error.code.retryable else texts.go_back
    content = f'<p>{text}</p><p lang="en"><small>{escape(error.cause)}</small></p>'  # for whoever is asked to help
    return _page(error.code.status, language, texts.cannot_continue, content, headers)


def _preferred(request: Request) -> str:
    best, best_weight = "en", 0.0
    for entry in request.headers.get("accept-language", "")[:500].lower().split(","):
        if match := _RANGE.fullmatch(entry):
            language = "no" if match[1] in ("nb", "nn") else match[1]
            if language in _TEXTS and (weight := float(match[2] or 1)) > best_weight:
                best, best_weight = language, weight
    return best


def _page(status: int, language: str, title: str, content: str, headers: dict[str, str]) -> Reply:
    page = (
        f'<!doctype html><html lang="{language}"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        '<meta name="referrer" content="no-referrer">'
        f"<title>{title}</title><style>{_STYLE}</style><main><h1>{title}</h1>{content}</main></html>"
    )
    html = {
        "Content-Type": "text/html; charset=utf-8",
        "Content-Language": language,
        "Content-Security-Policy": _POLICY,
    }
    return Reply(status, page, html | headers)
