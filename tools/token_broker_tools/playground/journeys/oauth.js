// What an app does at a standard OpenID provider.
import { action, facts, show } from "../screen.js";
import { connect, disconnect } from "../steps.js";

function login(context) {
  const read = async (connection) => {
    const api = context.app.api(connection);
    const user = await api.get("/userinfo");
    const { notes } = await api.get("/notes");
    const rows = Object.entries({ Name: user.name, Email: user.email, "Newest note": notes.at(-1).text });
    show(
      "Logged in",
      facts(rows),
      action("Read again", () => read(connection)),
      disconnect(context.app, connection),
    );
  };
  return connect(context, {}, ({ connection }) => read(connection));
}

async function report({ server, base }) {
  const { logins } = await server.api(`${base}/client/api`).get("/reports/logins");
  show("The server's report", facts([["Logins at the provider", logins]]));
}

export const title = "OAuth and OpenID";
export const providers = {
  main: {
    name: "An OpenID provider",
    about: "Any standard provider. The app calls its API as the user, and your server calls it as itself.",
    journeys: { "Log in": login, "Get the server's report": report },
  },
  fapi: {
    name: "A FAPI 2 provider",
    about:
      "The strict profile of open finance. The broker signs and binds everything, and the app's code stays the same.",
    journeys: { "Log in": login },
  },
};
