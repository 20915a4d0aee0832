import { BrokerError } from "./errors.js";
import { parsed, type CallOptions, type Reply, type Transport } from "./transport.js";

/** The routes under one path, such as a provider's API behind a connection. */
export class Api {
  readonly #transport: Transport;
  readonly #root: string;

  constructor(transport: Transport, root: string) {
    this.#transport = transport;
    this.#root = root;
  }

  async get<T = unknown>(path: string, options?: CallOptions): Promise<T> {
    return parsed(await this.send("GET", path, options));
  }

  async post<T = unknown>(path: string, body: unknown, options?: CallOptions): Promise<T> {
    return parsed(await this.send("POST", path, { ...options, body }));
  }

  /** For any other method, and for a reply that is not JSON. */
  async send(method: string, path: string, options?: CallOptions): Promise<Reply> {
    // A path often holds a provider's id, and `fetch` would let ".." lead to another of the broker's routes.
    if (/(^|[/\\])(\.|%2e)/i.test(path.replace(/\?.*|\s/g, ""))) {
      throw new BrokerError("invalid_path", "a segment of the path begins with a dot");
    }
    return this.#transport.send(method.toUpperCase(), `${this.#root}/${path.replace(/^\//, "")}`, options);
  }

  /** Each page of a list, such as a bank's transactions. */
  async *pages<T = unknown>(path: string, options?: CallOptions): AsyncGenerator<T, void> {
    const seen = new Set<string>();
    let reply = await this.send("GET", path, options);
    for (;;) {
      yield parsed<T>(reply);
      const link = /<([^>]*)>;\s*rel="next"/.exec(reply.headers.get("Link") ?? "")?.[1];
      if (link === undefined) return;
      // Only the end of the link is used, so that the login token goes to no other address.
      const next = link.split(`${this.#root}/`)[1];
      if (next === undefined || seen.has(next)) {
        throw new BrokerError("invalid_reply", "the link to the next page leads elsewhere, or in a circle");
      }
      seen.add(next);
      reply = await this.send("GET", next, { ...options, query: undefined });
    }
  }
}
