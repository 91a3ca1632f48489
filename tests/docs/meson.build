examples = []
foreach page : [
  ['docs/entities.md', 'entities_page', 'larder *cache'],
  ['docs/fetch.md', 'fetch_page', 'larder *cache']]
  examples += custom_target(
    input: meson.project_source_root() / page[0],
    output: page[1] + '.c',
    command: [find_program('extract'), '@INPUT@', page[1], page[2]],
    depend_files: 'blocks',
    capture: true)
endforeach

docs_tests = executable('docs', 'test_examples.c', 'test_scripts.c', examples,
  c_args: [
    '-Wno-unused-parameter',
    '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
    '-DBUILD_ROOT="@0@"'.format(meson.project_build_root())] + (has_redis ? ['-DHAS_REDIS'] : []),
  dependencies: [sandbox_dep, larder_dep])

test('docs', docs_tests,
  env: {'CC': ' '.join(cc.cmd_array())},
  depends: [larder_exe, fault_tests],
  suite: 'docs',
  timeout: 120)

# Neither nginx nor a plain program can load a library that was built with sanitizers.
if get_option('b_sanitize') == 'none'
  test('docs-programs', find_program('sh'),
    args: ['-c', 'tests/docs/programs "$0" README.md docs/*.md docs/man/*', meson.project_build_root()],
    workdir: meson.project_source_root(),
    env: {'CC': ' '.join(cc.cmd_array())},
    depends: [liblarder, larder_exe],
    suite: 'docs',
    timeout: 120)
  test('docs-nginx', find_program('./nginx'),
    args: meson.project_build_root(),
    depends: [liblarder, larder_exe],
    suite: 'docs',
    timeout: 120)
endif
