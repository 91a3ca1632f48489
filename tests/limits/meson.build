limit_tests = executable('limits',
  files(
    '../api/common.c', '../api/faults.c', '../api/processes.c',
    'limiter.c',
    'test_batches.c', 'test_changes.c', 'test_companion.c', 'test_decisions.c', 'test_listing.c',
    'test_model.c', 'test_rates.c', 'test_survival.c'),
  dependencies: fixture_dep)

test('limits', limit_tests, suite: 'limits', timeout: 120)
