if not has_redis
  subdir_done()
endif

redis_manual = meson.project_source_root() / 'docs/redis.md'
redis_page = custom_target(
  input: redis_manual,
  output: 'redis_page.c',
  command: [find_program('../docs/extract'), '@INPUT@', 'redis_page', 'larder *cache'],
  capture: true)

redis_tests = executable('redis', redis_sources, redis_page,
  files(
    'hosts.c', 'origin.c', 'server.c',
    'test_catching_up.c', 'test_counting.c', 'test_layer.c', 'test_layout.c', 'test_settings.c',
    'test_spread.c', 'test_storm.c', 'test_trouble.c', 'test_turns.c'),
  c_args: ['-DMANUAL="' + redis_manual + '"', '-Wno-unused-parameter', '-Wno-missing-prototypes'],
  link_args: '-Wl,--wrap=connection_call,--wrap=connection_ensure,--wrap=getaddrinfo',
  dependencies: [fixture_dep, redis_deps])

# More jobs than a small machine has cores, since many tests wait for a relay's next look.
test('redis', redis_tests, args: '--jobs=6', suite: 'redis', timeout: 300)
