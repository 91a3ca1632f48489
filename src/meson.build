private_include = include_directories('.')
library_deps = [libbsd, msgpack, threads, xxhash, zstd, libmd]

# The library finds larder-primary by a relative path, so that a prefix can be moved.
primary_dir = get_option('libdir') / 'larder'
bindir_parts = (get_option('prefix') / get_option('bindir')).split('/')
primary_parts = (get_option('prefix') / primary_dir).split('/')
way_up = []
way_down = []
foreach i : range(bindir_parts.length() + primary_parts.length())
  if way_up + way_down != [] or bindir_parts.get(i, '') != primary_parts.get(i, '')
    way_up += i < bindir_parts.length() ? ['..'] : []
    way_down += i < primary_parts.length() ? [primary_parts[i]] : []
  endif
endforeach

library_args = [
  '-DLARDER_VERSION="@0@"'.format(meson.project_version()),
  '-DLARDER_BINDIR_TO_PRIMARY="@0@"'.format('/'.join(way_up + way_down))]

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
  build_by_default: installs,
  install: installs)

# Through an archive, so that it takes only the server's objects.
larder_primary = executable('larder-primary', 'launch/main.c',
  c_args: library_args,
  include_directories: [public_include, private_include],
  link_with: static_library('larder-objects',
    objects: liblarder.extract_all_objects(recursive: false)),
  dependencies: library_deps,
  install: installs,
  install_dir: primary_dir)
meson.override_find_program('larder-primary', larder_primary)

archive_command = [files('../tools/archive'), '@OUTPUT@', find_program('ld'),
                   find_program('objcopy'), find_program('ar'), '@INPUT@']
liblarder_static = custom_target('liblarder.a',
  input: liblarder.extract_all_objects(recursive: false),
  output: 'liblarder.a',
  command: archive_command,
  install: installs,
  install_dir: get_option('libdir'))

# It is position-independent. A module that links it does not export Larder's names.
larder_static_dep = declare_dependency(
  link_with: liblarder_static,
  link_args: '-Wl,--exclude-libs,liblarder.a',
  include_directories: public_include,
  dependencies: library_deps)
larder_shared_dep = declare_dependency(
  link_with: liblarder, include_directories: public_include, dependencies: msgpack)
larder_dep = installs ? larder_shared_dep : larder_static_dep
meson.override_dependency('larder', larder_dep)

if installs
  import('pkgconfig').generate(liblarder,
    description: 'A cache shared by the worker processes of one host',
    requires: msgpack,
    libraries_private: [libbsd, libmd, threads, zstd],
    variables: {'primary': '${libdir}/larder/larder-primary'})
endif

hiredis = dependency('hiredis', required: get_option('redis').disable_auto_if(minimal))
has_redis = hiredis.found()
libraries = [liblarder, larder_primary]
if has_redis
  subdir('redis')
  libraries += liblarder_redis
endif
alias_target('libraries', libraries)

if not minimal
  subdir('cli')
  subdir('lua')
endif
