#!/bin/sh
# A deploy hook for certbot. Chain and key go into one file, which one rename replaces.
set -eu
bundle=${KAWIPIKO_BUNDLE:-/etc/kawipiko/tls.pem}
umask 077
cat "$RENEWED_LINEAGE/fullchain.pem" "$RENEWED_LINEAGE/privkey.pem" >"$bundle.new"
chown "${KAWIPIKO_USER:-kawipiko}" "$bundle.new"
mv "$bundle.new" "$bundle"
