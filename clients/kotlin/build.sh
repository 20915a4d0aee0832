#!/bin/sh
# Builds the client's jar, at the path given or in build/. It needs Java and `npm ci`.
set -eu
here=$(dirname "$0")
# Android has org.json built in. Debian's libandroid-json-java is the same code.
json=${ANDROID_JSON_JAR:-/usr/share/java/com.android.json.jar}
exec "$here/node_modules/kotlin-compiler/bin/kotlinc" -J-XX:TieredStopAtLevel=1 -J-XX:+UseSerialGC \
  -Werror -Wextra -Xjdk-release=1.8 -module-name token-broker-client -classpath "$json" \
  -d "${1:-$here/build/token-broker-client.jar}" "$here/src"
