# What the ways of installing share. Each is run in an empty folder, and is given a repository.
# shellcheck shell=sh disable=SC2034 # the variables are for those scripts

here=$(dirname "$(readlink -f "$0")")
repository=$1
work=$PWD
larder=false
export LARDER_DIR="$work/cache"

trap '"$larder" stop --discard >/dev/null 2>&1 || true' EXIT
trap 'exit 1' HUP INT TERM

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Leaves the output in the file "log".
quietly() {
    "$@" >"$work/log" 2>&1 && return
    cat "$work/log" >&2
    fail "$*"
}

without_warnings() {
    quietly "$@"
    ! grep -i 'warning:' "$work/log" || fail "warnings from $*"
}

steps() {
    for step; do
        "$step"
        echo "ok $step"
    done
}

# meson_installs SOURCE PREFIX [OPTION...]
meson_installs() {
    source=$1 prefix=$2
    shift 2
    without_warnings meson setup --prefix "$prefix" "$@" "$source/build" "$source"
    without_warnings ninja -C "$source/build"
    quietly meson install --no-rebuild -C "$source/build"
    use_prefix "$prefix"
}

use_prefix() {
    prefix=$1
    larder=$prefix/bin/larder
    pc=$(find "$prefix" -name larder.pc)
    [ -n "$pc" ] || fail "larder.pc was not installed"
    libdir=${pc%/pkgconfig/*}
    export PKG_CONFIG_PATH="$libdir/pkgconfig${PKG_CONFIG_PATH:+:$PKG_CONFIG_PATH}"
    export LD_LIBRARY_PATH="$libdir${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
}

# compile c|c++ shared|static MODULE SOURCE OUTPUT [FLAG...]
compile() {
    language=$1 linkage=$2 module=$3 source=$4 output=$5
    shift 5
    case $language in c) compiler=gcc ;; c++) compiler=g++ ;; esac
    case $linkage in
    shared) libs=$(pkg-config --libs "$module") ;;
    static) libs="-Wl,-Bstatic $(pkg-config --static --libs "$module") -Wl,-Bdynamic" ;;
    esac
    # pkg-config quotes its output for the shell.
    eval "set -- \"\$@\" $(pkg-config --cflags "$module") $libs"
    without_warnings "$compiler" -Wall -Wextra -O2 -o "$output" -x "$language" "$source" -x none "$@"

    found=static
    ! readelf --dynamic "$output" | grep -q 'NEEDED.*liblarder' || found=shared
    [ "$found" = "$linkage" ] || fail "$output was to be $linkage, and is $found"
}

# exchanges_entries COMMAND...
# The command behaves like share.c, and a primary is running.
exchanges_entries() {
    quietly "$larder" set question "who is $1?"
    heard=$("$@" question answer "it is $1")
    [ "$heard" = "who is $1?" ] || fail "$1 read '$heard'"
    heard=$("$larder" get answer)
    [ "$heard" = "it is $1" ] || fail "larder get read '$heard'"
}

shares_entries() {
    quietly "$larder" serve --detach
    exchanges_entries "$@"
    quietly "$larder" stop --discard
}

a_program_shares_entries() {
    compile c shared larder "$here/share.c" share
    shares_entries ./share
}

# runs_program PATH: the primary that is running
runs_program() {
    running=$(readlink "/proc/$(cat "$LARDER_DIR/lock")/exe")
    [ "$running" = "$(realpath "$1")" ] || fail "the primary is $running, and not $1"
}

daemons_run_the_installed_program() {
    compile c shared larder "$here/start.c" start
    for starter in ./start "$larder"; do
        quietly "$starter" serve --detach
        runs_program "$libdir/larder/larder-primary"
        quietly "$larder" stop --discard
    done
}

# only_public_names_in ARCHIVE
only_public_names_in() {
    nm --defined-only --extern-only "$1" | awk 'NF == 3 { print $3 }' >names
    grep -qx larder_open names || fail "$1 does not define larder_open"
    ! grep -v '^larder_' names || fail "$1 defines the names above"
}

# nginx runs share.lua while it reads its configuration, and listens nowhere.
nginx_share() {
    cat >nginx.conf <<END
load_module $nginx_modules/ndk_http_module.so;
load_module $nginx_modules/ngx_http_lua_module.so;
events {}
http {
    lua_package_path "$prefix/share/lua/5.1/?.lua;;";
    init_by_lua_block { assert(loadfile("$here/share.lua"))("$1", "$2", "$3") }
}
END
    PATH=$PATH:/usr/sbin nginx -p "$work" -c nginx.conf -e stderr -g 'daemon off; pid nginx.pid;'
}

nginx_shares_entries() {
    nginx_modules=/usr/lib/nginx/modules
    if [ -f "$nginx_modules/ngx_http_lua_module.so" ]; then
        shares_entries nginx_share
    else
        echo "   skipped, as there is no Lua module for nginx in $nginx_modules"
    fi
}
