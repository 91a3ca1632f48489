# famine.c stands in for each of these.
diverted_args = []
foreach name : [
  'malloc', 'calloc', 'realloc', 'reallocarray', 'strdup', 'asprintf',
  'fdopendir', 'mmap64', 'pthread_create',
  'msgpack_zone_init', 'msgpack_zone_new',
  'ZSTD_createCCtx', 'ZSTD_createDCtx', 'ZSTD_compressCCtx']
  diverted_args += '-Wl,--wrap=' + name
endforeach

fault_tests = executable('faults',
  files(
    '../api/processes.c', '../disk/common.c', '../disk/directory.c', '../disk/gates.c',
    'common.c', 'famine.c', 'history.c', 'origin.c', 'rogue.c', 'starving.c', 'storm.c',
    'tally.c',
    'test_allocation.c', 'test_allocation_fetch.c', 'test_allocation_flights.c',
    'test_clock.c', 'test_crash.c', 'test_directory.c', 'test_mappings.c',
    'test_lease.c', 'test_mailboxes.c', 'test_master.c',
    'test_mounts.c', 'test_retirement.c', 'test_signals.c', 'test_soak.c', 'test_socket.c',
    'test_hosts.c', 'test_ownership.c', 'test_versions.c'),
  link_args: diverted_args,
  dependencies: fixture_dep)

# More jobs than a small machine has cores, since most tests wait for a sync or for a tick.
test('faults', fault_tests, args: '--jobs=4', suite: 'faults', timeout: 300)
