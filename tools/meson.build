demo = executable('demo', 'demo.c', dependencies: larder_dep)

if get_option('tests')
  test('demo', demo, suite: 'tools', timeout: 120)
endif
