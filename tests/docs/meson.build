examples = []
foreach page : [
  ['docs/entities.md', 'entities_page', 'larder *cache'],
  ['docs/fetch.md', 'fetch_page', 'larder *cache'],
  ['docs/limits.md', 'limits_page', 'larder *cache'],
  ['README.md', 'readme', 'void']]
  examples += custom_target(
    input: meson.project_source_root() / page[0],
    output: page[1] + '.c',
    command: [find_program('extract'), '@INPUT@', page[1], page[2]],
    capture: true)
endforeach

docs_tests = executable('docs', 'test_examples.c', examples,
  c_args: '-Wno-unused-parameter',
  dependencies: [sandbox_dep, larder_dep])

test('docs', docs_tests, suite: 'docs', timeout: 120)
