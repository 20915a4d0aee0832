// The API's records, under its own field names. Times are RFC 3339 text.

export interface Connection {
  id: string;
  /** Such as `psd2.magnet`. */
  provider: string;
  status: "active" | "reauthorization_required";
  scope: string;
  created_at: string;
  expires_at: string | null;
  service?: string;
  resource_id?: string;
  api_url?: string;
}

export interface Flow {
  id: string;
  status: "pending" | "completed" | "denied" | "failed" | "expired";
  expires_at: string;
  authorize_url?: string;
  /** The provider's words for a user who approves on another device. */
  message?: string;
  resource_id?: string;
  reference?: string;
  connection?: Connection;
  identity?: Record<string, unknown>;
  /** `status` is the bank's own code, or `unknown`. */
  payment?: { status: string; checked_at: string | null };
  error?: { code: string; detail: string };
}

/** What begins a flow. `Broker.providers` lists the fields that each provider takes. */
export interface Start {
  service?: "AIS" | "PIS" | "SBS";
  resource?: unknown;
  scopes?: string[];
  decoupled?: boolean;
  reference?: string;
  connection_id?: string;
  [field: string]: unknown;
}

export interface Provider {
  id: string;
  kind: string;
  name: string;
  start: { path: string; required: string[]; optional: string[] } | null;
  choices: Record<string, string[]>;
}

export interface ProviderToken {
  access_token: string;
  token_type: string;
  expires_in: number;
  uses: number;
}

export interface Device {
  id: string;
  created_at: string;
  name?: string;
}

/** `psd2.magnet` has its routes under `/v1/psd2/magnet`. */
export function pathOf(provider: string): string {
  return `/v1/${provider.split(".").map(encodeURIComponent).join("/")}`;
}
