// What an app does at an identity broker.
import { facts, show } from "../screen.js";
import { redirect } from "../steps.js";

function identity(context) {
  return redirect(context, { language: "en" }, ({ identity: claims }) => {
    const code = claims.personal_identity_code?.replace(/.{5}$/, "•••••");
    show("Identity verified", facts([["Name", claims.name], ["Born", claims.birthdate], ["Identity code", code]]));
  });
}

export default { identity };
