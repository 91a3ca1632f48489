#!/bin/sh
# Runs nginx.conf in a temporary directory, $site, that is gone when the script exits.
# Sourced by tools/nginx, the tests and the benchmark, which set $root and $build.
: "${root:?}" "${build:?}"

PATH=$PATH:/usr/sbin:/usr/local/sbin
site='' nginx_pid='' primary_pid='' worker_group=''

die() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

larder() {
    "$build/src/cli/larder" --dir "$site/cache" "$@"
}

# The bound only keeps a failure from hanging.
eventually() {
    tries=0
    until "$@"; do
        [ $((tries += 1)) -lt 1000 ] || return 1
        sleep 0.02
    done
}

# An OpenResty has the modules built in.
write_host_conf() {
    modules=$(nginx -V 2>&1 | sed -n 's/.*--modules-path=\([^ ]*\).*/\1/p')
    for module in ndk_http_module ngx_http_lua_module; do
        if [ -f "$modules/$module.so" ]; then
            echo "load_module $modules/$module.so;"
        fi
    done
    if [ "$(id -u)" -eq 0 ]; then
        worker_group=$(id -gn nobody)
        echo "user nobody $worker_group;"
    fi
}

site_create() {
    command -v nginx >/dev/null || die "needs nginx and libnginx-mod-http-lua"
    [ -x "$build/src/cli/larder" ] || die "build Larder in $build first"
    site=$(mktemp -d "${TMPDIR:-/tmp}/larder-nginx.XXXXXX")
    trap site_destroy EXIT
    trap 'exit 130' HUP INT TERM
    chmod 755 "$site"
    mkdir "$site/http.d" "$site/server.d" "$site/lua"
    cp "$root/tools/nginx-example/nginx.conf" "$site"
    cp -R "$root/src/lua/resty" "$site/lua"
    echo "return {[[$build/src]]}" >"$site/lua/resty/larder/location.lua"
    write_host_conf >"$site/host.conf"
}

# site_listen ADDRESS [PARAMETER...]
site_listen() {
    echo "listen $*;" >"$site/listen.conf"
}

# primary_start [SETTING...]
primary_start() {
    larder serve --detach ${worker_group:+--group "$worker_group"} "$@" >/dev/null
    primary_pid=$(cat "$site/cache/lock")
}

nginx_command() {
    nginx -p "$site/" -c nginx.conf -e "$site/error.log" "$@"
}

nginx_is_up_or_gone() {
    [ -s "$site/nginx.pid" ] || ! kill -0 "$nginx_pid" 2>/dev/null
}

# nginx writes its pid once it is listening.
nginx_start() {
    nginx -p "$site/" -c nginx.conf -e "$site/error.log" -g 'daemon off;' &
    nginx_pid=$!
    eventually nginx_is_up_or_gone && [ -s "$site/nginx.pid" ]
}

nginx_stop() {
    [ -n "$nginx_pid" ] || return 0
    kill "$nginx_pid" 2>/dev/null || true
    wait "$nginx_pid" || true
    nginx_pid=
}

# Only a running primary can discard its shared memory, so one that has died is replaced first.
site_destroy() {
    trap '' HUP INT TERM
    nginx_stop
    if [ -n "$primary_pid" ]; then
        kill -CONT "$primary_pid" 2>/dev/null || true
        larder stop --discard 2>/dev/null || { primary_start --memory 16M && larder stop --discard; } || true
    fi
    rm -rf "$site"
}
