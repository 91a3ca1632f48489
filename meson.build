project('larder', 'c',
  version: '1.1.0',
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

minimal = (get_option('minimal') == 'true' or
           (get_option('minimal') == 'auto' and meson.is_subproject()))
if minimal and (get_option('tests') or get_option('benchmarks'))
  error('the tests and the benchmarks need -Dminimal=false')
endif
# A parent project gets the static library and installs nothing of ours, unless it asks for more.
installs = (not meson.is_subproject() or not minimal or get_option('install') or
            get_option('redis').enabled())

if installs
  subdir('include')
else
  public_include = include_directories('include')
endif
subdir('src')
if not minimal
  subdir('tools')
endif
if get_option('tests')
  subdir('tests')
endif
if get_option('benchmarks')
  subdir('benchmarks')
endif
