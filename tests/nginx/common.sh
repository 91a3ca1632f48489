#!/bin/sh
# What the scripts that test inside nginx share. They set $here, $root and $build.
: "${here:?}" "${root:?}"
site='' worker_group=''
# shellcheck source=/dev/null
. "$root/tools/nginx-example/site.sh"

# ---- Helpers -------------------------------------------------------------------------------------

# request PATH [CURL_ARGUMENT...]
request() {
    path=$1
    shift
    curl -qsS --noproxy '*' --max-time 60 --unix-socket "$site/private/socket" "$@" "http://localhost$path"
}

lua() {
    request /lua --data-binary "$1"
}

# Failures are noted in a file, so that a test goes on to restore what it has stopped.
fail() {
    echo "    $*" >>"$site/failures"
}

same() {
    [ "$1" = "$2" ] || fail "expected $1 but got $2"
}

expect() {
    same "$1" "$(lua "$2")"
}

expect_in_both() {
    expect "\"$1\", \"$1\"" "return in_both_workers [[$2]]"
}

await() {
    expect true "return eventually(function() return $1 end)"
}

# header NAME PATH
header() {
    request "$2" -o /dev/null -D - | tr -d '\r' | sed -n "s/^$1: //p"
}

is_gone() {
    [ ! -e "/proc/$1" ] || grep -qs '^State:.Z' "/proc/$1/status"
}

kill_and_wait() {
    kill -KILL "$1"
    eventually is_gone "$1"
}

workers() {
    lua 'return in_both_workers "return ngx.worker.pid()"' | tr -d '",'
}

reload() {
    old=$(workers)
    nginx_command -s reload 2>/dev/null
    for pid in $old; do
        eventually test ! -e "/proc/$pid" || fail "the worker $pid stayed"
    done
}

# ---- Running -------------------------------------------------------------------------------------

run() {
    for name; do
        : >"$site/failures"
        "$name" || fail "its last command failed"
        if [ -s "$site/failures" ]; then
            echo "FAILED $name" && cat "$site/failures"
        else
            echo "ok $name"
        fi | tee -a "$site/results"
    done
}

run_as_root() {
    if [ -n "$worker_group" ]; then
        run "$@"
    else
        printf 'skipped %s: it needs root\n' "$@"
    fi
}

# Each gets the dict that the Lua in $case_dict gives, if that is set.
run_cases() {
    for file; do
        lua "return run('$file', ${case_dict:-nil})" >"$site/cases" || true
        tail -n 1 "$site/cases" | grep -qx '[1-9][0-9]*' || echo "FAILED $file: it ended early" >>"$site/cases"
        grep -avx '[0-9]*' "$site/cases" | tee -a "$site/results"
    done
}

site_for_tests() {
    site_create
    # Whoever reaches this socket can run Lua.
    mkdir -m 700 "$site/private"
    site_listen "unix:$site/private/socket"
    cp "$here/http.conf" "$site/http.d"
    cp "$here/server.conf" "$site/server.d"
    cp -R "$here/cases" "$here/abi.lua" "$here/harness.lua" "$here/in_thread.lua" "$site/lua"
    chmod -R a+rX "$site/lua"
}

summarize() {
    failed=$(grep -ac '^FAILED ' "$site/results" || true)
    [ "$failed" -eq 0 ] || grep -aE '\[(error|crit|alert|emerg)\]' "$site/error.log" | tail -n 20
    echo "$(grep -ac '^ok ' "$site/results") passed, $failed failed"
    [ "$failed" -eq 0 ]
}
