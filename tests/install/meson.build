# The scripts make plain builds of their own, which sanitizers would not reach.
if get_option('b_sanitize') == 'none'
  test('install', find_program('run'),
    suite: 'install',
    priority: 10,
    timeout: 600)
endif

# The scripts compile these themselves. The targets give the linter their flags.
foreach name : ['await_ready', 'replay', 'share', 'start']
  executable('install-' + name, name + '.c', dependencies: larder_dep, build_by_default: false)
endforeach
