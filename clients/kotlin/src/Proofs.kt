// Proofs that a call comes from this device (DPoP, RFC 9449).
package tokenbroker

import java.math.BigInteger
import java.security.KeyPair
import java.security.MessageDigest
import java.security.Signature
import java.security.interfaces.ECPublicKey
import java.util.Base64
import java.util.UUID
import org.json.JSONObject

/** A P-256 key that stays on the device. */
interface Signer {
    val publicKey: ECPublicKey

    /** What `SHA256withECDSA` gives, which is DER. */
    fun sign(data: ByteArray): ByteArray

    /** The `jkt` with which your server registers this device (RFC 7638). */
    val deviceId: String
        get() = sha256(jwk(publicKey))
}

/** A signer for a pair from Android's Keystore, or from any other provider. */
class KeyPairSigner(private val keys: KeyPair) : Signer {
    override val publicKey = keys.public as ECPublicKey

    override fun sign(data: ByteArray): ByteArray =
        Signature.getInstance("SHA256withECDSA").run {
            initSign(keys.private)
            update(data)
            sign()
        }
}

internal fun Signer.proof(method: String, url: String, token: String, now: Long): String {
    val header = """{"typ":"dpop+jwt","alg":"ES256","jwk":${jwk(publicKey)}}"""
    val claims = JSONObject()
        .put("htm", method)
        .put("htu", url.substringBefore("?"))
        .put("iat", now)
        .put("jti", UUID.randomUUID().toString())
        .put("ath", sha256(token))
    val signed = base64url(header.toByteArray()) + "." + base64url(claims.toString().toByteArray())
    return signed + "." + base64url(withoutDer(sign(signed.toByteArray())))
}

/** A thumbprint needs the members in this order. */
private fun jwk(key: ECPublicKey): String {
    val (x, y) = listOf(key.w.affineX, key.w.affineY).map { base64url(it.in32Bytes()) }
    return """{"crv":"P-256","kty":"EC","x":"$x","y":"$y"}"""
}

/** DER has `30 size 02 size r 02 size s`, where each size is one byte. A JWT has r and s alone. */
private fun withoutDer(signature: ByteArray): ByteArray {
    val endOfR = 4 + signature[3]
    val r = BigInteger(signature.copyOfRange(4, endOfR))
    val s = BigInteger(signature.copyOfRange(endOfR + 2, signature.size))
    return r.in32Bytes() + s.in32Bytes()
}

private fun BigInteger.in32Bytes(): ByteArray = (ByteArray(32) + toByteArray()).takeLast(32).toByteArray()

private fun sha256(text: String): String = base64url(MessageDigest.getInstance("SHA-256").digest(text.toByteArray()))

private fun base64url(bytes: ByteArray): String = Base64.getUrlEncoder().withoutPadding().encodeToString(bytes)
