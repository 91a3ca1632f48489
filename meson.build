project('larder', 'c',
  version: '1.0.0',
  meson_version: '>= 1.0.0',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64', '-DLIBBSD_NETBSD_VIS', language: 'c')
add_project_arguments(
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2', '-Wvla',
  '-Wno-missing-field-initializers', cc.get_supported_arguments('-Wno-format-truncation'),
  language: 'c')

# A sanitized build exists to be tested, so one set of objects serves the library and the tests.
probes_everywhere = get_option('tests') and get_option('b_sanitize') != 'none'
if probes_everywhere
  add_project_arguments('-DLARDER_TESTING', language: 'c')
  # The leak check reads all static data at each exit, and half of ASan's own is never used.
  if cc.get_linker_id() == 'ld.lld'
    add_project_link_arguments('-Wl,--gc-sections',
      '-Wl,-T,' + meson.current_source_dir() / 'tests/support/keep-tests.ld', language: 'c')
  endif
endif

libbsd = dependency('libbsd')
msgpack = dependency('msgpack-c', 'msgpack')
libmd = dependency('libmd')
zstd = dependency('libzstd')
threads = dependency('threads')
# Compiled inline, so that hashing a key costs no call.
xxhash = dependency('libxxhash').partial_dependency(compile_args: true, includes: true)

subdir('include')
subdir('src')
subdir('tools')
if get_option('tests')
  subdir('tests')
endif
if get_option('benchmarks')
  subdir('benchmarks')
endif
