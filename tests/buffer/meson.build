buffer_tests = executable('buffer',
  files(
    '../api/processes.c', '../disk/common.c', '../disk/directory.c', '../disk/gates.c',
    '../faults/common.c', '../faults/rogue.c',
    'common.c', 'linearizability.c',
    'test_access.c', 'test_changes.c', 'test_crashes.c', 'test_fallbacks.c', 'test_histories.c',
    'test_noise.c', 'test_orderings.c', 'test_pauses.c', 'test_upgrade.c', 'test_visibility.c',
    'test_withdrawal.c'),
  dependencies: fixture_dep)

# More jobs than a small machine has cores, since many tests wait for a sync or for a tick.
test('buffer', buffer_tests, args: '--jobs=4', suite: 'buffer', timeout: 300)
