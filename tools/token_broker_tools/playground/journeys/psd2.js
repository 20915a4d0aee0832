// What an app does at a bank.
import { action, facts, show } from "../screen.js";
import { disconnect, redirect } from "../steps.js";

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

function accounts(context) {
  const read = async (flow) => {
    const api = `${context.base}/connections/${flow.connection.id}/api/v1/accounts`;
    const rows = [];
    for (const account of (await context.app("GET", api)).accounts) {
      const { balances } = await context.app("GET", `${api}/${account.resourceId}/balances`);
      rows.push([account.name, `${balances[0].balanceAmount.amount} ${balances[0].balanceAmount.currency}`]);
    }
    show("Your accounts", facts(rows), action("Refresh", () => read(flow)), disconnect(context.app, flow));
  };
  return redirect(context, { service: "AIS", resource: CONSENT }, read);
}

function payment(context) {
  return redirect(context, { service: "PIS", resource: PAYMENT }, async (flow) => {
    const path = `connections/${flow.connection.id}/api/v1/payments/sepa-credit-transfers/${flow.resource_id}/status`;
    const { transactionStatus } = await context.app("GET", `${context.base}/${path}`);
    const { amount, currency } = PAYMENT.instructedAmount;
    show("Your payment", facts([["To", PAYMENT.creditorName], ["Amount", `${amount} ${currency}`], ["Status", transactionStatus]]));
  });
}

export default { accounts, payment };
