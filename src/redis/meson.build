redis_scripts = custom_target('scripts',
  input: [
    'scripts/announce.lua', 'scripts/incr.lua', 'scripts/layer.lua', 'scripts/limit.lua',
    'scripts/removal.lua'],
  depend_files: files(
    'scripts/changes.lua', 'scripts/counters.lua', 'scripts/entries.lua', 'scripts/namespace.lua',
    'scripts/sweep.lua', 'scripts/tombstones.lua'),
  output: 'scripts.c',
  command: [find_program('scripts/embed'), '@INPUT@'],
  capture: true)

openssl = dependency('openssl', version: '>= 1.1.1', method: 'pkg-config', required: false)
if not openssl.found()
  warning('liblarder-redis will have no TLS, since OpenSSL (libssl-dev) was not found')
endif

redis_parsers = files('settings.c', 'url.c', 'net/routes.c')
redis_sources = [redis_scripts, redis_parsers] + files(
  openssl.found() ? 'net/tls.c' : 'net/no_tls.c',
  'config.c', 'descriptor.c', 'failure.c', 'host_state.c', 'process_lock.c',
  'net/command.c', 'net/connection.c', 'net/link.c', 'net/lookup.c', 'net/pool.c', 'net/router.c',
  'net/script.c', 'net/socket.c', 'net/sweep.c', 'net/wait.c',
  'relay/apply.c', 'relay/feed.c', 'relay/host.c', 'relay/positions.c', 'relay/reader.c',
  'relay/relay.c',
  'worker/backend.c', 'worker/breaker.c', 'worker/call.c', 'worker/changes.c', 'worker/client.c',
  'worker/counters.c', 'worker/entry.c', 'worker/layer.c', 'worker/load_lock.c')
redis_deps = [hiredis, libbsd, libmd, openssl, threads, xxhash]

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
  libraries_private: [hiredis, libbsd, libmd, openssl, threads])
