# Each page's examples are compiled with no warning turned off.
strict_args = ['-Wall', '-Wextra', '-Wmissing-field-initializers']
examples_built = []
foreach page : ['fetch', 'entities']
  manual = meson.project_source_root() / 'docs' / page + '.md'
  examples_built += static_library(page + '-examples',
    custom_target(input: manual, output: page + '-examples.c', capture: true,
      command: [find_program('../docs/extract'), '@INPUT@', page + '_page', 'larder *cache']),
    c_args: strict_args,
    dependencies: [sandbox_dep, larder_dep])
endforeach

fetch_tests = executable('fetch',
  files(
    '../api/processes.c',
    'common.c', 'origin.c',
    'test_arguments.c', 'test_batches.c', 'test_changes.c', 'test_crowds.c', 'test_flight.c',
    'test_loaders.c', 'test_many.c', 'test_options.c', 'test_overtaking.c', 'test_policies.c',
    'test_prewarm.c', 'test_reports.c', 'test_shared.c', 'test_sharing.c',
    'test_steps.c', 'test_threads.c'),
  link_depends: examples_built,
  dependencies: fixture_dep)

# More jobs than a small machine has cores, since several tests wait for a tick of the primary.
test('fetch', fetch_tests, args: '--jobs=4', suite: 'fetch', timeout: 300)
