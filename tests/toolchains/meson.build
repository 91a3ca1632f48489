# tools/toolchains compiles these itself, with each toolchain. This target is for the linter.
static_library('toolchain-checks', 'glibc_names.c', 'load.c', 'smoke.c',
  include_directories: public_include,
  dependencies: msgpack,
  build_by_default: false)
