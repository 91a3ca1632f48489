cli_tests = executable('cli',
  files(
    'program.c', 'test_bulk.c', 'test_describe.c', 'test_disk.c', 'test_entry.c',
    'test_fetch.c', 'test_serve.c', 'test_streams.c', 'test_terminal.c', 'test_usage.c'),
  c_args: '-DLARDER_PROGRAM="@0@"'.format(larder_exe.full_path()),
  dependencies: [sandbox_dep, larder_dep, dependency('jansson')])

test('cli', cli_tests, suite: 'cli', depends: larder_exe, timeout: 120)
