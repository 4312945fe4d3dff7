#!/bin/sh
# Builds dist/kawipiko, with the links kawipiko-server and kawipiko-archiver.
set -eu

usage="usage: ./compile.sh [--offline] [--target TRIPLE] [--output FOLDER]"
fail() {
  echo "compile.sh: $1" >&2
  exit "${2:-1}"
}

offline='' target='' output=''
while [ $# -gt 0 ]; do
  case $1 in
    --offline) offline=1 ;;
    --target=*) target=${1#*=} ;;
    --target) target=${2:?$usage} && shift ;;
    --output) output=${2:?$usage} && shift ;;
    --help | -h) echo "$usage" && exit ;;
    *) fail "unknown argument $1; $usage" 2 ;;
  esac
  shift
done

root=$(cd "$(dirname "$0")" && pwd)
mkdir -p "${output:=$root/dist}"
output=$(cd "$output" && pwd)
cd "$root"
node scripts/install_dependencies.js --omit=dev
export DENO_NO_UPDATE_CHECK=1
deno=$(node_modules/.bin/deno eval 'console.log(Deno.execPath())')
host=$("$deno" eval 'console.log(Deno.build.target)')
case ${target:=$host} in *windows*) suffix=.exe ;; *) suffix='' ;; esac

# Beside the result, so that one rename publishes it.
work=$(mktemp -d "$output/.build.XXXXXX")
trap 'rm -rf "$work"' EXIT
"$deno" run -A scripts/bundle.js "$work/app"

# Fails only when the base binary cannot be downloaded; any other failure ends the script.
# With a code cache, the program would run bytecode from the shared temporary folder, whoever wrote it.
compile() {
  (cd "$work/app" && DENO_NO_PACKAGE_JSON=1 "$deno" compile -A --no-prompt --no-config --no-check \
    --no-code-cache --unstable-net --target "$target" --include thread.js --include sources.json \
    --v8-flags=--max-inlined-bytecode-size-cumulative=2000 \
    --output "../kawipiko$suffix" compiled_main.js) >"$work/log" 2>&1 && return
  # A download that works is logged too, so only the cause of the error tells.
  grep -q 'Setting up base binary' "$work/log" && return 1
  cat "$work/log" >&2
  fail "deno compile failed"
}

# Puts the target's Deno into the bundle's folder. npm has one for each platform.
add_deno() {
  if [ "$target" = "$host" ]; then
    cp "$deno" "$work/app/deno"
    return
  fi
  case $target in
    x86_64-unknown-linux-gnu) package=linux-x64-glibc ;;
    aarch64-unknown-linux-gnu) package=linux-arm64-glibc ;;
    x86_64-apple-darwin) package=darwin-x64 ;;
    aarch64-apple-darwin) package=darwin-arm64 ;;
    *) fail "there is no self-unpacking build for $target" ;;
  esac
  version=$("$deno" eval 'console.log(Deno.version.deno)')
  tarball=$(cd "$work" && npm pack --silent "@deno/$package@$version")
  tar -xzf "$work/$tarball" -C "$work/app" --strip-components 1 package/deno
  chmod +x "$work/app/deno"
}

pack() {
  add_deno
  rm "$work/app/mod.js" "$work/app/compiled_main.js"
  tar -czf "$work/payload" -C "$work/app" .
  sum=$(cksum <"$work/payload")
  {
    echo '#!/bin/sh'
    cat scripts/launch.sh
    # The payload begins on the line after these two.
    echo "fill() { tail -n +$(($(wc -l <scripts/launch.sh) + 4)) \"\$0\" | tar -xzof - -C \"\$1\" && chmod 700 \"\$1\"; }"
    echo "launch build-${sum%% *} \"\$@\""
    cat "$work/payload"
  } >"$work/kawipiko"
  chmod +x "$work/kawipiko"
}

if [ -z "$offline" ] && compile; then
  kind="by deno compile"
else
  [ -n "$offline" ] || echo "deno compile cannot download its base binary; building the self-unpacking file instead"
  pack
  kind="self-unpacking"
fi
# What it unpacks for this trial goes with the other work files.
if [ "$target" = "$host" ] &&
  ! KAWIPIKO_CACHE_DIR="$work/cache" "$work/kawipiko$suffix" --version </dev/null | grep -q kawipiko; then
  mv -f "$work/kawipiko$suffix" "$output/kawipiko.broken"
  fail "the result ($kind) does not run; it is left as $output/kawipiko.broken"
fi
mv -f "$work/kawipiko$suffix" "$output/"
for link in server archiver; do ln -sf "kawipiko$suffix" "$output/kawipiko-$link$suffix"; done
echo "Built $output/kawipiko$suffix ($kind, for $target)"
