package tokenbroker

import java.util.UUID
import org.json.JSONException
import org.json.JSONObject

/** Keeps the unfinished flow. `save` must have written it when it returns: use `commit`, not `apply`. */
interface Store {
    fun load(): String?

    fun save(text: String?)
}

/** A restart loses it. */
class MemoryStore : Store {
    private var kept: String? = null

    override fun load(): String? = kept

    override fun save(text: String?) {
        kept = text
    }
}

internal class Saved(
    val provider: String,
    val start: JSONObject,
    val key: String = UUID.randomUUID().toString(),
    val since: Long = now(),
    var id: String? = null,
    var url: String? = null,
    var ticket: String? = null,
) {
    val isPayment: Boolean = start.text("service") in setOf("PIS", "SBS")

    fun write(): String {
        val fields = mapOf("provider" to provider, "key" to key, "since" to since)
        return JSONObject(fields).put("start", start).put("id", id).put("url", url).put("ticket", ticket).toString()
    }

    companion object {
        /** Nothing can be continued from a damaged record, and it must not block the next flow. */
        fun read(stored: String): Saved? =
            try {
                val json = JSONObject(stored)
                Saved(
                    provider = json.getString("provider"),
                    start = json.getJSONObject("start"),
                    key = json.getString("key"),
                    since = json.getLong("since"),
                    id = json.text("id"),
                    url = json.text("url"),
                    ticket = json.text("ticket"),
                )
            } catch (_: JSONException) {
                null
            }
    }
}
