# Shared by the self-unpacking executable and the commands that npm installs. Each defines
# `fill FOLDER`, which puts the bundle and `deno` there, and then calls `launch ID "$@"`.

fail() {
  echo "kawipiko: $1" >&2
  exit 1
}

# Anyone who could write to the folder could choose the code that we run.
is_private() {
  [ -d "$1" ] || (umask 077 && mkdir -p "$1") 2>/dev/null || return 1
  [ ! -L "$1" ] && [ -O "$1" ] || return 1
  case $(ls -ld "$1") in drwx--[-S]---*) ;; *) return 1 ;; esac
}

# Every user can trust a folder that only root can write to. A container image unpacks into one.
is_roots() {
  [ ! -L "$1" ] || return 1
  ls -ldn "$1" 2>/dev/null | {
    read -r mode _ owner _
    case $owner:$mode in 0:d????-??-*) ;; *) false ;; esac
  }
}

choose_base() {
  if [ -n "${KAWIPIKO_CACHE_DIR:-}" ]; then
    base=$KAWIPIKO_CACHE_DIR
    is_private "$base" || is_roots "$base" ||
      fail "KAWIPIKO_CACHE_DIR, $base, must be your own folder with mode 0700, or writable by root alone"
    return
  fi
  base=${XDG_CACHE_HOME:-${HOME:-/dev/null}/.cache}/kawipiko
  is_private "$base" && return
  base=${TMPDIR:-/tmp}/kawipiko-$(id -u)
  is_private "$base" || fail "Cannot make a private folder to unpack into; set KAWIPIKO_CACHE_DIR"
}

is_whole() {
  [ -x "$1/kawipiko" ] && [ -f "$1/main.js" ] && [ -f "$1/sources.json" ]
}

unpack() {
  fresh=$(mktemp -d "$app.XXXXXX") || fail "Cannot write to $base; set KAWIPIKO_CACHE_DIR"
  trap 'rm -rf "$fresh"' EXIT
  trap 'exit 1' HUP INT TERM
  fill "$fresh" || fail "Cannot unpack into $base; set KAWIPIKO_CACHE_DIR"
  # The program learns its command from the name that it is run by.
  for link in kawipiko kawipiko-server kawipiko-archiver; do ln -s deno "$fresh/$link"; done
  is_whole "$fresh" || fail "Cannot run programs in $base; set KAWIPIKO_CACHE_DIR"
  is_private "$base" || chmod -R go=u,go-w "$fresh"
  if [ -L "$app" ] && ! is_whole "$app"; then rm -f "$app"; fi
  # Of several first runs at once, one makes this link and the others use it.
  ln -sn "${fresh##*/}" "$app" 2>/dev/null || rm -rf "$fresh"
  trap - EXIT HUP INT TERM
}

launch() {
  choose_base
  case $base in /*) ;; *) base=$PWD/$base ;; esac
  app=$base/$1
  shift
  is_whole "$app" || unpack
  if [ -n "${KAWIPIKO_PRINT_FOLDER:-}" ]; then
    printf %s "$app"
    exit
  fi
  name=${0##*/}
  name=${name%.js}
  case $name in kawipiko-server | kawipiko-archiver) ;; *) name=kawipiko ;; esac
  DENO_DIR=$app/cache DENO_NO_UPDATE_CHECK=1 DENO_NO_PACKAGE_JSON=1 \
    exec "$app/$name" run -A --no-prompt --no-config --unstable-net \
      --v8-flags=--max-inlined-bytecode-size-cumulative=2000 "$app/main.js" "$@"
}

PATH=${PATH:+$PATH:}/usr/bin:/bin
