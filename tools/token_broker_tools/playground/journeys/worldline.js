// What an app does at Worldline.
import { action, facts, show } from "../screen.js";

async function transfer(context) {
  const { app, base } = context;
  const token = await app("POST", `${base}/tokens`, { profile: "transfer" });
  const reply = await app("POST", `${base}/profiles/transfer/api/v1/transactions/transfer`, {});
  const rows = [["Token for the device", `${token.uses} use, ${token.expires_in} s`], ["Transfer by the broker", reply.status]];
  show("Worldline", facts(rows), action("Again", () => transfer(context)));
}

export default { transfer };
