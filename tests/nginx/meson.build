test('nginx-core',
  executable('nginx-core', 'test_dict.c', 'test_flags.c', dependencies: fixture_dep),
  suite: 'nginx', timeout: 120)

# nginx cannot load a library that was built with sanitizers.
if get_option('b_sanitize') == 'none'
  foreach name, script : {'nginx': 'run', 'nginx-shared-dict': 'shared_dict'}
    test(name, find_program(script),
      args: meson.project_build_root(),
      env: {'CC': ' '.join(cc.cmd_array())},
      depends: [liblarder, larder_exe, larder_primary],
      suite: 'nginx',
      verbose: true,
      timeout: 300)
  endforeach
endif
