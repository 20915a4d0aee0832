package tokenbroker

import org.json.JSONObject

/**
 * The broker, as one signed-in user sees it. Make one and keep it. Every call blocks, so keep it off the main thread.
 *
 * @param url The broker's public URL, without `/v1`.
 * @param token Gives the user's current login token. It is asked before each request.
 * @param returnUri One of the app's `return_uris`.
 * @param openBrowser Opens the system's browser. It gives the link that came back, or null if the app will pass that
 *   to [resume].
 * @param signer For an app with device binding.
 */
class Broker(
    url: String,
    token: () -> String,
    returnUri: String? = null,
    openBrowser: (url: String) -> String? = { null },
    store: Store = MemoryStore(),
    signer: Signer? = null,
    limits: Limits = Limits(),
) {
    private val transport = Transport(url, token, signer, limits)
    private val flows = Flows(transport, returnUri, openBrowser, store)

    /**
     * Has the user approve something at a provider: a login, access to accounts, or a payment.
     * Asking again for a payment that has no result yet continues it, and does not pay twice.
     *
     * @param onWaiting Called while the user approves on another device, or a bank works on a payment.
     */
    fun connect(provider: String, start: JSONObject = JSONObject(), onWaiting: (Flow) -> Unit = {}): Outcome =
        flows.connect(provider, start, onWaiting)

    /** Continues the saved flow, if there is one. Call it when the app starts, and with any link that opens the app. */
    fun resume(link: String? = null, onWaiting: (Flow) -> Unit = {}): Outcome? = flows.resume(link, onWaiting)

    /** Drops the saved flow, as when the user signs out. It cancels nothing at the provider. */
    fun forget(): Unit = flows.forget()

    /** Reads a flow until it has ended. Use it to ask again about an unsettled payment. */
    fun await(provider: String, flowId: String, onWaiting: (Flow) -> Unit = {}): Outcome =
        outcomeOf(provider, flows.follow(provider, flows.read(provider, flowId), onWaiting))

    /** The provider's API behind a connection. */
    fun api(connection: Connection): Api =
        api("${pathOf(connection.provider)}/connections/${encoded(connection.id)}/api")

    /** The routes under a path, such as `/v1/worldline/main/profiles/transfer/api`. */
    fun api(root: String): Api {
        require(root.startsWith("/v1/")) { "the path must begin with /v1/" }
        return Api(transport, root)
    }

    fun providers(): List<Provider> = list("providers", ::Provider)

    /** All of the user's connections, or those at one provider. */
    fun connections(provider: String? = null): List<Connection> = buildList {
        val query = if (provider == null) mutableMapOf() else mutableMapOf("provider" to provider)
        while (true) {
            val page = transport.send(Call("GET", "/v1/connections", query))
            addAll(page.read { it.getJSONArray("connections").objects().map(::Connection) })
            query["cursor"] = page.json().text("next") ?: break
        }
    }

    fun disconnect(connectionId: String): Unit = remove("connections", connectionId)

    /** A short-lived Worldline token for this device. */
    fun providerToken(provider: String, profile: String): ProviderToken {
        val body = JSONObject().put("profile", profile).toString()
        val call = Call("POST", "${pathOf(provider)}/tokens", body = body, harmless = true)
        return transport.send(call).read(::ProviderToken)
    }

    fun devices(): List<Device> = list("devices", ::Device)

    fun removeDevice(deviceId: String): Unit = remove("devices", deviceId)

    private fun <T> list(name: String, record: (JSONObject) -> T): List<T> =
        transport.send(Call("GET", "/v1/$name")).read { it.getJSONArray(name).objects().map(record) }

    /** One that is already gone is no error, since a repeat after a lost reply finds it so. */
    private fun remove(collection: String, id: String) {
        // Without an id, the path would be the one that erases all of the user's data.
        if (!id.matches(Regex("""[\w-]+"""))) throw BrokerException("invalid_request", "the id is empty or malformed")
        try {
            transport.send(Call("DELETE", "/v1/$collection/$id", harmless = true))
        } catch (error: BrokerException) {
            if (error.code != "not_found") throw error
        }
    }
}
