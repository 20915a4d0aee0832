// What an app does at mCASH.
import { browser, facts, show } from "../screen.js";
import { pause, redirect, unfinished } from "../steps.js";

function login(context) {
  return redirect(context, { scopes: ["openid", "profile", "email"] }, async (flow) => {
    const user = await context.app("GET", `${context.base}/connections/${flow.connection.id}/api/oauth2/v1/userinfo`);
    show("Logged in", facts([["Name", user.name], ["Email", user.email]]));
  });
}

async function permission({ server, base, simulator }) {
  let flow = await server("POST", `${base}/permission-requests`, { customer: "msisdn:4700000000", scopes: [] });
  browser(`${simulator}/consent/${flow.resource_id}`);
  while (flow.status === "pending") {
    await pause(2000);
    flow = await server("GET", `${base}/flows/${flow.id}`);
  }
  if (flow.status !== "completed") return unfinished(flow);
  const amount = base.endsWith("/settle") ? 4900 : "49.00"; // Settle counts in øre
  const order = { amount, currency: "NOK", action: "auth", allow_credit: false, expires_in: 600, pos_tid: flow.id };
  const { id } = await server("POST", `${base}/connections/${flow.connection.id}/payment-requests`, order);
  const outcome = await server("GET", `${base}/merchant/payment_request/${id}/outcome/`);
  show("Your payment", facts([["Amount", `${outcome.amount} ${outcome.currency}`], ["Status", outcome.status]]));
}

export default { login, "permission and payment": permission };
