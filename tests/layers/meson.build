layers_tests = executable('layers',
  files(
    'common.c', 'script.c',
    'test_directory.c', 'test_order.c', 'test_private.c', 'test_races.c', 'test_resolve.c',
    'test_sweep.c', 'test_tags.c', 'test_types.c'),
  dependencies: fixture_dep)

test('layers', layers_tests, suite: 'layers', timeout: 120)
