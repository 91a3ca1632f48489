# Optimized like the library, since its inline readers are what these tests race.
store_tests = executable('store',
  files('rig.c', 'test_model.c', 'test_parts.c', 'test_paused_reader.c', 'test_torn_reads.c'),
  c_args: '-O' + get_option('optimization').replace('plain', '0'),
  dependencies: fixture_dep)

test('store', store_tests, suite: 'store', timeout: 300)
