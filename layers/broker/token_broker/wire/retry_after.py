"""Retry-After (RFC 9110, section 10.2.3): a number of seconds, or a date."""

import math
import re
from datetime import UTC, datetime

_LONGEST = 7 * 86400
_UNIX_TIMES = range(10**9, 4 * 10**9)  # some rate limiters send the moment, not the wait
_NUMBER = re.compile(r"\+?([0-9]+(?:\.[0-9]+)?) *(?:s|seconds?)? *(?:,.*)?")


def seconds(value: str, date: str, now: float) -> int | None:
    """None if `value` is unreadable or past. A moment is counted from the reply's `date`, since clocks differ."""
    if number := _NUMBER.fullmatch(value.strip()):
        wait = min(float(number[1]), _UNIX_TIMES.stop)
        if int(wait) in _UNIX_TIMES:
            wait -= _moment(date) or now
    elif (moment := _moment(value)) is not None:
        wait = moment - (_moment(date) or now)
    else:
        return None
    return min(max(math.ceil(wait), 1), _LONGEST) if wait >= 0 else None


def _moment(text: str) -> float | None:
    # Imported here because few replies need it, and every function loads this module.
    from email.utils import parsedate_to_datetime

    for parse in (parsedate_to_datetime, datetime.fromisoformat):
        try:
            moment = parse(text.strip())
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            continue
    return None
