# What the comparisons with release 1.0 share. Each is given the build directory, and runs in an
# empty folder. "Old" is 1.0, and "new" is this build.
# shellcheck shell=sh disable=SC2034 # the variables are for those scripts

here=$(dirname "$(readlink -f "$0")")
checkout=$(dirname "$(dirname "$here")")
new_build=$(realpath "$1")
release=$new_build/tests/compat/1.0
"$here/build-release" "$release"

old_source=$release/source
old_build=$old_source/build-package
old_larder=$old_build/src/cli/larder
new_larder=$new_build/src/cli/larder
old_libraries=$old_build/src:$old_build/src/redis
new_libraries=$new_build/src:$new_build/src/redis

work=$(mktemp -d)
cd "$work" || exit
export LARDER_DIR="$work/cache" XDG_CACHE_HOME="$work/home" LC_ALL=C
unset LD_LIBRARY_PATH NOTIFY_SOCKET LARDER_TEST_WRITES MALLOC_PERTURB_

clean_up() {
    for larder in "$old_larder" "$new_larder"; do
        "$larder" stop --discard >/dev/null 2>&1 || true
    done
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' HUP INT TERM

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

# Leaves the output in the file "log".
quietly() {
    "$@" >"$work/log" 2>&1 </dev/null && return
    cat "$work/log" >&2
    fail "$*"
}

steps() {
    for step; do
        "$step"
        echo "ok $step"
    done
}

# packages OPTION [MODULE...]: pkg-config, for those and for msgpack under either of its names
packages() {
    pkg-config --silence-errors "$@" msgpack-c || pkg-config "$@" msgpack
}

# old_cc ARGUMENT...: with 1.0's headers and flags
old_cc() {
    # shellcheck disable=SC2046 # a list of words
    gcc -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DLIBBSD_NETBSD_VIS \
        -I "$old_source/include" $(packages --cflags) "$@"
}

# old_program OUTPUT ARGUMENT...
# It is linked against 1.0's shared libraries, and LD_LIBRARY_PATH chooses those that it runs on.
old_program() {
    # shellcheck disable=SC2046 # a list of words
    quietly old_cc -o "$@" -L "$old_build/src" -L "$old_build/src/redis" -llarder-redis -llarder \
        $(packages --libs)
}

# on old|new COMMAND...: with that release's shared libraries, and its `larder` on the path
on() (
    case $1 in
    old) export LD_LIBRARY_PATH="$old_libraries" PATH="${old_larder%/*}:$PATH" ;;
    new) export LD_LIBRARY_PATH="$new_libraries" PATH="${new_larder%/*}:$PATH" ;;
    esac
    shift
    "$@"
)

# differences_in PROGRAM: the tests of 1.0 that are not to be run
differences_in() {
    sed -n "s/^$1 //p" "$here/differences.txt"
}

# agree NAME: the files NAME.old and NAME.new
agree() {
    [ -s "$1.old" ] || fail "1.0 gave no $1"
    diff -au "$1.old" "$1.new" >"$work/log" && return
    head -n 60 "$work/log" | cut -c 1-300 >&2
    fail "the releases differ in their $1"
}
