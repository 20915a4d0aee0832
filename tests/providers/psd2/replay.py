"""A bank that answers from a list of exchanges in WireMock's form, and holds each request against the one listed."""

import base64
import hashlib
import json
import re
from urllib.parse import parse_qsl, unquote

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding

from token_broker_tools import web

_ORIGIN = re.compile(r"https?://(?:[\w.-]+)(?::(?:\d+|\{\{[\w.]+\}\}))?|\{\{request\.requestLine\.baseUrl\}\}")
_ID = re.compile(r"(/consents|/authorisations|-transfers)/[^/]+")
_FIXED = ("psu-id-type", "tpp-redirect-preferred", "country", "digest")
_BY_PATTERN = ("signature", "digest", "date", "tpp-request-id")
_OF_THE_CLIENT = ("accept", "content-type", "cache-control")  # they say nothing about the bank


def exchange(name, request, body, headers=(), fields=(), status=200, reply_headers=None):
    """One of the project's own. `request` is a method and a path, and a header is a name or `name: pattern`."""
    method, url = request.split()
    matchers = {name: {"matches": pattern or ".+"} for name, _, pattern in (each.partition(": ") for each in headers)}
    return {
        "name": name,
        "own": True,
        "request": {"method": method, "url": url, "headers": matchers, "body": [{"contains": each} for each in fields]},
        "response": {"status": status, "body": body, "headers": reply_headers or {}},
    }


def _listed_fields(listed):
    """The fields of a token request, from its URL, its query and its body."""
    text = "&".join(str(next(iter(each.values()))).strip("^.*&") for each in listed.get("body", ()))
    query = {name: next(iter(matcher.values())) for name, matcher in listed.get("query", {}).items()}
    return dict(parse_qsl(listed.get("url", "").partition("?")[2])) | query, dict(parse_qsl(text, True))


class Replay:
    def __init__(self, url, exchanges, public_key, unsent=(), prefix=""):
        """`unsent` are headers and fields that the broker leaves out on purpose, alone or as "exchange: name"."""
        self.url, self.exchanges, self.public_key, self.unsent = url, exchanges, public_key, set(unsent)
        self.prefix = prefix  # of the bank's links, where the stubs' requests leave it out
        self.played, self.requests, self.faults = [], [], []
        self.tokens, self.consent_id = {}, None

    def __call__(self, request, _proceed):
        self.requests.append(request)
        fitting = [each for each in self.exchanges if self._fits(each["request"], request)]
        if not fitting:
            return self._unlisted(request)
        chosen = next((each for each in fitting if each["name"] not in self.played), fitting[-1])
        self.played.append(chosen["name"])
        self.faults += [f"{chosen['name']}: {fault}" for fault in self._faults(chosen, request)]
        return self._reply(chosen["response"], request)

    def _fits(self, listed, request):
        path = unquote(_ID.sub(r"\1/ID", request.path.removeprefix(self.prefix)))
        if "url" in listed:
            same = path == unquote(_ID.sub(r"\1/ID", listed["url"].partition("?")[0]))
        else:
            same = re.fullmatch(_ID.sub(r"\1/ID", listed["pattern"].partition("\\?")[0]), path)
        in_query, in_body = _listed_fields(listed)
        grant = (request.query | request.form).get("grant_type")
        return same and listed["method"] == request.method and (in_query | in_body).get("grant_type") == grant

    def _faults(self, chosen, request):
        listed, sent = chosen["request"], request.headers
        unsent = self.unsent | {each.removeprefix(f"{chosen['name']}: ") for each in self.unsent}
        for name, matcher in ((name.lower(), matcher) for name, matcher in listed.get("headers", {}).items()):
            (how, wanted), *_ = matcher.items()
            if name == "signature":  # the stubs have two certificates, and the test has one
                wanted = wanted.replace("13416366839981261525", "13299021239615735660")
            if name in unsent or name in _OF_THE_CLIENT or how == "absent":
                continue
            if name not in sent:
                yield f"no {name}"
            elif how == "matches" and (name in (*_BY_PATTERN, *_FIXED) or "own" in chosen):
                yield from [f"{name} is {sent[name][:150]}"] * (not re.fullmatch(wanted, sent[name]))
            elif name in _FIXED and sent[name] != wanted:
                yield f"{name} is {sent[name]}"
            elif name == "consent-id" and sent[name] != self.consent_id:
                yield "another consent"
            elif name in ("authorization", "oauth-1"):
                yield from self._credential_faults(wanted, sent[name])
        if "basicAuthCredentials" in listed:
            yield from self._credential_faults("Basic", sent.get("authorization", ""))
        if request.method == "POST" and "grant_type" in request.query | request.form:
            for wanted, given in zip(_listed_fields(listed), (request.query, request.form), strict=True):
                yield from (f"no field {name}" for name in wanted.keys() - given.keys() - unsent)
                if given.get("grant_type") == "client_credentials" and given.get("scope") != wanted.get("scope"):
                    yield "another scope"
        elif "own" in chosen:
            wanted = dict(parse_qsl(listed["url"].partition("?")[2]))
            yield from (f"another {name}" for name in wanted if request.query.get(name) != wanted[name])
        if signature := sent.get("signature") or re.match("(Signature .*)?", sent.get("authorization", ""))[0]:
            yield from self._signature_faults(request, signature)

    def _credential_faults(self, wanted, sent):
        scheme, _, value = sent.rpartition(" ")
        if scheme != re.match("(Bearer|Basic)?", wanted)[0]:
            yield f"the scheme is {scheme!r}"
        elif scheme == "Basic" and base64.b64decode(value) != b"the-client:the-secret":
            yield "other credentials"
        elif scheme != "Basic" and value not in (*self.tokens.values(), *["the-client"] * (not scheme)):
            yield "a token that is not the newest"

    def _signature_faults(self, request, signature):
        fields = dict(re.findall(r'(\w+)="([^"]*)"', signature))
        target = f"{request.method.lower()} /{self.url.split('/', 3)[3]}{request.target}"
        values = request.headers | {"(request-target)": target}
        text = "\n".join(f"{name}: {values[name]}" for name in fields["headers"].split())
        algorithm = hashes.SHA512() if "512" in fields["algorithm"] else hashes.SHA256()
        try:
            self.public_key.verify(base64.b64decode(fields["signature"]), text.encode(), padding.PKCS1v15(), algorithm)
        except Exception:
            yield "the signature does not verify"
        name, _, digest = request.headers["digest"].partition("=")
        if base64.b64decode(digest) != hashlib.new(name.replace("-", "").lower(), request.body).digest():
            yield "the digest is of something else"

    def _reply(self, listed, request):
        body = listed.get("body")
        if isinstance(body, dict) and "access_token" in body:
            self.tokens[request.form.get("grant_type") == "client_credentials"] = body["access_token"]
        if isinstance(body, dict) and request.method == "POST" and request.path.endswith("/consents"):
            self.consent_id = body.get("consentId")
        # Every host becomes this one, so none that a stub names can be contacted. A 204 can carry no body.
        text = body if isinstance(body, str) else _ORIGIN.sub(self.url, json.dumps(body)) if body else ""
        headers = {name: _ORIGIN.sub(self.url, value) for name, value in listed.get("headers", {}).items() if value}
        return web.Response(200 if text and listed["status"] == 204 else listed["status"], text.encode(), headers)

    def _unlisted(self, request):
        """The stubs' client never asks about some consents, so the standard's answers stand in."""
        if re.search(r"/consents/[^/]+(/status)?$", request.path) and request.method in ("GET", "DELETE"):
            has_own = any(each["name"].startswith("consent") for each in self.exchanges)
            if request.method == "DELETE":
                return web.Response(204)
            return web.json_response({}, 404) if has_own else web.json_response({"consentStatus": "valid"})
        if request.method != "GET" or not re.search("/status$|/authorisations/|/scaStatus/", request.path):
            self.faults.append(f"not listed: {request.method} {request.target}")
        return web.json_response({}, 404)
