// What an app does at a bank.
import { action, facts, note, show } from "../screen.js";
import { connect, disconnect } from "../steps.js";

const CONSENT = {
  access: { allPsd2: "allAccounts" },
  recurringIndicator: true,
  validUntil: "9999-12-31",
  frequencyPerDay: 4,
  combinedServiceIndicator: false,
};
const PAYMENT = {
  debtorAccount: { iban: "HU00000000000000000000000001" },
  creditorAccount: { iban: "HU00000000000000000000000009" },
  creditorName: "Example shop",
  instructedAmount: { currency: "HUF", amount: "4900" },
};
const TITLES = { paid: "Paid", rejected: "Not paid", unsettled: "Not settled yet" };

const money = ({ amount, currency }) => `${amount} ${currency}`;

function accounts(context, fields) {
  const read = async (connection) => {
    const bank = context.app.api(connection);
    const rows = [];
    for (const account of (await bank.get("/v1/accounts")).accounts) {
      const { balances } = await bank.get(`/v1/accounts/${account.resourceId}/balances`);
      rows.push([account.name, money(balances[0].balanceAmount)]);
    }
    show(
      "Your accounts",
      facts(rows),
      action("Refresh", () => read(connection)),
      disconnect(context.app, connection),
    );
  };
  return connect(context, { service: "AIS", resource: CONSENT, ...fields }, ({ connection }) => read(connection));
}

function payment(context, fields) {
  const statuses = new Set();
  const showAs = (title, flow) => {
    statuses.add(flow.payment.status);
    const rows = {
      To: PAYMENT.creditorName,
      Amount: money(PAYMENT.instructedAmount),
      "The bank's status": [...statuses].join(" → "),
    };
    show(
      title,
      facts(Object.entries(rows)),
      note("The broker follows a payment until its status is final. ACSC means settled."),
    );
  };
  const ended = ({ outcome, flow }) => showAs(TITLES[outcome], flow);
  return connect(context, { service: "PIS", resource: PAYMENT, ...fields }, ended, (flow) =>
    showAs("On its way", flow),
  );
}

function bank(name, about, fields) {
  const journeys = {
    "Show my accounts": (context) => accounts(context, fields),
    Pay: (context) => payment(context, fields),
  };
  return { name, about, journeys };
}

export const title = "Banks";
export const providers = {
  magnet: bank(
    "MagNet Bank",
    "OAuth with signed requests. The bank's token stays in the broker, and the app never sees it.",
  ),
  berlin: bank("A standard bank", "The Berlin Group's OAuth, with tokens that the broker renews."),
  redirect: bank(
    "A plain redirect",
    "This bank gives no token. The broker believes the user's return only if the bank's status agrees.",
  ),
  decoupled: bank("No browser", "This bank asks the user in its own app, while this one waits.", {
    decoupled: true,
    psu_id: "anna",
  }),
  twostep: bank("Two trips", "This bank has the user log in first, and approve on a second page."),
};
