lmdb = dependency('lmdb')
hiredis = dependency('hiredis')
zlib = dependency('zlib')
memcached = dependency('libmemcached')

harness = static_library('harness',
  'harness/histogram.c',
  'harness/load.c',
  'harness/measure.c',
  'harness/mix.c',
  'harness/process.c',
  'harness/report.c',
  'harness/workload.c',
  'systems/cache.c',
  dependencies: [larder_dep, cc.find_library('m', required: false)])

bench = executable('larder-bench',
  'main.c',
  'groups/aging.c',
  'groups/busy.c',
  'groups/capacity.c',
  'groups/disk.c',
  'groups/entities.c',
  'groups/fetch.c',
  'groups/get.c',
  'groups/instructions.c',
  'groups/limits.c',
  'groups/mix.c',
  'groups/nowait.c',
  'groups/quiet.c',
  'groups/reads.c',
  'groups/restart.c',
  'groups/scale.c',
  'groups/spill.c',
  'groups/tags.c',
  'groups/tails.c',
  'groups/waiters.c',
  'groups/write.c',
  'systems/floor.c',
  'systems/lmdb.c',
  'systems/memcached.c',
  'systems/mutex.c',
  'systems/redis.c',
  has_redis ? 'groups/fleet.c' : [],
  c_args: has_redis ? '-DHAS_REDIS' : [],
  link_with: harness,
  dependencies: [
    larder_dep, lmdb, hiredis, memcached, threads, xxhash, has_redis ? larder_redis_dep : []])

replay = executable('larder-replay',
  'replay/lru.c',
  'replay/main.c',
  'replay/trace.c',
  link_with: harness,
  dependencies: [larder_dep, libbsd, xxhash, zlib])

if get_option('tests')
  test('bench', bench, args: '--quick', suite: 'benchmarks', timeout: 120)
  test('replay', find_program('replay/test'), args: replay, suite: 'benchmarks', timeout: 120)
endif
