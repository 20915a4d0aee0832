"""A distinguished name as people write it: RFC 4514's commas, with or without spaces, or OpenSSL's slashes."""

import re
from contextlib import suppress

from cryptography import x509
from cryptography.x509.oid import NameOID

from token_broker.core.characters import lookalike
from token_broker_tools.configuration.walker import suggestion
from token_broker_tools.failure import Failure

_ATTRIBUTES = {
    alias: oid
    for aliases, oid in {
        "CN commonName": NameOID.COMMON_NAME,
        "O organizationName": NameOID.ORGANIZATION_NAME,
        "OU organizationalUnitName": NameOID.ORGANIZATIONAL_UNIT_NAME,
        "C countryName": NameOID.COUNTRY_NAME,
        "L localityName": NameOID.LOCALITY_NAME,
        "ST S stateOrProvinceName": NameOID.STATE_OR_PROVINCE_NAME,
        "street streetAddress": NameOID.STREET_ADDRESS,
        "postalCode": NameOID.POSTAL_CODE,
        "emailAddress email E": NameOID.EMAIL_ADDRESS,
        "organizationIdentifier orgID OI": NameOID.ORGANIZATION_IDENTIFIER,
        "serialNumber": NameOID.SERIAL_NUMBER,
        "businessCategory": NameOID.BUSINESS_CATEGORY,
        "jurisdictionC jurisdictionCountryName": NameOID.JURISDICTION_COUNTRY_NAME,
        "jurisdictionST jurisdictionStateOrProvinceName": NameOID.JURISDICTION_STATE_OR_PROVINCE_NAME,
        "jurisdictionL jurisdictionLocalityName": NameOID.JURISDICTION_LOCALITY_NAME,
        "DC domainComponent": NameOID.DOMAIN_COMPONENT,
        "UID userId": NameOID.USER_ID,
        "GN givenName": NameOID.GIVEN_NAME,
        "SN surname": NameOID.SURNAME,
        "title": NameOID.TITLE,
        "dnQualifier": NameOID.DN_QUALIFIER,
    }.items()
    for alias in aliases.split()
}
_BY_LOWER_CASE = {alias.lower(): oid for alias, oid in _ATTRIBUTES.items()}
_EXAMPLE = "write it like CN=shop,O=Example or /O=Example/CN=shop"


def parse(subject: str) -> x509.Name:
    text = re.sub(r"^subject\s*[=:]\s*", "", subject.strip(), flags=re.IGNORECASE)
    if text[:1] and (cause := lookalike(text[0])):
        raise Failure(f"--subject begins with {cause}")
    if text and not re.search(r"/\w+=", text):  # RFC 4514 would take a slash for part of a value
        with suppress(ValueError):
            return x509.Name.from_rfc4514_string(text)
    return _loose(text)


def _loose(text: str) -> x509.Name:
    # A separator counts only before the next name, so "O=Example, Inc." is one value.
    separator = "/" if text.startswith("/") else "[,;/]"
    pair = rf'\s*([\w.]+)\s*=\s*("[^"]*"|(?:\\.|[^\\])*?)\s*(?:{separator}(?=\s*[\w.]+\s*=)|{separator}?\Z)'
    if not re.fullmatch(rf"/?(?>{pair})+", text):
        raise Failure(f"--subject is not a distinguished name; {_EXAMPLE}")
    attributes = [_attribute(name, value) for name, value in re.findall(pair, text)]
    # OpenSSL's form is in the certificate's order, and RFC 4514's is the reverse.
    return x509.Name(attributes if text.startswith("/") else reversed(attributes))


def _attribute(name: str, written: str) -> "x509.NameAttribute[str]":
    try:
        oid = _BY_LOWER_CASE.get(name.lower()) or x509.ObjectIdentifier(name.lower().removeprefix("oid."))
    except ValueError:
        raise Failure(f"--subject has the unknown attribute {name}; {suggestion(name, _ATTRIBUTES)}") from None
    try:
        escaped = (written[1:-1] if re.fullmatch('".*"', written) else written).encode()
        value = re.sub(rb"\\([0-9A-Fa-f]{2})|\\(.)", lambda m: m[2] or bytes.fromhex(m[1].decode()), escaped).decode()
        if not value:
            raise ValueError("it is empty")
        return x509.NameAttribute(oid, value)
    except ValueError as error:
        raise Failure(f"--subject has an unusable {name} ({error}); {_EXAMPLE}") from None
