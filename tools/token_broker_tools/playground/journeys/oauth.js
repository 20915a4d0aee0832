// What an app does at a standard OpenID provider.
import { action, facts, show } from "../screen.js";
import { disconnect, redirect } from "../steps.js";

function login(context) {
  const read = async (flow) => {
    const api = `${context.base}/connections/${flow.connection.id}/api`;
    const user = await context.app("GET", `${api}/userinfo`);
    const { notes } = await context.app("GET", `${api}/notes`);
    const rows = [["Name", user.name], ["Email", user.email], ["Newest note", notes.at(-1).text]];
    show("Logged in", facts(rows), action("Read again", () => read(flow)), disconnect(context.app, flow));
  };
  return redirect(context, {}, read);
}

async function report({ server, base }) {
  const { logins } = await server("GET", `${base}/client/api/reports/logins`);
  show("The server's report", facts([["Logins at the provider", logins]]));
}

export default { login, "client credentials": report };
