# The suite's own copy of the library has no larder-primary beside it. These two stand for users.
starter_shared = executable('starter-shared', 'starter.c', dependencies: larder_shared_dep)
starter_static = executable('starter-static', 'starter.c', dependencies: larder_static_dep)

launch_tests = executable('launch',
  files('common.c', 'test_finding.c', 'test_idle.c', 'test_owner.c', 'test_program.c',
        'test_racing.c', 'test_unmet.c'),
  c_args: [
    '-DPRIMARY_PROGRAM="@0@"'.format(larder_primary.full_path()),
    '-DSTARTER_SHARED="@0@"'.format(starter_shared.full_path()),
    '-DSTARTER_STATIC="@0@"'.format(starter_static.full_path())],
  link_depends: [larder_primary, starter_shared, starter_static],
  dependencies: fixture_dep)

test('launch', launch_tests, args: '--jobs=4', suite: 'launch', timeout: 300)
