// The API's records. Each keeps the JSON that it was read from, for any field that has no property here.
package tokenbroker

import java.net.URLEncoder
import java.time.Instant
import org.json.JSONArray
import org.json.JSONObject

class Connection(val json: JSONObject) {
    val id: String = json.getString("id")

    /** Such as `psd2.magnet`. */
    val provider: String = json.getString("provider")

    /** `active` or `reauthorization_required`. */
    val status: String = json.getString("status")
    val scope: String = json.getString("scope")
    val expiresAt: Instant? = json.text("expires_at")?.let(Instant::parse)
}

class Flow(val json: JSONObject) {
    val id: String = json.getString("id")

    /** `pending`, `completed`, `denied`, `failed` or `expired`. */
    val status: String = json.getString("status")
    val authorizeUrl: String? = json.text("authorize_url")

    /** The provider's words for a user who approves on another device. */
    val message: String? = json.text("message")
    val resourceId: String? = json.text("resource_id")
    val reference: String? = json.text("reference")
    val connection: Connection? = json.optJSONObject("connection")?.let(::Connection)
    val identity: JSONObject? = json.optJSONObject("identity")

    /** The bank's own code, or `unknown`. It is null unless the flow is a payment. */
    val paymentStatus: String? = json.optJSONObject("payment")?.text("status")
    val errorCode: String? = json.optJSONObject("error")?.text("code")
    val errorDetail: String? = json.optJSONObject("error")?.text("detail")
}

class Provider(val json: JSONObject) {
    val id: String = json.getString("id")
    val kind: String = json.getString("kind")
    val name: String = json.getString("name")
}

class ProviderToken(val json: JSONObject) {
    val accessToken: String = json.getString("access_token")
    val expiresIn: Int = json.getInt("expires_in")
    val uses: Int = json.getInt("uses")
}

class Device(val json: JSONObject) {
    val id: String = json.getString("id")
    val name: String? = json.text("name")
}

/** `psd2.magnet` has its routes under `/v1/psd2/magnet`. */
internal fun pathOf(provider: String): String = "/v1/" + provider.split(".").joinToString("/", transform = ::encoded)

internal fun encoded(text: String): String = URLEncoder.encode(text, "UTF-8").replace("+", "%20")

/** Android's `optString` turns a null into the word "null". */
internal fun JSONObject.text(name: String): String? = opt(name) as? String

internal fun JSONArray.objects(): List<JSONObject> = List(length(), ::getJSONObject)
