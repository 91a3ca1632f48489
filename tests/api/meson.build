api_tests = executable('api',
  files(
    'common.c', 'faults.c', 'processes.c',
    'test_arguments.c', 'test_counters.c', 'test_cursor.c', 'test_directory.c', 'test_eviction.c',
    'test_expiry.c', 'test_fork.c', 'test_limits.c', 'test_manners.c', 'test_namespaces.c',
    'test_nowait.c', 'test_objects.c', 'test_patience.c',
    'test_polling.c', 'test_reading.c', 'test_retries.c',
    'test_running.c', 'test_scans.c',
    'test_settings.c', 'test_starting.c', 'test_statistics.c', 'test_tags.c',
    'test_descriptors.c', 'test_event_loop.c', 'test_opening.c', 'test_sharing.c',
    'test_types.c', 'test_units.c', 'test_workers.c', 'test_writing.c'),
  c_args: '-DPROJECT_VERSION="@0@"'.format(meson.project_version()),
  dependencies: fixture_dep)

# More jobs than a small machine has cores, since several tests only wait for a time budget to end.
test('api', api_tests, args: '--jobs=4', suite: 'api', priority: 5, timeout: 300)
