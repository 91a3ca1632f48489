store_tests = executable('store',
  files('rig.c', 'test_model.c', 'test_parts.c', 'test_paused_reader.c', 'test_torn_reads.c'),
  dependencies: fixture_dep)

test('store', store_tests, suite: 'store', timeout: 300)
