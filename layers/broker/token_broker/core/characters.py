"""Names for the characters that word processors and web pages put in place of plain ones."""

import unicodedata

_QUOTES = "\u2018\u2019\u201a\u201b\u201c\u201d\u201e\u201f\u00ab\u00bb\u2032\u2033\u00b4"


def lookalike(character: str) -> str | None:
    """What it is and what to type, or None for a letter, a digit or plain ASCII, which may be part of a secret."""
    if character.isalnum() or character in "\t\r\n" or " " <= character <= "~":
        return None
    code, category = f"U+{ord(character):04X}", unicodedata.category(character)
    name = unicodedata.name(character, "control character").lower()
    if character in _QUOTES:
        return f'a curly quote ({code}); type a straight one, "'
    if category == "Zs":
        return f"a {name} ({code}); type a plain space, or delete it"
    if category in ("Cc", "Cf", "Zl", "Zp"):
        return f"an invisible {name} ({code}); delete it"
    return f"the character {code} ({name}); type the plain ASCII one"
