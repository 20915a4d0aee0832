"""All that is around a client while it does a step: the network, the user, the app's storage and the clock.

A driver reads a step as one line of JSON. It may `ask` questions, each answered by a line, and ends with `gives` or
`raises`. It makes a new client for each step, so only what the client has stored lasts from one step to the next.
"""

import json
import re
import threading
from dataclasses import replace

from token_broker.api.replies import problem_reply
from token_broker.core.errors import BrokerError, Code
from token_broker_tools import web

_NO_REPLY = web.Response(wire=[])


class Stage:
    def __init__(self, broker, process, *, is_server):
        self.broker, self._process = broker, process
        self._token = broker.gateway.token(*(("server", "backend") if is_server else ("user-1", "mobile")))
        self._started = None
        self.stored = self.link = self.connection = self.flow = None
        self.requests = []  # of the whole scenario

    def play(self, step):
        self._step, self._faults = step, [dict(each) for each in step.get("faults", ())]
        self.sent, self.waits, self.pages, self.shown = [], [], 0, []
        self._killed, self._over = False, threading.Event()
        self._say({"connection": self.connection, "flow": self.flow, "link": self.link} | step)
        while not (message := json.loads(self._process.stdout.readline())).keys() & {"gives", "raises"}:
            if "shows" in message:
                self.shown.append(message["shows"])
            else:
                self._say(self._answer(message["ask"], message.get("value")))
        self._over.set()
        self.flow = message.get("gives", {}).get("flow", self.flow)
        self.connection = (self.flow or {}).get("connection", self.connection)
        return message

    def __call__(self, request):
        """Takes the gateway's place."""
        self.sent.append(request)
        self.requests.append(request)
        if self._killed:
            return _NO_REPLY
        for fault in self._faults:
            if re.search(fault["on"], f"{request.method} {request.path}") and fault.get("times", 1) != 0:
                fault["times"] = fault.get("times", 1) - 1
                return self._spoil(request, fault)
        return self._forward(request)

    def _forward(self, request):
        reply = self.broker.gateway(request)
        if request.path.endswith(("/flows", "/permission-requests")) and reply.status == 201:
            self._started = request.path.split("/")[2:4], json.loads(reply.body)
        return reply

    def _spoil(self, request, fault):
        match fault:
            case {"is": "lost_request"}:
                return _NO_REPLY
            case {"is": "lost_reply" | "death" as what}:
                self._forward(request)
                self._killed = what == "death"
                return _NO_REPLY
            case {"is": "cut_reply"}:
                body = self._forward(request).body
                return web.Response(wire=[b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(body), body[:5]])
            case {"is": "silence"}:
                self._over.wait(60)
                return _NO_REPLY
            case {"problem": code}:
                reply = problem_reply(BrokerError(Code[code], "made up", retry_after=fault.get("wait", 1)), "r-1")
                return web.Response(reply.status, reply.body.encode(), {**reply.headers, "Broker-Request-Id": "r-1"})
            case {"link": link}:
                reply = self._forward(request)
                return replace(reply, headers=reply.headers | {"Link": link.replace("PATH", request.path)})
        if fault.get("after_acting"):
            self._forward(request)
        return web.Response(fault["status"], fault.get("body", "").encode(), fault.get("headers", {}))

    def _say(self, message):
        print(json.dumps(message), file=self._process.stdin, flush=True)

    def _answer(self, about, value):
        if about == "save" and not self._killed:
            self.stored = value
        if about == "browser":
            return self._browse(value)
        if about == "sleep":
            self._sleep(value)
        if about == "token" and self.sent and self._step.get("token") == "fails_later":
            return {"fails": True}
        token = "stale" if self._step.get("token") == "stale" else self._token
        return {"value": {"token": token, "load": self.stored}.get(about)}

    def _browse(self, url):
        self.pages += 1
        user = self._step.get("user", "approves")
        if user == "closes_the_browser":
            return {"value": None}
        answered = self.broker.phone.decide(url, "cancel" if user == "cancels" else "approve")
        back = answered.headers["location"].removeprefix(self.broker.url)
        self.link = self.broker.gateway(web.Request("GET", back, {})).headers["Location"]
        if user == "comes_back_late":
            self.broker.clock.advance(3600)
        self._killed = user == "approves_while_the_app_dies"
        return {"fails": True} if self._killed else {"value": self.link}

    def _sleep(self, seconds):
        self.waits.append(seconds)
        if not self._step.get("bound"):  # a device's own clock would not move with it
            self.broker.clock.advance(seconds)
        user = self._step.get("user", "")
        if user.endswith("_elsewhere") and len(self.waits) == 2:
            label, flow = self._started
            provider, name = self.broker.sims.simulators[".".join(label)], flow.get("resource_id")
            page = f"{provider.browser_url}/consent/{name}" if name else provider.prompts[-1]
            self.broker.phone.decide(page, "cancel" if user == "cancels_elsewhere" else "approve")
