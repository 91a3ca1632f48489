fetch_tests = executable('fetch',
  files(
    '../api/processes.c',
    'common.c', 'origin.c',
    'test_arguments.c', 'test_batches.c', 'test_changes.c', 'test_crowds.c', 'test_flight.c',
    'test_loaders.c', 'test_many.c', 'test_options.c', 'test_overtaking.c', 'test_policies.c',
    'test_prewarm.c', 'test_reports.c', 'test_sharing.c', 'test_steps.c', 'test_threads.c'),
  dependencies: fixture_dep)

# More jobs than a small machine has cores, since several tests wait for a tick of the primary.
test('fetch', fetch_tests, args: '--jobs=4', suite: 'fetch', timeout: 300)
