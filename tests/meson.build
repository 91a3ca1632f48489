criterion = dependency('criterion')
tests_include = include_directories('.')

sandbox_dep = declare_dependency(
  link_with: static_library('sandbox', 'support/sandbox.c',
    include_directories: [public_include, private_include, tests_include],
    dependencies: criterion),
  include_directories: tests_include,
  dependencies: criterion)

# The library again, with its probes and injectable clock, and its insides in reach.
testing_args = ['-DLARDER_TESTING']
testing_include = [public_include, private_include, tests_include]
fixture_dep = declare_dependency(
  link_with: static_library('larder-testing', library_sources, 'support/fixture.c', 'support/model.c',
    c_args: library_args + testing_args,
    include_directories: testing_include,
    dependencies: library_deps + criterion),
  compile_args: testing_args,
  include_directories: testing_include,
  dependencies: library_deps + sandbox_dep)

subdir('api')
subdir('crash')
subdir('disk')
subdir('faults')
subdir('fetch')
subdir('layers')
subdir('store')
subdir('cli')
subdir('docs')
subdir('install')
subdir('fuzz')
foreach suite : ['entities', 'limits', 'redis', 'nginx']
  if import('fs').is_file(suite / 'meson.build')
    subdir(suite)
  endif
endforeach
