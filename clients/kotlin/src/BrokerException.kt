package tokenbroker

import org.json.JSONException
import org.json.JSONObject

/** Every failure, whether the broker, its gateway, a provider or the network caused it. Branch on [code]. */
class BrokerException(
    val code: String,
    message: String,
    /** The HTTP status, if a reply caused this. */
    val status: Int? = null,
    /** Whether the same call is safe and may work later. The client has already used its own retries. */
    val retryable: Boolean = false,
    /** In seconds. */
    val retryAfter: Int? = null,
    /** Finds the call in the broker's log. The gateway's own replies have none. */
    val requestId: String? = null,
    /** A provider's own error. It may hold personal data, so it is not in the message. */
    val body: String? = null,
    /** With `outcome_unknown`, the key that the call had. Never send that call again under another. */
    val idempotencyKey: String? = null,
    cause: Throwable? = null,
) : Exception(message, cause)

/** The broker's own errors have `Broker-Error`. Of the others, a provider's have `Broker-Request-Id`. */
internal fun errorFor(reply: Reply): BrokerException {
    val status = reply.status
    val problemCode = reply.header("Broker-Error")
    val requestId = reply.header("Broker-Request-Id")

    fun error(code: String, message: String, retryable: Boolean, body: String? = null) =
        BrokerException(code, message, status, retryable, reply.header("Retry-After")?.toIntOrNull(), requestId, body)

    return when {
        problemCode != null -> {
            val problem = problemIn(reply.text)
            error(problemCode, problem.text("detail") ?: problemCode, problem.opt("retryable") == true)
        }
        requestId != null -> {
            val message = "the provider answered $status; its reply is in this error's body"
            error("provider_error", message, isOutage(status), reply.text)
        }
        status == 401 -> error("unauthenticated", "the gateway refused the login token; sign the user in again", false)
        status == 429 -> error("rate_limited", "the gateway answered 429; repeat the call later", true)
        isOutage(status) -> error("gateway_error", "the gateway answered $status; repeat the call later", true)
        else -> error("gateway_error", "the gateway answered $status; check the URL", false)
    }
}

/** Such a status leaves it open whether the call has acted. */
internal fun isOutage(status: Int): Boolean = status == 408 || status >= 500

private fun problemIn(text: String): JSONObject =
    try {
        JSONObject(text)
    } catch (_: JSONException) {
        JSONObject()
    }
