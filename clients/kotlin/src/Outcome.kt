package tokenbroker

/** How far a flow has got. */
sealed class Outcome(val provider: String, val flow: Flow) {
    class Connected(provider: String, flow: Flow, val connection: Connection) : Outcome(provider, flow)

    /** The user said no. */
    class Denied(provider: String, flow: Flow) : Outcome(provider, flow)

    /** The browser has not come back. Pass its link to [Broker.resume]. */
    class Waiting(provider: String, flow: Flow) : Outcome(provider, flow)

    class Paid(provider: String, flow: Flow) : Outcome(provider, flow)

    /** The bank will not make the payment. */
    class Rejected(provider: String, flow: Flow) : Outcome(provider, flow)

    /** The payment may yet be made. Never start it again; ask later with [Broker.await]. */
    class Unsettled(provider: String, flow: Flow) : Outcome(provider, flow)
}

private val PAID = setOf("ACSC", "ACCC")
private val REJECTED = setOf("RJCT", "CANC")

internal val Flow.isUnsettled: Boolean
    get() = paymentStatus != null && paymentStatus !in PAID + REJECTED &&
        (status == "completed" || errorCode == "outcome_unknown")

/** Of a flow that has ended. If that was with an error, this throws it. */
internal fun outcomeOf(provider: String, flow: Flow): Outcome =
    when {
        flow.paymentStatus in PAID -> Outcome.Paid(provider, flow)
        flow.status == "denied" -> Outcome.Denied(provider, flow)
        flow.paymentStatus in REJECTED -> Outcome.Rejected(provider, flow)
        flow.isUnsettled -> Outcome.Unsettled(provider, flow)
        flow.connection != null -> Outcome.Connected(provider, flow, flow.connection)
        flow.errorCode != null -> throw BrokerException(flow.errorCode, flow.errorDetail.orEmpty())
        else -> throw BrokerException("flow_expired", "the flow ran out of time; start a new one")
    }
