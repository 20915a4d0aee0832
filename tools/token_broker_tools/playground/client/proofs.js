// Proofs that a call comes from this device (DPoP, RFC 9449).
/** A signer for browsers and Node. Make the pair with `extractable` false. */
export async function webCryptoSigner(keys) {
    const { x = "", y = "" } = await crypto.subtle.exportKey("jwk", keys.publicKey);
    const bytes = (text) => new TextEncoder().encode(text);
    const algorithm = { name: "ECDSA", hash: "SHA-256" };
    return {
        publicKey: { x, y },
        sign: async (text) => new Uint8Array(await crypto.subtle.sign(algorithm, keys.privateKey, bytes(text))),
        sha256: async (text) => new Uint8Array(await crypto.subtle.digest("SHA-256", bytes(text))),
    };
}
export async function proof(signer, method, url, token, now) {
    const header = { typ: "dpop+jwt", alg: "ES256", jwk: publicJwk(signer) };
    const ath = base64url(await signer.sha256(token));
    const claims = { htm: method, htu: url.split("?")[0], iat: Math.floor(now), jti: uniqueId(), ath };
    const signed = [header, claims].map((part) => base64url(utf8(JSON.stringify(part)))).join(".");
    return `${signed}.${base64url(await signer.sign(signed))}`;
}
/** RFC 7638. */
export async function thumbprint(signer) {
    return base64url(await signer.sha256(JSON.stringify(publicJwk(signer))));
}
/** For keys and proofs, which must differ but need not be secret. React Native has no `crypto`. */
export function uniqueId() {
    return globalThis.crypto?.randomUUID?.() ?? [Date.now(), Math.random(), Math.random()].join("-");
}
// A thumbprint needs the members in this order.
function publicJwk({ publicKey: { x, y } }) {
    return { crv: "P-256", kty: "EC", x, y };
}
function utf8(text) {
    return new TextEncoder().encode(text);
}
function base64url(bytes) {
    const base64 = btoa(String.fromCharCode(...bytes));
    return base64.replace(/\+/g, "-").replace(/\//g, "_").replace(/=/g, "");
}
