import { Api } from "./api.js";
import { BrokerError } from "./errors.js";
import { Flows } from "./flows.js";
import { thumbprint } from "./proofs.js";
import { pathOf } from "./records.js";
import { Transport } from "./transport.js";
/** The broker, as one signed-in user sees it. Make one and keep it. */
export class Broker {
    #transport;
    #flows;
    constructor(options) {
        this.#transport = new Transport(options);
        this.#flows = new Flows(this.#transport, options);
    }
    /** The `jkt` with which your server registers a device. */
    static deviceId(signer) {
        return thumbprint(signer);
    }
    /**
     * Has the user approve something at a provider: a login, access to accounts, or a payment.
     * Asking again for a payment that has no result yet continues it, and does not pay twice.
     */
    connect(provider, start = {}, options = {}) {
        return this.#flows.connect(provider, start, options);
    }
    /** Continues the saved flow, if there is one. Call it when the app starts, and with any link that opens the app. */
    resume(link, options = {}) {
        return this.#flows.resume(link, options);
    }
    /** Drops the saved flow, as when the user signs out. It cancels nothing at the provider. */
    forget() {
        return this.#flows.forget();
    }
    /** Reads a flow until it has ended. Use it to ask again about an `unsettled` payment. */
    async wait(provider, flow, options = {}) {
        return this.#flows.wait(provider, await this.#flows.read(provider, flow.id, options.signal), options);
    }
    /** The provider's API behind a connection, or the routes under a path such as `/v1/merchant/shop/api`. */
    api(of) {
        const root = typeof of === "string" ? of : `${pathOf(of.provider)}/connections/${encodeURIComponent(of.id)}/api`;
        return new Api(this.#transport, root);
    }
    async providers() {
        return (await this.#transport.record("providers", "GET", "/v1/providers")).providers;
    }
    /** All of the user's connections, or those at one provider. */
    async connections(provider) {
        const query = provider ? { provider } : {};
        const found = [];
        for (;;) {
            const page = await this.#transport.record("connections", "GET", "/v1/connections", { query });
            found.push(...page.connections);
            if (!page.next)
                return found;
            query.cursor = page.next;
        }
    }
    disconnect(connection) {
        return this.#remove("/v1/connections", connection.id);
    }
    /** A short-lived Worldline token for this device. */
    providerToken(provider, profile) {
        const call = { body: { profile }, harmless: true };
        return this.#transport.record("access_token", "POST", `${pathOf(provider)}/tokens`, call);
    }
    async devices() {
        return (await this.#transport.record("devices", "GET", "/v1/devices")).devices;
    }
    removeDevice(device) {
        return this.#remove("/v1/devices", device.id);
    }
    /** One that is already gone is no error, since a repeat after a lost reply finds it so. */
    async #remove(collection, id) {
        // Without an id, the path would be the one that erases all of the user's data.
        if (!/^[\w-]+$/.test(id ?? ""))
            throw new BrokerError("invalid_request", "the id is empty or malformed");
        try {
            await this.#transport.send("DELETE", `${collection}/${id}`, { harmless: true });
        }
        catch (error) {
            if (!(error instanceof BrokerError && error.code === "not_found"))
                throw error;
        }
    }
}
