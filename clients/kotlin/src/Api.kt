package tokenbroker

import org.json.JSONObject

private val DOT_SEGMENT = Regex("""(^|/)(\.|%2[eE])""")
private val NEXT_PAGE = Regex("""<([^>]*)>;\s*rel="next"""")

/** The routes under one path, such as a provider's API behind a connection. */
class Api internal constructor(private val transport: Transport, private val root: String) {
    fun get(path: String, query: Map<String, String> = emptyMap()): JSONObject = send("GET", path, query).json()

    /** Give a payment a key of your own, such as its order's id, so that it is the same after a restart. */
    fun post(path: String, body: JSONObject, idempotencyKey: String? = null): JSONObject =
        send("POST", path, body = body.toString(), idempotencyKey = idempotencyKey).json()

    /** For any other method, for headers, and for a reply that is not a JSON object. */
    fun send(
        method: String,
        path: String,
        query: Map<String, String> = emptyMap(),
        body: String? = null,
        headers: Map<String, String> = emptyMap(),
        idempotencyKey: String? = null,
    ): Reply {
        // A path often holds a provider's id, and Android would let ".." lead to another of the broker's routes.
        if (path.substringBefore("?").contains(DOT_SEGMENT)) {
            throw BrokerException("invalid_path", "a segment of the path begins with a dot")
        }
        val target = "$root/${path.removePrefix("/")}"
        return transport.send(Call(method.uppercase(), target, query, body, headers, idempotencyKey))
    }

    /** Each page of a list, such as a bank's transactions. A page is fetched when it is asked for. */
    fun pages(
        path: String,
        query: Map<String, String> = emptyMap(),
        headers: Map<String, String> = emptyMap(),
    ): Sequence<JSONObject> = sequence {
        val seen = mutableSetOf<String>()
        var reply = send("GET", path, query, headers = headers)
        while (true) {
            yield(reply.json())
            val link = NEXT_PAGE.find(reply.header("Link").orEmpty())?.groupValues?.get(1) ?: break
            // Only the end of the link is used, so that the login token goes to no other address.
            val next = link.substringAfter("$root/", "")
            if (next.isEmpty() || !seen.add(next)) {
                throw BrokerException("invalid_reply", "the link to the next page leads elsewhere, or in a circle")
            }
            reply = send("GET", next, headers = headers)
        }
    }
}
