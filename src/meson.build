private_include = include_directories('.')
library_deps = [libbsd, msgpack, threads, xxhash, zstd, libmd]

# Installed files find each other by relative paths, so that a prefix can be moved.
primary_dir = get_option('libdir') / 'larder'
way = {}
foreach name, ends : {'bindir_to_primary': [get_option('bindir'), primary_dir],
                      'libdir_to_includedir': [get_option('libdir'), get_option('includedir')]}
  from = (get_option('prefix') / ends[0]).split('/')
  to = (get_option('prefix') / ends[1]).split('/')
  up = []
  down = []
  foreach i : range(from.length() + to.length())
    if up + down != [] or from.get(i, '') != to.get(i, '')
      up += i < from.length() ? ['..'] : []
      down += i < to.length() ? [to[i]] : []
    endif
  endforeach
  way += {name: '/'.join(up + down)}
endforeach

library_args = [
  '-DLARDER_VERSION="@0@"'.format(meson.project_version()),
  '-DLARDER_BINDIR_TO_PRIMARY="@0@"'.format(way['bindir_to_primary'])]

library_sources = []
subdir('base')
subdir('store')
subdir('disk')
subdir('wire')
subdir('server')
subdir('launch')
subdir('client')
subdir('dict')
subdir('limit')
subdir('nowait')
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

# Of the user's flags, a partial link takes those that choose the target, its tools and the code.
merge_args = []
previous = ''
foreach flag : get_option('c_args') + get_option('c_link_args')
  foreach start : ['-m', '-B', '-target', '--target', '--sysroot', '-flto', '-fuse-ld', '--ld-path']
    if flag.startswith(start) or (previous == start and not flag.startswith('-'))
      merge_args += flag
    endif
  endforeach
  previous = flag
endforeach
if cc.get_linker_id() in ['ld.lld', 'ld.gold', 'ld.mold']
  merge_args += '-fuse-ld=' + cc.get_linker_id().substring(3)
endif
if get_option('b_lto')
  merge_args += '-flto'
endif
if cc.get_id() == 'gcc' and cc.version().version_compare('>= 9')
  merge_args += '-flinker-output=nolto-rel'
endif

# Where a cross file names none, the compiler knows the target's.
archive_tools = []
foreach name : ['objcopy', 'ar']
  tool = find_program(name, required: false)
  own = find_program(name, native: true, required: false)
  if not tool.found() or (meson.is_cross_build() and own.found() and
                          tool.full_path() == own.full_path())
    tool = find_program(
      run_command(cc.cmd_array(), merge_args, '-print-prog-name=' + name, check: true).stdout().strip())
  endif
  archive_tools += tool
endforeach

archive_command = [files('../tools/archive'), '@OUTPUT@', archive_tools, cc.cmd_array(), merge_args,
                   '@INPUT@']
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
  subdir('cmake')
endif

hiredis = dependency('hiredis', required: get_option('redis').disable_auto_if(minimal))
has_redis = hiredis.found()
libraries = [liblarder]
if has_redis
  subdir('redis')
  libraries += liblarder_redis
endif
alias_target('libraries', libraries + larder_primary)

if not minimal
  subdir('cli')
  subdir('lua')
endif
