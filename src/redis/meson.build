redis_scripts = custom_target('scripts',
  input: ['announce.lua', 'limit.lua', 'space.lua'],
  output: 'scripts.c',
  command: [find_program('embed'), '@INPUT@'],
  capture: true)

redis_sources = [redis_scripts] + files(
  'changes.c', 'client.c', 'command.c', 'connection.c', 'counters.c', 'follow.c', 'host_state.c',
  'layer.c', 'lookup.c', 'positions.c', 'relay.c', 'request.c', 'settings.c', 'url.c')
redis_deps = [hiredis, libbsd, libmd, threads, xxhash]

# Never unloaded, since it leaves a destructor with each thread that has used it.
liblarder_redis = shared_library('larder-redis', redis_sources,
  include_directories: [public_include, private_include],
  dependencies: redis_deps,
  link_with: liblarder,
  link_args: ['-Wl,-z,nodelete', export_option + meson.current_source_dir() / 'exports.map'],
  link_depends: 'exports.map',
  gnu_symbol_visibility: 'hidden',
  version: meson.project_version(),
  soversion: soversion,
  install: true)

liblarder_redis_static = custom_target('liblarder-redis.a',
  input: liblarder_redis.extract_all_objects(recursive: false),
  output: 'liblarder-redis.a',
  command: archive_command,
  install: true,
  install_dir: get_option('libdir'))

install_headers('../../include/larder/redis.h', subdir: 'larder')

larder_redis_dep = declare_dependency(link_with: liblarder_redis, dependencies: larder_dep)
meson.override_dependency('larder-redis', larder_redis_dep)

import('pkgconfig').generate(liblarder_redis,
  description: 'Larder on several hosts, through Redis',
  requires: liblarder,
  libraries_private: [hiredis, libbsd, libmd, threads])
