"""The cause of a mistake that the TOML parser only places. Nothing of the file is quoted."""

import re

from token_broker.core.characters import lookalike

_PLACE = re.compile(r"\(at (?:line (\d+), column (\d+)|end of document)\)")
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*+""")
# The parser's words, a pattern for the line, and the cause.
_CAUSES = (
    ("Unescaped|Invalid hex|Escaped character", "", "a backslash in double quotes begins an escape; write / instead"),
    ("Cannot overwrite|twice", "", "this key or section is given twice; remove one"),
    ("Invalid statement", r"^\s*(//|;)", "a comment begins with #"),
    ("Invalid statement", "^```", "a Markdown fence was copied with the text; delete its lines"),
    ("Expected '='", r"^\s*[\w.\"-]+\s*:", "a key is followed by =, not by a colon"),
    ("Invalid value", r"=\s*(?i:true|false|yes|no|on|off)\s*$", "write true or false, in lower case"),
    ("Invalid value", r"=\s*$", "the value is missing; give one or remove the line"),
    ("Invalid value", "", "text needs straight quotes around it, and a list its closing bracket"),
    ('Illegal character|Unterminated string|Expected "\'"', "", "a quote is not closed on its line"),
    ("Unclosed array", "", "a comma or a closing bracket is missing in a list"),
    ("Expected newline", "", "more follows the value; put text in quotes, and begin a comment with #"),
)


def describe(text: str, message: str) -> str:
    if (place := _PLACE.search(message)) is None:
        return message
    lines = text.split("\n")
    number = int(place[1] or text.rstrip().count("\n") + 1)
    line = lines[number - 1]
    column = int(place[2] or len(line) + 1)
    # A string that a curly quote should have closed runs on, so the parser stops past the real fault.
    runs_on = re.match("Illegal character|Unterminated string|Unclosed array", message)
    code = next(_BEFORE_COMMENT.finditer(line))[0]
    for suspect in [column, *(range(len(code), 0, -1) if runs_on else ())]:
        if suspect <= len(line) and (cause := lookalike(line[suspect - 1])):
            return f"line {number}, column {suspect} has {cause}"
    for words, pattern, cause in _CAUSES:
        if re.search(words, message) and re.search(pattern, code):
            return f"at line {number}, column {column}, {cause}"
    return message
