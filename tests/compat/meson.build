test('docs-pages', find_program('../docs/pages'),
  args: [function_pages, liblarder, has_redis ? liblarder_redis : []],
  suite: 'docs')
