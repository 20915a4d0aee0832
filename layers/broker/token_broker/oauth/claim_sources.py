"""Claims that another server holds (OpenID Connect Core 1.0, section 5.6.2). The broker fetches none."""

from typing import Any

_SOURCES = "_claim_sources"


def without_tokens(claims: dict[str, Any]) -> dict[str, Any]:
    """A source may come with an access token for it, and no reply holds a provider's token."""
    if not isinstance(sources := claims.get(_SOURCES), dict):
        return claims
    return claims | {_SOURCES: {name: _without_token(source) for name, source in sources.items()}}


def _without_token(source: object) -> object:
    return (
        {key: value for key, value in source.items() if key != "access_token"} if isinstance(source, dict) else source
    )
