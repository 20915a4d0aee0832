"""What an error's text tells an app to do. The client goes by the words, so advice that pays twice does pay twice."""

import re

from token_broker.core.errors import Code

_WARNING = re.compile(r"\b(do not|never)\b[^:;.]*|[^,:;.]*\bonly (if|to)\b[^:;.]*", re.IGNORECASE)
_START_OVER = re.compile(
    r"\b(authori[sz]e|start|ask|pay) (again|over|a new)|\b(new|another) (flow|key|Idempotency-Key)", re.IGNORECASE
)


def text_of(problem):
    """A detail is a cause, a semicolon and the advice. One with no advice leaves it to the code's row in api.md."""
    return problem["detail"].partition(";")[2] or Code[problem["code"]].advice


def is_to_start_over(text):
    return bool(_START_OVER.search(_WARNING.sub("", text)))
