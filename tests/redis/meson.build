if not has_redis
  subdir_done()
endif

redis_manual = meson.project_source_root() / 'docs/redis.md'
redis_page = custom_target(
  input: redis_manual,
  output: 'redis_page.c',
  command: [find_program('../docs/extract'), '@INPUT@', 'redis_page', 'larder *cache'],
  capture: true)

# Never built: it gives the linter its flags.
static_library('no-tls', '../../src/redis/net/no_tls.c',
  include_directories: testing_include,
  dependencies: redis_deps,
  build_by_default: false)

redis_hooks = static_library('hooks', 'hooks.c',
  include_directories: testing_include,
  dependencies: redis_deps,
  build_by_default: false)
redis_hooked = custom_target(
  input: [redis_hooks.extract_all_objects(recursive: false),
          liblarder_redis.extract_all_objects(recursive: false)],
  output: 'libhooked.a',
  command: archive_command + '-Wl,--wrap=connection_call,--wrap=connection_ensure,--wrap=getaddrinfo')

redis_tests = executable('redis', redis_page,
  files(
    'hosts.c', 'origin.c', 'server.c', 'storm.c',
    'test_catching_up.c', 'test_cluster.c', 'test_counting.c', 'test_descriptors.c',
    'test_failover.c', 'test_layer.c', 'test_layout.c', 'test_settings.c', 'test_spread.c',
    'test_storm.c', 'test_sweeping.c', 'test_trouble.c', 'test_turns.c', 'test_upgrade.c'),
  openssl.found() ? files('test_tls.c') : [],
  c_args: ['-DMANUAL="' + redis_manual + '"', '-Wno-unused-parameter', '-Wno-missing-prototypes'],
  link_with: redis_hooked,
  dependencies: [fixture_dep, redis_deps])

# More jobs than a small machine has cores, since many tests wait for a relay's next look.
test('redis', redis_tests, args: '--jobs=6', suite: 'redis', timeout: 300)
