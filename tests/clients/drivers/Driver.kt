// Does each step of scenarios.toml with the Kotlin client's jar.
import java.security.KeyPairGenerator
import java.util.concurrent.FutureTask
import org.json.JSONArray
import org.json.JSONObject
import tokenbroker.*

/** Stands for the app around the client. The test plays the user, the storage and the clock: see stage.py. */
class App(val url: String, val consent: JSONObject) {
    val store = object : Store {
        override fun load() = ask("load")

        override fun save(text: String?) {
            ask("save", text)
        }
    }

    fun token() = ask("token").orEmpty()

    fun openBrowser(page: String) = ask("browser", page)

    fun show(value: JSONObject) = println(json("gives" to json("value" to value)))
}

fun json(vararg fields: Pair<String, Any?>) = JSONObject().apply { fields.forEach { put(it.first, it.second) } }

fun ask(about: String, value: Any? = null): String? {
    println(json("ask" to about, "value" to value))
    val answer = JSONObject(readln())
    check(!answer.has("fails")) { "the app's own function failed" }
    return answer.opt("value") as? String
}

fun told(outcome: Outcome?) =
    json("outcome" to (outcome?.javaClass?.simpleName?.lowercase() ?: "nothing"), "flow" to outcome?.flow?.json)

fun perform(app: App, signer: Signer, step: JSONObject): JSONObject {
    fun text(name: String) = step.opt(name) as? String
    val limits = Limits(timeoutSeconds = step.optInt("timeout", 35), sleep = { ask("sleep", it) })
    val bound = signer.takeIf { step.optBoolean("bound") }
    val broker = Broker(app.url, app::token, "com.example.app:/return", app::openBrowser, app.store, bound, limits)
    val show = { flow: Flow -> println(json("shows" to (flow.message ?: JSONObject.NULL))) }
    val api by lazy { text("root")?.let(broker::api) ?: broker.api(Connection(step.getJSONObject("connection"))) }
    val query = step.optJSONObject("query")?.run { keys().asSequence().associateWith(::getString) }.orEmpty()
    val path = text("path").orEmpty()
    val provider = text("provider").orEmpty()
    return when (text("do")) {
        "connect" -> told(broker.connect(provider, step.getJSONObject("start"), show))
        "tap_twice" -> {
            val login = app.token()
            val shared = Broker(app.url, { login }, "com.example.app:/return")
            val taps = List(2) { FutureTask { told(shared.connect(provider, step.getJSONObject("start"))) } }
            json("value" to JSONArray(taps.onEach { Thread(it).start() }.map { it.get() }))
        }
        "resume" -> told(broker.resume(text("link"), show))
        "forget" -> json().also { broker.forget() }
        "wait" -> told(broker.await(provider, step.getJSONObject("flow").getString("id"), show))
        "get" -> json("value" to api.get(path, query))
        "post" -> json("value" to api.post(path, step.getJSONObject("body"), text("key")))
        "pages" -> json("value" to JSONArray(api.pages(path, query).toList()))
        "providers" -> json("value" to JSONArray(broker.providers().map { it.id }))
        "connections" -> json("count" to broker.connections(text("provider")).distinctBy { it.id }.size)
        "disconnect" -> json().also { broker.disconnect(step.getJSONObject("connection").getString("id")) }
        "provider_token" -> json("uses" to broker.providerToken(provider, step.getString("profile")).uses)
        "device_id" -> json("value" to signer.deviceId)
        "remove_devices" -> json().also { broker.devices().forEach { broker.removeDevice(it.id) } }
        else -> error("no step is called ${text("do")}")
    }
}

fun main(arguments: Array<String>) {
    val app = App(arguments[0], JSONObject(arguments[1]))
    val signer = KeyPairSigner(KeyPairGenerator.getInstance("EC").apply { initialize(256) }.generateKeyPair())
    for (step in generateSequence(::readlnOrNull).map(::JSONObject)) {
        try {
            if (step.get("do") == "example") showAccounts(app) else println(json("gives" to perform(app, signer, step)))
        } catch (error: BrokerException) {
            val facts = json(
                "code" to error.code,
                "status" to error.status,
                "retryable" to error.retryable,
                "retry_after" to error.retryAfter,
                "request_id" to error.requestId,
                "key" to error.idempotencyKey,
                "body" to error.body,
                "printed" to error.stackTraceToString(),
            )
            println(json("raises" to facts))
        } catch (error: Exception) {
            println(json("raises" to json("other" to error.toString())))
        }
    }
}
