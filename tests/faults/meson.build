fault_tests = executable('faults',
  files(
    '../api/processes.c', '../disk/common.c', '../disk/directory.c', '../disk/gates.c',
    'common.c', 'history.c',
    'test_crash.c', 'test_master.c', 'test_soak.c'),
  dependencies: fixture_dep)

# More jobs than a small machine has cores, since most tests wait for a sync or for a tick.
test('faults', fault_tests, args: '--jobs=4', suite: 'faults', timeout: 300)
