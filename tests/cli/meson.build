cli_paths = {
  'LARDER_PROGRAM': larder_exe.full_path(),
  'COMMAND_PAGE': command_page.full_path(),
  'COMPLETION': completion.full_path(),
  'LIBRARY_PAGE': meson.project_source_root() / 'docs/man/larder.3',
  'GUIDE': meson.project_source_root() / 'docs/cli.md',
  'HEADERS': meson.project_source_root() / 'include/larder',
}
cli_args = []
foreach name, path : cli_paths
  cli_args += '-D@0@="@1@"'.format(name, path)
endforeach

cli_tests = executable('cli',
  files(
    'console.c', 'program.c', 'test_config.c', 'test_discard.c', 'test_disk.c', 'test_entry.c',
    'test_fetch.c', 'test_fleet.c', 'test_flush.c', 'test_hints.c', 'test_inspect.c', 'test_json.c',
    'test_limit.c', 'test_listing.c', 'test_manuals.c', 'test_serve.c', 'test_states.c',
    'test_streams.c', 'test_terminal.c', 'test_top.c', 'test_transfer.c', 'test_types.c',
    'test_usage.c'),
  c_args: cli_args + (has_redis ? ['-DHAS_REDIS'] : []),
  dependencies: [sandbox_dep, larder_dep, dependency('jansson')])

test('cli', cli_tests, suite: 'cli', depends: [larder_exe, command_page, completion], timeout: 180)
