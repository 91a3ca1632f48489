# The script makes a plain build of its own, which sanitizers would not reach.
if get_option('b_sanitize') == 'none'
  test('install', find_program('run'),
    env: {'CC': ' '.join(cc.cmd_array())},
    suite: 'install',
    priority: 10,
    verbose: true,
    timeout: 600)
endif

# The script compiles these itself. The targets give the linter their flags.
foreach name : ['share', 'replay']
  executable('install-' + name, name + '.c', dependencies: larder_dep, build_by_default: false)
endforeach
