// Taking a flow to its end, in a way that survives the death of the app at any step.
import { BrokerError } from "./errors.js";
import { uniqueId } from "./proofs.js";
import { pathOf, type Connection, type Flow, type Start } from "./records.js";
import type { Transport } from "./transport.js";

/** `localStorage` and React Native's `AsyncStorage` both fit. */
export interface Store {
  getItem(key: string): string | null | Promise<string | null>;
  setItem(key: string, value: string): void | Promise<void>;
  removeItem(key: string): void | Promise<void>;
}

export interface FlowSettings {
  /** One of the app's `return_uris`. */
  returnUri?: string;
  /** Opens the system's browser. It gives the link that came back, or nothing if the app will pass that to `resume`. */
  openBrowser?: (url: string) => Promise<string | null | undefined | void> | void;
  /** Keeps the unfinished flow. The default is memory, which a restart loses. */
  store?: Store;
  /** How long to wait for a payment's final status. The default is 30. */
  paymentWaitSeconds?: number;
}

export interface FlowOptions {
  /** Called while the user approves on another device, or a bank works on a payment. Show `flow.message`. */
  onWaiting?: (flow: Flow) => void;
  signal?: AbortSignal;
}

/** `waiting` means that the browser has not come back. An `unsettled` payment may yet be paid: never start it again. */
export type Result =
  | { outcome: "connected"; provider: string; flow: Flow; connection: Connection }
  | { outcome: "denied" | "waiting" | "paid" | "rejected" | "unsettled"; provider: string; flow: Flow };

interface Saved {
  provider: string;
  start: Start;
  key: string;
  since: number;
  id?: string;
  url?: string;
  ticket?: string;
}

const SLOT = "token-broker.flow";
const POLL_SECONDS = 2;
const KEY_LIFE_SECONDS = 12 * 3600; // half of the time for which the broker knows a start's key
const FINAL: Record<string, "paid" | "rejected"> = { ACSC: "paid", ACCC: "paid", RJCT: "rejected", CANC: "rejected" };

export class Flows {
  readonly #transport: Transport;
  readonly #settings: FlowSettings;
  readonly #store: Store;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(transport: Transport, settings: FlowSettings) {
    this.#transport = transport;
    this.#settings = settings;
    this.#store = settings.store ?? memoryStore();
  }

  async connect(provider: string, fields: Start, options: FlowOptions): Promise<Result> {
    const start = fields.decoupled ? fields : { return_uri: this.#settings.returnUri, ...fields };
    const fresh: Saved = { provider, start, key: uniqueId(), since: Date.now() / 1000 };
    const saved = await this.#change((earlier) => {
      if (!earlier || !isPayment(earlier.start)) return fresh;
      if (earlier.provider === provider && JSON.stringify(earlier.start) === JSON.stringify(start)) return earlier;
      throw new BrokerError(
        "unfinished_payment",
        "an earlier payment has no result yet; resume it, or have the user give it up",
      );
    });
    return this.#run(saved ?? fresh, options, { repeated: saved !== fresh, mayOpen: true });
  }

  async resume(link: string | null | undefined, options: FlowOptions): Promise<Result | null> {
    const saved = await this.#change((each) => each && { ...each, ticket: ticketIn(link, each.id) ?? each.ticket });
    // Where the reply to the start was lost, the user has seen nothing. Only a payment needs finding out about.
    if (!saved || (!saved.id && !isPayment(saved.start))) return null;
    return this.#run(saved, options, { repeated: true, mayOpen: saved.ticket !== undefined });
  }

  async forget(): Promise<void> {
    await this.#change(() => null);
  }

  read(provider: string, id: string, signal?: AbortSignal): Promise<Flow> {
    return this.#transport.record<Flow>("id", "GET", `${pathOf(provider)}/flows/${encodeURIComponent(id)}`, { signal });
  }

  async wait(provider: string, flow: Flow, { onWaiting, signal }: FlowOptions): Promise<Result> {
    let patience = this.#settings.paymentWaitSeconds ?? 30;
    while (flow.status === "pending" || (isUnsettled(flow) && (patience -= POLL_SECONDS) >= 0)) {
      onWaiting?.(flow);
      await this.#transport.sleep(POLL_SECONDS, signal);
      flow = await this.read(provider, flow.id, signal);
    }
    return resultOf(provider, flow);
  }

  async #run(saved: Saved, options: FlowOptions, how: { repeated: boolean; mayOpen: boolean }): Promise<Result> {
    const { onWaiting, signal } = options;
    let flow = saved.id ? await this.#advance(saved, signal) : await this.#start(saved, how.repeated, signal);
    while (flow.status === "pending" && (flow.authorize_url || saved.url || saved.ticket)) {
      if (flow.authorize_url) await this.#note(saved, { url: flow.authorize_url, ticket: undefined });
      if (saved.ticket) {
        // The user is back, and the bank has not made up its mind.
        onWaiting?.(flow);
        await this.#transport.sleep(POLL_SECONDS, signal);
      } else {
        const link = how.mayOpen && saved.url ? await this.#settings.openBrowser?.(saved.url) : undefined;
        const ticket = ticketIn(link ?? undefined, flow.id);
        if (!ticket) return { outcome: "waiting", provider: saved.provider, flow };
        await this.#note(saved, { ticket });
      }
      flow = await this.#advance(saved, signal);
    }
    try {
      const result = await this.wait(saved.provider, flow, options);
      await this.#drop(saved);
      return result;
    } catch (error) {
      if (error instanceof FlowEnded) await this.#drop(saved);
      throw error;
    }
  }

  async #start(saved: Saved, repeated: boolean, signal?: AbortSignal): Promise<Flow> {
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
      const flow = await this.#transport.record<Flow>("id", "POST", `${pathOf(saved.provider)}/flows`, call);
      await this.#note(saved, { id: flow.id, url: flow.authorize_url });
      return flow;
    } catch (error) {
      const { status = 0, retryable = false } = error instanceof BrokerError ? error : {};
      const wasRefused = status >= 400 && status < 500 && !retryable && !hasCode(error, "outcome_unknown");
      if (wasRefused) await this.#drop(saved);
      throw error;
    }
  }

  /** Hands in the ticket if there is one. Otherwise it reads the flow. */
  async #advance(saved: Saved, signal?: AbortSignal): Promise<Flow> {
    const { provider, id = "", ticket } = saved;
    try {
      if (!ticket) return await this.read(provider, id, signal);
      const call = { body: { ticket }, harmless: true, signal };
      return await this.#transport.record<Flow>("id", "POST", `${pathOf(provider)}/flows/${id}/complete`, call);
    } catch (error) {
      if (hasCode(error, "invalid_ticket")) await this.#note(saved, { ticket: undefined });
      if (hasCode(error, "not_found")) await this.#drop(saved);
      else if (ticket && error instanceof BrokerError && !error.retryable) {
        // If the error has ended the flow, the flow tells more: what became of a payment.
        const flow = await this.read(provider, id, signal);
        if (flow.status !== "pending") return flow;
      }
      throw error;
    }
  }

  async #note(saved: Saved, news: Partial<Saved>): Promise<void> {
    Object.assign(saved, news);
    await this.#change((stored) => (stored?.key === saved.key ? saved : stored));
  }

  async #drop(saved: Saved): Promise<void> {
    await this.#change((stored) => (stored?.key === saved.key ? null : stored));
  }

  /** One change at a time, so that two taps on a button make one payment. */
  #change(next: (stored: Saved | null) => Saved | null): Promise<Saved | null> {
    const changed = this.#turn.then(async () => {
      const saved = next(savedIn(await this.#store.getItem(SLOT)));
      await (saved ? this.#store.setItem(SLOT, JSON.stringify(saved)) : this.#store.removeItem(SLOT));
      return saved;
    });
    this.#turn = changed.catch(() => {});
    return changed;
  }
}

/** The flow's own error, as against one that came while asking about it. */
class FlowEnded extends BrokerError {}

function resultOf(provider: string, flow: Flow): Result {
  const settled = FINAL[flow.payment?.status ?? ""];
  if (settled === "paid") return { outcome: "paid", provider, flow };
  if (flow.status === "denied") return { outcome: "denied", provider, flow };
  if (settled) return { outcome: settled, provider, flow };
  if (isUnsettled(flow)) return { outcome: "unsettled", provider, flow };
  if (flow.connection) return { outcome: "connected", provider, flow, connection: flow.connection };
  const { code, detail } = flow.error ?? { code: "flow_expired", detail: "the flow ran out of time; start a new one" };
  throw new FlowEnded(code, detail);
}

function isUnsettled({ payment, status, error }: Flow): boolean {
  return !!payment && !FINAL[payment.status] && (status === "completed" || error?.code === "outcome_unknown");
}

function isPayment({ service }: Start): boolean {
  return service === "PIS" || service === "SBS";
}

function hasCode(error: unknown, code: string): boolean {
  return error instanceof BrokerError && error.code === code;
}

/** Any app or page can open this one with a link, so only a link about this very flow counts. */
function ticketIn(link: string | null | undefined, id?: string): string | undefined {
  const parameter = (name: string) => new RegExp(`[?&]${name}=([\\w-]+)`).exec(link ?? "")?.[1];
  return id !== undefined && parameter("flow") === id ? parameter("ticket") : undefined;
}

/** Nothing can be continued from a damaged record, and it must not block the next flow. */
function savedIn(text: string | null): Saved | null {
  try {
    const saved = JSON.parse(text ?? "null");
    return saved?.key && saved.start ? saved : null;
  } catch {
    return null;
  }
}

function memoryStore(): Store {
  let kept: string | null = null;
  return {
    getItem: () => kept,
    setItem: (_key, value) => void (kept = value),
    removeItem: () => void (kept = null),
  };
}
