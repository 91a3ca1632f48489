test('docs-pages', find_program('../docs/pages'),
  args: [function_pages, liblarder, has_redis ? liblarder_redis : []],
  suite: 'docs')

# Release 1.0 is built plainly and whole, so its programs can load no sanitized or partial build.
if get_option('b_sanitize') != 'none' or not has_redis
  subdir_done()
endif

# The tests of the API bring the library's testing build, which 1.0's tests are linked with.
foreach name : ['programs', 'commands', 'directories', 'lua']
  test('compat-' + name, find_program('./' + name),
    args: meson.project_build_root(),
    depends: [libraries, larder_exe, name == 'programs' ? api_tests : []],
    suite: 'compat',
    timeout: 600)
endforeach

# `directories` compiles it against 1.0's headers. The target gives the linter its flags.
executable('compat-stock', 'stock.c', dependencies: larder_dep, build_by_default: false)
