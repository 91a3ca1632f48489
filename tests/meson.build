criterion = dependency('criterion')
tests_include = include_directories('.')

# Criterion's assertions expand to so much that optimizing a test takes longer than running it.
sandbox_dep = declare_dependency(
  link_whole: static_library('sandbox',
    'support/forking.c', 'support/sandbox.c', 'support/startup.c',
    include_directories: [public_include, private_include, tests_include],
    dependencies: criterion),
  compile_args: '-O0',
  include_directories: tests_include,
  dependencies: [criterion, dependency('dl')])

# The library with its probes and injectable clock, and its insides in reach.
testing_args = ['-DLARDER_TESTING']
testing_include = [public_include, private_include, tests_include]
fixture_dep = declare_dependency(
  link_with: static_library('larder-testing', 'support/fixture.c', 'support/model.c',
    probes_everywhere ? [] : library_sources,
    objects: probes_everywhere ? liblarder.extract_all_objects(recursive: false) : [],
    c_args: library_args + testing_args,
    include_directories: testing_include,
    dependencies: library_deps + criterion),
  compile_args: testing_args,
  include_directories: testing_include,
  dependencies: library_deps + sandbox_dep)

subdir('api')
subdir('buffer')
subdir('crash')
subdir('disk')
subdir('faults')
subdir('fetch')
subdir('launch')
subdir('layers')
subdir('store')
subdir('model')
subdir('entities')
subdir('limits')
subdir('redis')
subdir('nginx')
subdir('cli')
subdir('docs')
subdir('abi')
subdir('compat')
subdir('install')
subdir('toolchains')
subdir('fuzz')

# These again, with every handle buffering its writes.
foreach name, program : {'api': api_tests, 'crash': crash_tests, 'disk': disk_tests,
                         'faults': fault_tests, 'fetch': fetch_tests, 'limits': limit_tests}
  test(name + '-buffered', program, args: '--jobs=4', env: {'LARDER_TEST_WRITES': 'buffered'},
    suite: [name, 'buffered'], timeout: 400)
endforeach
