test('nginx-flags', executable('nginx-flags', 'test_flags.c', dependencies: fixture_dep),
  suite: 'nginx')

# nginx cannot load a library that was built with sanitizers.
if get_option('b_sanitize') == 'none'
  test('nginx', find_program('run'),
    args: meson.project_build_root(),
    env: {'CC': ' '.join(cc.cmd_array())},
    depends: [liblarder, larder_exe],
    suite: 'nginx',
    verbose: true,
    timeout: 300)
endif
