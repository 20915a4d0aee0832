"""Where a consent, a payment or a basket stands at the bank. An unknown status never counts as success."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, Literal

from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.providers.psd2 import addresses
from token_broker.providers.psd2.bank import Bank, refuses_the_broker
from token_broker.providers.psd2.records import BankFlow
from token_broker.wire import jsontext

Verdict = Literal["approved", "refused", "open"]

FINAL = frozenset({"ACSC", "ACCC", "RJCT", "CANC"})
SCA_PASSED = ("finalised", "exempted")
_ACCEPTED = {"ACSC", "ACCC", "ACSP", "ACCP", "ACFC", "ACWC", "ACWP", "ACTV"}
_BEFORE_OR_AFTER_APPROVAL = {"ACTC", "PDNG"}  # banks differ
_ENDED_CONSENT = {"rejected", "expired", "revokedbypsu", "terminatedbytpp"}
_STATUS = re.compile(r"[A-Za-z]{2,32}")


def read(bank: Bank, *urls: str, token: Secret | None) -> dict[str, Any]:
    """The first of `urls` that the bank has. It is empty if the bank will not show it. An outage is an error."""
    for url in urls:
        incoming = bank.call_about_resource("GET", url, token)
        incoming.raise_for_outage()
        if incoming.ok:
            return jsontext.object_or_empty(incoming.body)
        if refuses_the_broker(incoming):
            raise BrokerError(Code.client_rejected, "the bank refused the broker's credentials", retry_after=30)
        if incoming.status not in (404, 405):
            break
    return {}


def status_of(bank: Bank, flow: BankFlow, token: Secret | None) -> str | None:
    """Some banks show a status only in the resource itself."""
    urls = (addresses.url_for(bank.settings, path) for path in (f"{flow.path}/status", flow.path))
    return status_in(read(bank, *urls, token=token), flow.service)


def status_in(body: Mapping[str, Any], service: str) -> str | None:
    status = body.get("consentStatus" if service == "AIS" else "transactionStatus")
    if not isinstance(status, str) or not _STATUS.fullmatch(status):
        return None
    return status.lower() if service == "AIS" else status


def by_status(service: str, status: str | None) -> Verdict:
    if service == "AIS":
        return "approved" if status == "valid" else "refused" if status in _ENDED_CONSENT else "open"
    return "approved" if status in _ACCEPTED else "refused" if status in ("RJCT", "CANC") else "open"


def verdict(bank: Bank, flow: BankFlow, status: str | None, token: Secret | None) -> Verdict:
    """Whether the user has approved this flow's authorisation, given the resource's `status`."""
    plain, authorisation = by_status(flow.service, status), flow.authorisation
    if plain == "refused" or (plain == "approved" and not authorisation.repeated):
        return plain
    sca = _sca_status(bank, authorisation.sca_status, token)
    if sca == "failed" and plain == "open":
        return "refused"
    if sca in SCA_PASSED:
        awaits_more = flow.service == "AIS" or status not in ("RCVD", *_BEFORE_OR_AFTER_APPROVAL)
        return plain if awaits_more else "approved"
    if sca is not None or (authorisation.repeated and authorisation.sca_status):
        return "open"
    moved_on = status in _BEFORE_OR_AFTER_APPROVAL and status != authorisation.first_status
    may_still_wait = (status == "PDNG" and flow.step != "redirect") or authorisation.confirmation is not None
    return "approved" if moved_on and not may_still_wait else plain


def end_of_consent(consent: Mapping[str, Any]) -> float | None:
    """`validUntil` is the last day on which the consent holds."""
    try:
        day = datetime.strptime(str(consent.get("validUntil"))[:10], "%Y-%m-%d").replace(tzinfo=UTC)
    except ValueError:
        return None
    return day.timestamp() + 86399


def _sca_status(bank: Bank, url: str | None, token: Secret | None) -> str | None:
    body = read(bank, addresses.for_the_broker(bank.settings, url, "scaStatus"), token=token) if url else {}
    status = body.get("scaStatus")
    return status.lower() if isinstance(status, str) else None
