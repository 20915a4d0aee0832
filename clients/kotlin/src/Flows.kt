// Taking a flow to its end, in a way that survives the death of the app at any step.
package tokenbroker

import org.json.JSONObject

private const val POLL_SECONDS = 2
private const val KEY_LIFE_SECONDS = 12 * 3600 // half of the time for which the broker knows a start's key

internal class Flows(
    private val transport: Transport,
    private val returnUri: String?,
    private val openBrowser: (String) -> String?,
    private val store: Store,
) {
    fun connect(provider: String, fields: JSONObject, onWaiting: (Flow) -> Unit): Outcome {
        val start = JSONObject(fields.toString())
        if (!start.optBoolean("decoupled") && !start.has("return_uri")) start.put("return_uri", returnUri)
        val fresh = Saved(provider, start)
        val saved = change { earlier ->
            when {
                earlier == null || !earlier.isPayment -> fresh
                earlier.provider == provider && earlier.start.toString() == start.toString() -> earlier
                else -> throw BrokerException(
                    "unfinished_payment",
                    "an earlier payment has no result yet; resume it, or have the user give it up",
                )
            }
        }
        return run(saved ?: fresh, onWaiting, repeated = saved !== fresh, mayOpen = true)
    }

    fun resume(link: String?, onWaiting: (Flow) -> Unit): Outcome? {
        val saved = change { it?.apply { ticket = ticketIn(link, id) ?: ticket } }
        // Where the reply to the start was lost, the user has seen nothing. Only a payment needs finding out about.
        if (saved == null || (saved.id == null && !saved.isPayment)) return null
        return run(saved, onWaiting, repeated = true, mayOpen = saved.ticket != null)
    }

    fun forget() {
        change { null }
    }

    fun read(provider: String, id: String): Flow =
        transport.send(Call("GET", "${pathOf(provider)}/flows/${encoded(id)}")).read(::Flow)

    /** Reads the flow until it has ended, and a payment for a while after that. */
    fun follow(provider: String, first: Flow, onWaiting: (Flow) -> Unit): Flow {
        var flow = first
        var patience = transport.limits.paymentWaitSeconds
        while (flow.status == "pending" || (flow.isUnsettled && patience >= POLL_SECONDS)) {
            if (flow.isUnsettled) patience -= POLL_SECONDS
            pause(flow, onWaiting)
            flow = read(provider, flow.id)
        }
        return flow
    }

    private fun run(saved: Saved, onWaiting: (Flow) -> Unit, repeated: Boolean, mayOpen: Boolean): Outcome {
        var flow = if (saved.id == null) start(saved, repeated) else advance(saved)
        while (flow.status == "pending" && (flow.authorizeUrl ?: saved.url ?: saved.ticket) != null) {
            if (flow.authorizeUrl != null) {
                saved.url = flow.authorizeUrl
                saved.ticket = null
                keep(saved)
            }
            if (saved.ticket != null) {
                pause(flow, onWaiting) // the user is back, and the bank has not made up its mind
            } else {
                val link = if (mayOpen) saved.url?.let(openBrowser) else null
                saved.ticket = ticketIn(link, flow.id) ?: return Outcome.Waiting(saved.provider, flow)
                keep(saved)
            }
            flow = advance(saved)
        }
        val ended = follow(saved.provider, flow, onWaiting)
        drop(saved)
        return outcomeOf(saved.provider, ended)
    }

    private fun start(saved: Saved, repeated: Boolean): Flow {
        if (now() - saved.since > KEY_LIFE_SECONDS) {
            drop(saved)
            val message = "a payment's start got no answer, and is too old to repeat; find out"
            throw BrokerException("outcome_unknown", message)
        }
        val call = Call(
            method = "POST",
            path = "${pathOf(saved.provider)}/flows",
            body = saved.start.toString(),
            idempotencyKey = saved.key,
            harmless = !saved.isPayment,
            repeated = repeated,
        )
        try {
            val flow = transport.send(call).read(::Flow)
            saved.id = flow.id
            saved.url = flow.authorizeUrl
            keep(saved)
            return flow
        } catch (error: BrokerException) {
            val wasRefused = error.status in 400..499 && !error.retryable && error.code != "outcome_unknown"
            if (wasRefused) drop(saved)
            throw error
        }
    }

    /** Hands in the ticket if there is one. Otherwise it reads the flow. */
    private fun advance(saved: Saved): Flow {
        val id = saved.id.orEmpty()
        val ticket = saved.ticket
        try {
            if (ticket == null) return read(saved.provider, id)
            val path = "${pathOf(saved.provider)}/flows/$id/complete"
            val body = JSONObject().put("ticket", ticket).toString()
            return transport.send(Call("POST", path, body = body, harmless = true)).read(::Flow)
        } catch (error: BrokerException) {
            if (error.code == "invalid_ticket") {
                saved.ticket = null
                keep(saved)
            }
            if (error.code == "not_found") {
                drop(saved)
            } else if (ticket != null && !error.retryable) {
                // If the error has ended the flow, the flow tells more: what became of a payment.
                val flow = read(saved.provider, id)
                if (flow.status != "pending") return flow
            }
            throw error
        }
    }

    private fun pause(flow: Flow, onWaiting: (Flow) -> Unit) {
        onWaiting(flow)
        transport.limits.sleep(POLL_SECONDS.toDouble())
    }

    private fun keep(saved: Saved) = change { if (it?.key == saved.key) saved else it }

    private fun drop(saved: Saved) = change { if (it?.key == saved.key) null else it }

    /** One change at a time, so that two taps on a button make one payment. */
    @Synchronized
    private fun change(next: (Saved?) -> Saved?): Saved? =
        next(store.load()?.let(Saved::read)).also { store.save(it?.write()) }
}

/** Any app or page can open this one with a link, so only a link about this very flow counts. */
private fun ticketIn(link: String?, id: String?): String? {
    fun parameter(name: String) = Regex("""[?&]$name=([\w-]+)""").find(link.orEmpty())?.groupValues?.get(1)
    return if (id != null && parameter("flow") == id) parameter("ticket") else null
}
