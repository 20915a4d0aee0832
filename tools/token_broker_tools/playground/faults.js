// The switches: where each applies, and what it has caused.
import { byId, element } from "./dom.js";
import { control } from "./sandbox.js";

const FAULTS = {
  cancel: {
    label: "User cancels",
    where: "Press either button on a provider's page.",
    caused: "The provider was told no, whichever button you pressed. For the app, that is an outcome and not an error.",
  },
  expired_token: {
    label: "Token has expired",
    where: "Read a bank's accounts, or log in.",
    caused: "The provider refused the user's grant, and the broker could not renew it. The user must approve again.",
  },
  provider_down: {
    label: "Provider is down",
    where: "Any journey. The provider's pages still open.",
    caused: "The provider answered the broker with 503. The error tells the app whether it is safe to try again.",
  },
  forged_callback: {
    label: "Callback is forged",
    where: "Pay with mCASH or Paytrail.",
    caused:
      "A callback had the wrong signature, so it got 401 and nothing was stored. Only asking the provider tells the result.",
  },
  stolen_token: {
    label: "Login token is stolen",
    where: "Any journey. The app then binds its calls to this device.",
    onlyHere: true, // the page plays the thief, so the sandbox has no such switch
  },
};

export const isOn = (name) => byId(name).checked;

export function explain(name, text = FAULTS[name].caused) {
  if (!isOn(name) || byId(`why-${name}`)) return;
  byId("why").append(element("p", { id: `why-${name}` }, element("b", {}, `${FAULTS[name].label}. `), text));
}

export async function showSwitches() {
  const switches = await control("GET", "/switches");
  for (const [name, { label, where, onlyHere }] of Object.entries(FAULTS)) {
    const box = element("input", { type: "checkbox", id: name, checked: switches[name] ?? false });
    box.addEventListener("change", () => byId(`why-${name}`)?.remove());
    if (!onlyHere) box.addEventListener("change", () => control("PUT", "/switches", { [name]: box.checked }));
    byId("switches").append(element("label", {}, box, label), element("p", { className: "hint" }, where));
  }
}
