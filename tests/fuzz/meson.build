threads_test = executable('threads', 'threads.c', 'threads_loads.c', dependencies: fixture_dep)
test('threads', threads_test, suite: 'threads', timeout: 120)

# For each target, how many inputs the test suite tries: a second or two of them.
fuzz_runs = {
  'frames': 30000,
  'region': 200,
  'requests': 200,
  'segments': 200,
  'snapshots': 200,
  'units': 20000,
  'write_buffer': 200,
}
# What a target needs besides the core library.
fuzz_extras = {}
if has_redis
  fuzz_runs += {'redis': 5000}
  fuzz_extras += {'redis': declare_dependency(sources: redis_parsers, dependencies: hiredis)}
endif
fuzz_helpers = files('fuzz.c', 'pieces.c', 'script.c', 'specimen.c', 'stage.c')

if get_option('fuzzers')
  fuzz_args = testing_args + [
    '-fsanitize=fuzzer-no-link',
    '-fsanitize-coverage-ignorelist=' + meson.current_source_dir() / 'uncovered.txt',
    '-DXXH_NO_INLINE_HINTS=1']
  # The test suite's runs are too short for coverage to guide them far, so they share the tests'
  # objects. `tools/dev fuzz` uses -O2, and has the whole library traced.
  is_short = get_option('optimization') == '1'
  fuzz_library = static_library('larder-fuzzing', is_short ? [] : library_sources, fuzz_helpers,
    objects: is_short ? liblarder.extract_all_objects(recursive: false) : [],
    c_args: library_args + fuzz_args,
    include_directories: testing_include,
    dependencies: library_deps)

  foreach name, runs : fuzz_runs
    target = executable('fuzz-' + name, name + '.c',
      c_args: fuzz_args,
      link_args: '-fsanitize=fuzzer',
      link_with: fuzz_library,
      include_directories: testing_include,
      dependencies: [library_deps, fuzz_extras.get(name, [])])
    test('fuzz-' + name, find_program('run'),
      args: [target, meson.current_build_dir() / name, '-seed=1', '-runs=@0@'.format(runs)],
      suite: 'fuzz',
      timeout: 120)
  endforeach
else
  # Never built: it gives the linter their flags.
  foreach name, runs : fuzz_runs
    fuzz_helpers += files(name + '.c')
  endforeach
  static_library('fuzz-sources', fuzz_helpers, dependencies: [fixture_dep, has_redis ? hiredis : []],
    build_by_default: false)
endif
