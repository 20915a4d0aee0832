// What the operator's server does at a payment provider: a payment, its webhook and a refund.
import { explain } from "../faults.js";
import { action, facts, note, show, showPage } from "../screen.js";
import { isRefusedCallback, journal } from "../sequence.js";

const either = (path) => ({ success: location.origin + path, cancel: location.origin + path });
const callbackUrls = either("/v1/webhook/paytrail");
const ORDER = {
  reference: "1",
  amount: 4900,
  currency: "EUR",
  language: "FI",
  customer: { email: "payer@shop.example" },
  redirectUrls: either("/playground/return"),
  callbackUrls,
};

// A real server is told at its endpoint. A page cannot be, so it takes the same event from the journal.
async function webhookAbout(id, { server, signal }) {
  const over = new AbortController();
  const webhook = new Promise((found, failed) => {
    const look = async (entry) => {
      if (isRefusedCallback(entry)) return found(null);
      if (entry.event !== "callback.received" || entry.detail.provider !== "webhook.paytrail") return;
      const stored = await server.api("/v1/webhook/paytrail").get(`/callbacks/${entry.detail.callback_id}`);
      if (stored.query["checkout-transaction-id"] === id) found(stored);
    };
    journal.addEventListener("message", ({ data }) => look(data).catch(failed), { signal: over.signal });
  });
  signal.addEventListener("abort", () => over.abort());
  return webhook.finally(() => over.abort());
}

async function payment(context) {
  const { server, base, key } = context;
  const paytrail = server.api(`${base}/api`);
  const { href, transactionId: id } = await paytrail.post(
    "/payments",
    { ...ORDER, stamp: key },
    { idempotencyKey: key },
  );
  showPage(href);
  const webhook = await webhookAbout(id, context);
  const status = webhook?.query["checkout-status"] ?? (await paytrail.get(`/payments/${id}`)).status;
  const rows = facts([
    ["Amount", "49.00 EUR"],
    [webhook ? "The webhook says" : "Paytrail says", status],
  ]);
  if (status !== "ok") {
    show("Not paid", rows);
    return explain("cancel");
  }
  const refund = async () => {
    await paytrail.post(`/payments/${id}/refund`, { amount: ORDER.amount, callbackUrls }, { idempotencyKey: id });
    show("Refunded", note("Paytrail's next webhook tells your server so."));
  };
  show("Paid", rows, action("Refund", refund));
}

export const title = "Merchant APIs";
export const providers = {
  paytrail: {
    name: "Paytrail",
    about: "Your server takes a payment. The broker signs its calls, and verifies the webhook with the result.",
    journeys: { Pay: payment },
  },
};
