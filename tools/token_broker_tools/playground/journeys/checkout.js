// What an app does at an identity broker.
import { facts, show } from "../screen.js";
import { connect } from "../steps.js";

function identify(context) {
  return connect(context, { language: "en" }, ({ flow: { identity } }) => {
    const code = identity.personal_identity_code?.replace(/.{5}$/, "•••••");
    show(
      "Identity verified",
      facts(Object.entries({ Name: identity.name, Born: identity.birthdate, "Identity code": code })),
    );
  });
}

const journeys = { "Verify my identity": identify };
const about = "The user proves who they are with a Finnish bank's login. The broker decrypts and checks the answer.";

export const title = "Identity brokers";
export const providers = {
  main: { name: "Checkout Finland", about, journeys },
  op: { name: "OP's identity broker", about, journeys },
};
