project('larder-cache', 'c',
  version: run_command('library.py', 'version', check: true).stdout().strip(),
  meson_version: '>= 1.3.0',
  default_options: ['c_std=c11', 'warning_level=2'])

if host_machine.system() != 'linux'
  error('Larder runs only on Linux')
endif

cc = meson.get_compiler('c')
python = import('python').find_installation(pure: false)

missing = []
if not find_program('pkg-config', 'pkgconf', required: false).found()
  missing += [['pkg-config', 'pkgconf', 'pkgconf']]
endif
if not cc.has_header('Python.h', dependencies: python.dependency(required: false))
  missing += [['Python.h', 'python3-dev', 'python3-devel']]
endif
libraries = [dependency('threads')]
foreach names, packages : {
  'libbsd': ['libbsd-dev', 'libbsd-devel'],
  'libmd': ['libmd-dev', 'libmd-devel'],
  'libxxhash': ['libxxhash-dev', 'xxhash-devel'],
  'libzstd': ['libzstd-dev', 'libzstd-devel'],
  'msgpack-c msgpack': ['libmsgpack-dev', 'msgpack-devel'],
}
  found = dependency(names.split(), method: 'pkg-config', required: false)
  libraries += found
  if not found.found()
    missing += [[names.split()[0]] + packages]
  endif
endforeach
if missing != []
  message = 'Larder needs system packages that are not installed:'
  foreach row : missing
    message += '\n  @0@: @1@ on Debian and Ubuntu, @2@ on Fedora'.format(row[0], row[1], row[2])
  endforeach
  error(message)
endif

script = files('library.py')
library_root = run_command(python, script, 'root', check: true).stdout().strip()
meson.add_dist_script(python, script, 'bundle')

# The library looks for larder-primary beside the file that it is linked into.
library = custom_target('library',
  output: ['liblarder.a', 'larder-primary'],
  command: [python, script, 'build', find_program('meson'), '@OUTDIR@'],
  build_always_stale: true,
  install: true,
  install_dir: [false, python.get_install_dir() / 'larder'],
  install_tag: [false, 'python-runtime'])

python.extension_module('_core',
  'extension/handle.c',
  'extension/module.c',
  'extension/nowait.c',
  'extension/pack.c',
  'extension/read.c',
  'extension/request.c',
  'extension/unpack.c',
  'extension/values.c',
  c_args: ['-fno-plt', '-I' + library_root / 'include',
           '-Wno-missing-field-initializers', '-Wshadow', '-Wvla'],
  # With link_with, Meson would add a run path, which only patchelf can take out again.
  link_args: [library[0].full_path(), '-Wl,--exclude-libs,liblarder.a'],
  link_depends: library[0],
  dependencies: libraries,
  limited_api: '3.10',
  install: true,
  subdir: 'larder')

install_subdir('larder',
  exclude_directories: '__pycache__',
  install_dir: python.get_install_dir(),
  install_tag: 'python-runtime')
