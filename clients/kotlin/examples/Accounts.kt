import org.json.JSONObject
import tokenbroker.*

fun showAccounts(app: App) {
    val broker = Broker(app.url, app::token, "com.example.app:/return", app::openBrowser, app.store)
    val outcome = broker.connect("psd2.magnet", JSONObject().put("service", "AIS").put("resource", app.consent))
    if (outcome is Outcome.Connected) {
        app.show(broker.api(outcome.connection).get("/v1/accounts"))
    }
}
