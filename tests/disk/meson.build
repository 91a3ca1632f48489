disk_tests = executable('disk',
  files(
    'common.c', 'directory.c', 'gates.c',
    'test_damage.c', 'test_failures.c', 'test_formats.c', 'test_privacy.c', 'test_quotas.c',
    'test_races.c',
    'test_restarts.c', 'test_retention.c', 'test_snapshots.c', 'test_space.c', 'test_tiers.c'),
  c_args: '-DSAMPLES_DIR="@0@"'.format(meson.current_source_dir() / 'samples'),
  dependencies: fixture_dep)

# More jobs than a small machine has cores, since most tests wait for a sync or for a tick.
test('disk', disk_tests, args: '--jobs=4', suite: 'disk', timeout: 300)

executable('make-sample', 'make_sample.c', dependencies: fixture_dep)
