// Taking a flow to its end, in a way that survives the death of the app at any step.
import { BrokerError } from "./errors.js";
import { uniqueId } from "./proofs.js";
import { pathOf } from "./records.js";
const SLOT = "token-broker.flow";
const POLL_SECONDS = 2;
const KEY_LIFE_SECONDS = 12 * 3600; // half of the time for which the broker knows a start's key
const FINAL = { ACSC: "paid", ACCC: "paid", RJCT: "rejected", CANC: "rejected" };
export class Flows {
    #transport;
    #settings;
    #store;
    #turn = Promise.resolve();
    constructor(transport, settings) {
        this.#transport = transport;
        this.#settings = settings;
        this.#store = settings.store ?? memoryStore();
    }
    async connect(provider, fields, options) {
        const start = fields.decoupled ? fields : { return_uri: this.#settings.returnUri, ...fields };
        const fresh = { provider, start, key: uniqueId(), since: Date.now() / 1000 };
        const saved = await this.#change((earlier) => {
            if (!earlier || !isPayment(earlier.start))
                return fresh;
            if (earlier.provider === provider && JSON.stringify(earlier.start) === JSON.stringify(start))
                return earlier;
            throw new BrokerError("unfinished_payment", "an earlier payment has no result yet; resume it, or have the user give it up");
        });
        return this.#run(saved ?? fresh, options, { repeated: saved !== fresh, mayOpen: true });
    }
    async resume(link, options) {
        const saved = await this.#change((each) => each && { ...each, ticket: ticketIn(link, each.id) ?? each.ticket });
        // Where the reply to the start was lost, the user has seen nothing. Only a payment needs finding out about.
        if (!saved || (!saved.id && !isPayment(saved.start)))
            return null;
        return this.#run(saved, options, { repeated: true, mayOpen: saved.ticket !== undefined });
    }
    async forget() {
        await this.#change(() => null);
    }
    read(provider, id, signal) {
        return this.#transport.record("id", "GET", `${pathOf(provider)}/flows/${encodeURIComponent(id)}`, { signal });
    }
    async wait(provider, flow, { onWaiting, signal }) {
        let patience = this.#settings.paymentWaitSeconds ?? 30;
        while (flow.status === "pending" || (isUnsettled(flow) && (patience -= POLL_SECONDS) >= 0)) {
            onWaiting?.(flow);
            await this.#transport.sleep(POLL_SECONDS, signal);
            flow = await this.read(provider, flow.id, signal);
        }
        return resultOf(provider, flow);
    }
    async #run(saved, options, how) {
        const { onWaiting, signal } = options;
        let flow = saved.id ? await this.#advance(saved, signal) : await this.#start(saved, how.repeated, signal);
        while (flow.status === "pending" && (flow.authorize_url || saved.url || saved.ticket)) {
            if (flow.authorize_url)
                await this.#note(saved, { url: flow.authorize_url, ticket: undefined });
            if (saved.ticket) {
                // The user is back, and the bank has not made up its mind.
                onWaiting?.(flow);
                await this.#transport.sleep(POLL_SECONDS, signal);
            }
            else {
                const link = how.mayOpen && saved.url ? await this.#settings.openBrowser?.(saved.url) : undefined;
                const ticket = ticketIn(link ?? undefined, flow.id);
                if (!ticket)
                    return { outcome: "waiting", provider: saved.provider, flow };
                await this.#note(saved, { ticket });
            }
            flow = await this.#advance(saved, signal);
        }
        try {
            const result = await this.wait(saved.provider, flow, options);
            await this.#drop(saved);
            return result;
        }
        catch (error) {
            if (error instanceof FlowEnded)
                await this.#drop(saved);
            throw error;
        }
    }
    async #start(saved, repeated, signal) {
        if (Date.now() / 1000 - saved.since > KEY_LIFE_SECONDS) {
            await this.#drop(saved);
            throw new BrokerError("outcome_unknown", "a payment's start got no answer, and is too old to repeat; find out");
        }
        try {
            const call = {
                body: saved.start,
                idempotencyKey: saved.key,
                harmless: !isPayment(saved.start),
                repeated,
                signal,
            };
            const flow = await this.#transport.record("id", "POST", `${pathOf(saved.provider)}/flows`, call);
            await this.#note(saved, { id: flow.id, url: flow.authorize_url });
            return flow;
        }
        catch (error) {
            const { status = 0, retryable = false } = error instanceof BrokerError ? error : {};
            const wasRefused = status >= 400 && status < 500 && !retryable && !hasCode(error, "outcome_unknown");
            if (wasRefused)
                await this.#drop(saved);
            throw error;
        }
    }
    /** Hands in the ticket if there is one. Otherwise it reads the flow. */
    async #advance(saved, signal) {
        const { provider, id = "", ticket } = saved;
        try {
            if (!ticket)
                return await this.read(provider, id, signal);
            const call = { body: { ticket }, harmless: true, signal };
            return await this.#transport.record("id", "POST", `${pathOf(provider)}/flows/${id}/complete`, call);
        }
        catch (error) {
            if (hasCode(error, "invalid_ticket"))
                await this.#note(saved, { ticket: undefined });
            if (hasCode(error, "not_found"))
                await this.#drop(saved);
            else if (ticket && error instanceof BrokerError && !error.retryable) {
                // If the error has ended the flow, the flow tells more: what became of a payment.
                const flow = await this.read(provider, id, signal);
                if (flow.status !== "pending")
                    return flow;
            }
            throw error;
        }
    }
    async #note(saved, news) {
        Object.assign(saved, news);
        await this.#change((stored) => (stored?.key === saved.key ? saved : stored));
    }
    async #drop(saved) {
        await this.#change((stored) => (stored?.key === saved.key ? null : stored));
    }
    /** One change at a time, so that two taps on a button make one payment. */
    #change(next) {
        const changed = this.#turn.then(async () => {
            const saved = next(savedIn(await this.#store.getItem(SLOT)));
            await (saved ? this.#store.setItem(SLOT, JSON.stringify(saved)) : this.#store.removeItem(SLOT));
            return saved;
        });
        this.#turn = changed.catch(() => { });
        return changed;
    }
}
/** The flow's own error, as against one that came while asking about it. */
class FlowEnded extends BrokerError {
}
function resultOf(provider, flow) {
    const settled = FINAL[flow.payment?.status ?? ""];
    if (settled === "paid")
        return { outcome: "paid", provider, flow };
    if (flow.status === "denied")
        return { outcome: "denied", provider, flow };
    if (settled)
        return { outcome: settled, provider, flow };
    if (isUnsettled(flow))
        return { outcome: "unsettled", provider, flow };
    if (flow.connection)
        return { outcome: "connected", provider, flow, connection: flow.connection };
    const { code, detail } = flow.error ?? { code: "flow_expired", detail: "the flow ran out of time; start a new one" };
    throw new FlowEnded(code, detail);
}
function isUnsettled({ payment, status, error }) {
    return !!payment && !FINAL[payment.status] && (status === "completed" || error?.code === "outcome_unknown");
}
function isPayment({ service }) {
    return service === "PIS" || service === "SBS";
}
function hasCode(error, code) {
    return error instanceof BrokerError && error.code === code;
}
/** Any app or page can open this one with a link, so only a link about this very flow counts. */
function ticketIn(link, id) {
    const parameter = (name) => new RegExp(`[?&]${name}=([\\w-]+)`).exec(link ?? "")?.[1];
    return id !== undefined && parameter("flow") === id ? parameter("ticket") : undefined;
}
/** Nothing can be continued from a damaged record, and it must not block the next flow. */
function savedIn(text) {
    try {
        const saved = JSON.parse(text ?? "null");
        return saved?.key && saved.start ? saved : null;
    }
    catch {
        return null;
    }
}
function memoryStore() {
    let kept = null;
    return {
        getItem: () => kept,
        setItem: (_key, value) => void (kept = value),
        removeItem: () => void (kept = null),
    };
}
