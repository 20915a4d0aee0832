// Proofs that a call comes from this device (DPoP, RFC 9449).

/** A P-256 key that stays on the device. */
export interface Signer {
  /** The public key's coordinates, in base64url. */
  publicKey: { x: string; y: string };
  /** ECDSA with SHA-256, as the 64 bytes of r and s. */
  sign(text: string): Promise<Uint8Array>;
  /** React Native has no hash function, so the signer brings one. */
  sha256(text: string): Promise<Uint8Array>;
}

/** A signer for browsers and Node. Make the pair with `extractable` false. */
export async function webCryptoSigner(keys: CryptoKeyPair): Promise<Signer> {
  const { x = "", y = "" } = await crypto.subtle.exportKey("jwk", keys.publicKey);
  const bytes = (text: string) => new TextEncoder().encode(text);
  const algorithm = { name: "ECDSA", hash: "SHA-256" };
  return {
    publicKey: { x, y },
    sign: async (text) => new Uint8Array(await crypto.subtle.sign(algorithm, keys.privateKey, bytes(text))),
    sha256: async (text) => new Uint8Array(await crypto.subtle.digest("SHA-256", bytes(text))),
  };
}

export async function proof(signer: Signer, method: string, url: string, token: string, now: number): Promise<string> {
  const header = { typ: "dpop+jwt", alg: "ES256", jwk: publicJwk(signer) };
  const ath = base64url(await signer.sha256(token));
  const claims = { htm: method, htu: url.split("?")[0], iat: Math.floor(now), jti: uniqueId(), ath };
  const signed = [header, claims].map((part) => base64url(utf8(JSON.stringify(part)))).join(".");
  return `${signed}.${base64url(await signer.sign(signed))}`;
}

/** RFC 7638. */
export async function thumbprint(signer: Signer): Promise<string> {
  return base64url(await signer.sha256(JSON.stringify(publicJwk(signer))));
}

/** For keys and proofs, which must differ but need not be secret. React Native has no `crypto`. */
export function uniqueId(): string {
  return globalThis.crypto?.randomUUID?.() ?? [Date.now(), Math.random(), Math.random()].join("-");
}

// A thumbprint needs the members in this order.
function publicJwk({ publicKey: { x, y } }: Signer) {
  return { crv: "P-256", kty: "EC", x, y };
}

function utf8(text: string): Uint8Array {
  return new TextEncoder().encode(text);
}

function base64url(bytes: Uint8Array): string {
  const base64 = btoa(String.fromCharCode(...bytes));
  return base64.replace(/\+/g, "-").replace(/\//g, "_").replace(/=/g, "");
}
