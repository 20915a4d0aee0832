// An independent OpenID provider on loopback. tests/support/oidc_provider.py starts it and uses its controls.
// It reads its TLS identity and the test CA from standard input, and prints its URL and its RSA key.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { json } from "node:stream/consumers";
import Provider, { errors } from "oidc-provider";

const { identity, ca } = JSON.parse(readFileSync(0, "utf8"));
const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 });
const ec = generateKeyPairSync("ec", { namedCurve: "P-256" });
const server = createServer({ key: identity, cert: identity, ca, requestCert: true, rejectUnauthorized: false });
await new Promise((listening) => server.listen(0, "127.0.0.1", listening));
const url = `https://127.0.0.1:${server.address().port}`;

const USER = { name: "Testihenkilö Åäö", email: "aao@example.com", personal_identity_code: "010170Y999R" };
const FEATURES = {
  devInteractions: { enabled: false },
  clientCredentials: { enabled: true },
  encryption: { enabled: true },
  jwtUserinfo: { enabled: true },
  jwtResponseModes: { enabled: true },
  ciba: {
    enabled: true,
    processLoginHint: (_ctx, hint) => hint,
    triggerAuthenticationDevice: (_ctx, request) => void prompts.push(request),
    validateRequestContext() {},
    verifyUserCode() {},
  },
  requestObjects: { enabled: true },
  revocation: { enabled: true },
  mTLS: {
    enabled: true,
    tlsClientAuth: true,
    getCertificate: (ctx) => ctx.socket.getPeerX509Certificate(),
    certificateAuthorized: (ctx) => ctx.socket.authorized,
    certificateSubjectMatches: (ctx, _property, expected) => ctx.socket.getPeerX509Certificate().subject === expected,
  },
};

// A function cannot come as JSON, so `features.dPoP.requireNonce: true` stands for this.
const WITH_NONCES = { nonceSecret: randomBytes(32), requireNonce: () => true };

let provider, serve, ledger, accessTokens, prompts;

// A new provider at the same URL. `features` adds to those above, and any other setting replaces its default here.
function start({ features = {}, ...settings }) {
  if (features.dPoP?.requireNonce) features.dPoP = { ...features.dPoP, ...WITH_NONCES };
  const merged = Object.entries(features).map(([name, feature]) => [name, { ...FEATURES[name], ...feature }]);
  provider = new Provider(url, {
    jwks: { keys: [rsa, ec].map(({ privateKey }) => privateKey.export({ format: "jwk" })) },
    cookies: { keys: [crypto.randomUUID()] },
    claims: { openid: ["sub"], profile: ["name"], email: ["email"], personal_identity_code: ["personal_identity_code"] },
    scopes: ["openid", "offline_access", "reports"],
    clientAuthMethods: ["client_secret_basic", "client_secret_post", "private_key_jwt", "tls_client_auth", "none"],
    conformIdTokenClaims: false,
    rotateRefreshToken: true,
    ttl: { AccessToken: 600, ClientCredentials: 600, IdToken: 3600, RefreshToken: 86400, Grant: 86400, Session: 600, Interaction: 600, BackchannelAuthenticationRequest: 600 },
    features: { ...FEATURES, ...Object.fromEntries(merged) },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...USER }) }),
    ...settings,
  });
  [serve, ledger, accessTokens, prompts] = [provider.callback(), [], [], []];
  provider.on("grant.success", (ctx) => ledger.push(ctx.oidc.params.grant_type));
  provider.on("grant.revoked", () => ledger.push("grant revoked"));
  provider.on("access_token.saved", (token) => accessTokens.push(token));
  for (const step of ["authorization", "pushed_authorization_request", "grant", "revocation"]) {
    provider.on(`${step}.error`, (_, error) => ledger.push(`${step} refused: ${error.error_detail ?? error.error_description}`));
  }
}

// The user logs in and agrees to everything.
async function approve(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "account", clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId: "account" }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

// The user answers the oldest prompt on their other device. Gives the message that it showed.
async function answerPrompt({ approves }) {
  const request = prompts.shift();
  const grant = new provider.Grant({ accountId: request.accountId, clientId: request.clientId });
  grant.addOIDCScope(request.scope);
  await grant.save();
  await provider.backchannelResult(request, approves ? grant : new errors.AccessDenied());
  return request.params.binding_message;
}

// An API for a client itself, which takes the provider's client-credentials tokens.
async function report(request, response) {
  const token = await provider.ClientCredentials.find(request.headers.authorization?.replace("Bearer ", ""));
  response.writeHead(token ? 200 : 401, { "Content-Type": "application/json" });
  response.end(JSON.stringify(token ? { client: token.clientId, scope: token.scope } : { error: "invalid_token" }));
}

const CONTROLS = {
  "/control/start": start,
  "/control/answer": answerPrompt,
  "/control/ledger": () => ledger,
  "/control/expire": () => Promise.all(accessTokens.splice(0).map((token) => token.destroy())),
};

server.on("request", async (request, response) => {
  if (request.url.startsWith("/interaction/")) return approve(request, response);
  if (request.url === "/api/report") return report(request, response);
  if (!(request.url in CONTROLS)) return serve(request, response);
  try {
    response.end(JSON.stringify((await CONTROLS[request.url](await json(request))) ?? null));
  } catch (error) {
    response.writeHead(500).end(String(error));
  }
});
console.log(JSON.stringify({ url, key: rsa.publicKey.export({ type: "spki", format: "pem" }) }));
