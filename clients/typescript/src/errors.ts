import type { Reply } from "./transport.js";

type Facts = Partial<
  Pick<BrokerError, "status" | "retryable" | "retryAfter" | "requestId" | "body" | "idempotencyKey" | "cause">
>;

/** Every failure, whether the broker, its gateway, a provider or the network caused it. Branch on `code`. */
export class BrokerError extends Error {
  override readonly name = "BrokerError";
  readonly code: string;
  /** The HTTP status, if a reply caused this. */
  readonly status?: number;
  /** Whether the same call is safe and may work later. The client has already used its own retries. */
  readonly retryable: boolean = false;
  /** In seconds. */
  readonly retryAfter?: number;
  /** Finds the call in the broker's log. The gateway's own replies have none. */
  readonly requestId?: string;
  /** A provider's own error. It may hold personal data, so it is not in the message. */
  readonly body?: string;
  /** With `outcome_unknown`, the key that the call had. Never send that call again under another. */
  readonly idempotencyKey?: string;

  constructor(code: string, message: string, { body, ...facts }: Facts = {}) {
    super(message);
    this.code = code;
    Object.assign(this, facts);
    Object.defineProperty(this, "body", { value: body, enumerable: false }); // so that no logger prints it
  }
}

/** The broker's own errors have `Broker-Error`. Of the others, a provider's have `Broker-Request-Id`. */
export function errorFor({ status, headers, text }: Reply): BrokerError {
  const code = headers.get("Broker-Error");
  const requestId = headers.get("Broker-Request-Id") ?? undefined;
  const wait = headers.get("Retry-After") ?? "";
  const facts = { status, requestId, retryAfter: /^\d+$/.test(wait) ? Number(wait) : undefined };
  if (code) {
    const problem = problemIn(text);
    return new BrokerError(code, String(problem.detail ?? code), { ...facts, retryable: problem.retryable === true });
  }
  if (requestId) {
    const message = `the provider answered ${status}; its reply is in this error's body`;
    return new BrokerError("provider_error", message, { ...facts, retryable: isOutage(status), body: text });
  }
  if (status === 401) {
    return new BrokerError("unauthenticated", "the gateway refused the login token; sign the user in again", facts);
  }
  const retryable = status === 429 || isOutage(status);
  const message = `the gateway answered ${status}; ${retryable ? "repeat the call later" : "check the URL"}`;
  return new BrokerError(status === 429 ? "rate_limited" : "gateway_error", message, { ...facts, retryable });
}

/** Such a status leaves it open whether the call has acted. */
export function isOutage(status: number): boolean {
  return status === 408 || status >= 500;
}

function problemIn(text: string): { detail?: unknown; retryable?: unknown } {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}
