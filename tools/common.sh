# What the scripts behind tools/dev share: the paths, and the kinds of build. Each sets $root.
# shellcheck shell=sh disable=SC2034,SC2154 # variables go both ways

build=$(realpath -m "${LARDER_BUILD:-$root/build}")
LARDER_TRACES=$(realpath -m "${LARDER_TRACES:-$root/../shared/traces}")
export LARDER_TRACES

# Meson uses ccache where it finds it. In this mode a miss costs no second run of the preprocessor.
export CCACHE_DEPEND=1

# Each has a script in tools/bindings.
bindings='python node php'

began=$(date +%s)

heading() {
    elapsed=$(($(date +%s) - began))
    printf '\n== [%d:%02d] %s\n' $((elapsed / 60)) $((elapsed % 60)) "$*"
}

die() {
    printf 'tools/dev: %s\n' "$*" >&2
    exit 1
}

bad_usage() {
    printf 'tools/dev: %s\n\n' "$*" >&2
    "$root/tools/dev" help >&2
    exit 2
}

# Shows the command's output only if it fails.
quietly() {
    output=$("$@" 2>&1) && return
    printf '%s\n' "$output" >&2
    die "failed: $*"
}

# Compilers and linters spend a seventh of their time on page faults that this spares them.
large_heap=glibc.malloc.hugetlb=1:glibc.malloc.top_pad=0x1000000

# need [PACKAGE_GROUP...]
need() {
    "$root/tools/install-packages" build "$@"
}

# configure DIRECTORY [OPTION...]
configure() {
    directory=$1
    shift
    [ ! -f "$directory/build.ninja" ] || set -- --reconfigure "$@"
    quietly meson setup "$@" "$directory" "$root"
}

# compile DIRECTORY [FILE_TO_BUILD...]
compile() {
    echo "Building in $1"
    quietly env GLIBC_TUNABLES="$large_heap" ninja -C "$@"
}

# configure_everything DIRECTORY [OPTION...]
configure_everything() {
    directory=$1
    shift
    configure "$directory" -Dwerror=true -Dtests=true -Dbenchmarks=true -Dredis=enabled "$@"
}

# configure_sanitized DIRECTORY SANITIZERS OPTIMIZATION [OPTION...]
# Clang, for libFuzzer, and because GCC's UBSan ignores log_path when it is combined with ASan.
# Reports need only line tables. Without the rest, and forced inlining, it compiles faster.
# Each test is a new process, which starts sooner if the sanitizers' tables need no relocation.
configure_sanitized() (
    directory=$1 sanitizers=$2 optimization=$3
    shift 3
    export CC=clang CC_LD=lld
    configure_everything "$directory" -Db_sanitize="$sanitizers" -Db_lundef=false \
        -Doptimization="$optimization" \
        -Dc_args='-g1 -DXXH_NO_INLINE_HINTS=1 -DLARDER_NO_INLINE_HINTS' \
        -Dc_link_args='-no-pie -Wno-unused-command-line-argument' "$@"
)
