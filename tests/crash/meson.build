crash_tests = executable('crash',
  files('test_crash_points.c', 'test_pressure.c', 'test_restarts.c'),
  dependencies: fixture_dep)

test('crash', crash_tests, suite: 'crash', timeout: 400)
