private_include = include_directories('.')
library_deps = [libbsd, msgpack, threads, xxhash, zstd, libmd]
library_args = ['-DLARDER_VERSION="@0@"'.format(meson.project_version())]

library_sources = []
subdir('base')
subdir('store')
subdir('disk')
subdir('wire')
subdir('server')
subdir('launch')
subdir('client')
subdir('limit')
subdir('fetch')
subdir('entity')

tuning_args = cc.get_supported_arguments(
  '-fno-plt', '-fno-semantic-interposition',
  # Reordering XXH3's sums keeps each 128-bit product alive, and costs a hit five moves.
  '-fno-tree-reassoc',
  # GCC would clear and copy small structs with `rep`, which is slow to start.
  '-mmemset-strategy=vector_loop:256:noalign,libcall:-1:noalign',
  '-mmemcpy-strategy=vector_loop:256:noalign,libcall:-1:noalign')

# Raised only by a release that breaks the ABI: see docs/compatibility.md.
soversion = '1'
export_option = '-Wl,--no-undefined-version,--version-script='

liblarder = shared_library('larder', library_sources,
  c_args: library_args + tuning_args,
  include_directories: [public_include, private_include],
  dependencies: library_deps,
  gnu_symbol_visibility: 'hidden',
  link_args: export_option + meson.current_source_dir() / 'exports.map',
  link_depends: 'exports.map',
  version: meson.project_version(),
  soversion: soversion,
  install: true)

archive_command = [files('../tools/archive'), '@OUTPUT@', find_program('ld'),
                   find_program('objcopy'), find_program('ar'), '@INPUT@']
liblarder_static = custom_target('liblarder.a',
  input: liblarder.extract_all_objects(recursive: false),
  output: 'liblarder.a',
  command: archive_command,
  install: true,
  install_dir: get_option('libdir'))

larder_dep = declare_dependency(
  link_with: liblarder, include_directories: public_include, dependencies: msgpack)
meson.override_dependency('larder', larder_dep)

import('pkgconfig').generate(liblarder,
  description: 'A cache shared by the worker processes of one host',
  requires: msgpack,
  libraries_private: [libbsd, libmd, threads, zstd])

hiredis = dependency('hiredis', required: get_option('redis'))
has_redis = hiredis.found()
libraries = [liblarder]
if has_redis
  subdir('redis')
  libraries += liblarder_redis
endif
alias_target('libraries', libraries)

subdir('cli')
subdir('lua')
