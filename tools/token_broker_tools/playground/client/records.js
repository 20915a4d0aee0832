// The API's records, under its own field names. Times are RFC 3339 text.
/** `psd2.magnet` has its routes under `/v1/psd2/magnet`. */
export function pathOf(provider) {
    return `/v1/${provider.split(".").map(encodeURIComponent).join("/")}`;
}
