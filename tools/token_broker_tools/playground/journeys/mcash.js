// What an app and its server do at mCASH.
import { facts, show } from "../screen.js";
import { connect, denied, promptOnce } from "../steps.js";

function login(context) {
  return connect(context, { scopes: ["openid", "profile", "email"] }, async ({ connection }) => {
    const user = await context.app.api(connection).get("/oauth2/v1/userinfo");
    show("Logged in", facts(Object.entries({ Name: user.name, Email: user.email })));
  });
}

const payment = (amount) => async (context) => {
  const { server, provider, base, key } = context;
  const mcash = server.api(base);
  const asked = await mcash.post(
    "/permission-requests",
    { customer: "msisdn:4700000000", scopes: [] },
    { idempotencyKey: key },
  );
  const { connection } = await server.wait(provider, asked, { onWaiting: promptOnce(context) });
  if (!connection) return denied();
  const order = { amount, currency: "NOK", action: "auth", allow_credit: false, expires_in: 600 };
  const { id } = await mcash.post(`/connections/${connection.id}/payment-requests`, order, {
    idempotencyKey: asked.id,
  });
  const outcome = await mcash.get(`/merchant/payment_request/${id}/outcome/`);
  const kroner = typeof amount === "number" ? (outcome.amount / 100).toFixed(2) : outcome.amount;
  show("Your payment", facts(Object.entries({ Amount: `${kroner} ${outcome.currency}`, Status: outcome.status })));
};

const about = "A wallet. The user logs in with it, or lets your server ask for payments.";

export const title = "Wallets";
export const providers = {
  main: { name: "mCASH", about, journeys: { "Log in": login, Pay: payment("49.00") } },
  settle: { name: "Settle", about, journeys: { "Log in": login, Pay: payment(4900) } }, // it counts in øre
};
