// One request and its reply.
package tokenbroker

import java.io.IOException
import java.net.HttpURLConnection
import java.net.URI
import org.json.JSONException
import org.json.JSONObject

class Reply internal constructor(val status: Int, private val headers: Map<String, String>, val bytes: ByteArray) {
    val text: String
        get() = bytes.decodeToString()

    fun header(name: String): String? = headers[name.lowercase()]

    fun json(): JSONObject = read { it }

    /** The parser's own error quotes the text, which may hold personal data, so it is not kept as the cause. */
    internal fun <T> read(record: (JSONObject) -> T): T =
        try {
            record(if (bytes.isEmpty()) JSONObject() else JSONObject(text))
        } catch (_: JSONException) {
            val message = "the reply has status $status, but is not the JSON object that was expected"
            throw BrokerException("invalid_reply", message, status, body = text)
        }
}

internal fun exchange(method: String, url: String, headers: Map<String, String>, body: String?, timeout: Int): Reply {
    val connection = URI(url).toURL().openConnection() as HttpURLConnection
    connection.requestMethod = method
    connection.instanceFollowRedirects = false
    connection.useCaches = false
    connection.connectTimeout = timeout * 1000
    connection.readTimeout = timeout * 1000
    headers.forEach(connection::setRequestProperty)
    try {
        if (body != null) {
            connection.doOutput = true
            connection.outputStream.use { it.write(body.toByteArray()) }
        }
        val status = connection.responseCode
        val stream = if (status < 400) connection.inputStream else connection.errorStream
        val bytes = stream?.use { it.readBytes() } ?: ByteArray(0)
        // Android throws for a reply that is cut short, but a desktop's Java does not.
        if (status < 0 || (method != "HEAD" && bytes.size < connection.contentLength)) throw IOException("cut short")
        val named = connection.headerFields.filterKeys { it != null }
        return Reply(status, named.entries.associate { it.key.lowercase() to it.value.joinToString(",") }, bytes)
    } catch (cause: IOException) {
        connection.disconnect()
        throw BrokerException("no_reply", "no reply came; repeat the call later", retryable = true, cause = cause)
    }
}
