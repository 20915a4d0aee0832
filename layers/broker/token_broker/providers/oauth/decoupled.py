"""A flow with no browser: starting it, and asking for its outcome no more often than the provider allows."""

import math

from token_broker.api.call import Call
from token_broker.api.idempotency import DAY, Turn
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import random_secret
from token_broker.flows import polling, start
from token_broker.flows.progress import Progress
from token_broker.flows.records import FlowSecrets, FlowView
from token_broker.oauth import ciba, request_object
from token_broker.oauth.ciba import NoTokens
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.oauth import parameters
from token_broker.providers.oauth.parameters import OauthFlowRequest
from token_broker.providers.oauth.records import ASK_ABOUT_THE_PAYMENT, OauthFlow
from token_broker.providers.oauth.server import Server
from token_broker.store.rows import Row

PROMPT_ANEW = "the user may have been prompted, but that prompt can log no one in, so use a new key to send another"

_LONGEST_LIFE = 7 * DAY


def check(call: Call, server: Server, request: OauthFlowRequest) -> None:
    polling.require_permission(call, server.settings.decoupled_apps, "decoupled_apps")
    if server.settings.protocol != "oidc":
        raise BrokerError(Code.invalid_request, "`decoupled` needs OpenID Connect, and this provider is plain OAuth")
    if request.login_hint is None:
        raise BrokerError(Code.invalid_request, "`login_hint` is missing; a decoupled flow must name whom to prompt")


def begin(call: Call, server: Server, request: OauthFlowRequest, scopes: list[str], turn: Turn | None) -> FlowView:
    runtime, settings = call.runtime, server.settings
    start.admit(call)
    runtime.sealer.prepare(call.kind)  # so that no one is prompted for a flow that then cannot be stored
    asked = parameters.for_provider(settings, request, scopes, {"binding_message": request.binding_message})
    if settings.request_object:
        asked = request_object.wrap(server, asked, server.request_audience(), ())
    pays = parameters.pays(settings, request)
    try:
        row = _stored(call, server, ciba.start(server, asked, pays=pays), scopes, turn, pays=pays)
    except ciba.MayHavePrompted as error:
        if turn is None and not pays:
            raise
        advice = ASK_ABOUT_THE_PAYMENT if pays else PROMPT_ANEW
        raise BrokerError(Code.outcome_unknown, f"{error.cause}; {advice}") from None
    return start.started(call, row, None)


def _stored(
    call: Call, server: Server, started: ciba.Started, scopes: list[str], turn: Turn | None, *, pays: bool
) -> Row[OauthFlow]:
    runtime = call.runtime
    life = min(started.expires_in or runtime.options.flow_lifetime_seconds, _LONGEST_LIFE)
    pace = {"interval": started.interval, "next_poll": runtime.now() + started.interval}
    row = start.new_flow(call, OauthFlow, random_secret(), " ".join(scopes), life, pays=pays, **pace)
    secrets = FlowSecrets(held=server.new_grant_secrets() | {ciba.HELD_AS: started.request_id})
    try:
        row = runtime.sealer.seal(row.but(due=math.ceil(row.data.expires_at)), secrets)
        runtime.store.transact(row, *start.remembered(turn, row, None), insist=True)
    except BrokerError as error:
        raise ciba.MayHavePrompted(error) from None
    return row


def poll(server: Server, progress: Progress[OauthFlow]) -> TokenReply | None:
    """The pace is stored with the flow, so it holds whichever process is asked next."""
    clock, interval = server.runtime.clock, progress.row.data.interval
    try:
        result = ciba.poll(server, progress.secrets.held[ciba.HELD_AS])
    except BrokerError as error:
        progress.note(next_poll=clock.now() + max(interval, error.retry_after))
        raise
    if isinstance(result, TokenReply):
        progress.keep(reply=result)
        return result
    if result is NoTokens.EXPIRED:
        progress.note(expires_at=clock.now())
        progress.row = progress.row.but(due=int(clock.now()))
    elif result is NoTokens.SLOW_DOWN:
        interval += ciba.SLOWER_BY
    progress.note(interval=interval, next_poll=clock.now() + interval)
    return None
