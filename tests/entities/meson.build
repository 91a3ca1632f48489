entity_tests = executable('entities',
  files(
    '../api/common.c', '../api/faults.c', '../api/processes.c', '../faults/famine.c',
    'depot.c', 'shop.c',
    'test_cascades.c', 'test_graph.c', 'test_keys.c', 'test_model.c', 'test_operations.c',
    'test_registry.c', 'test_service.c'),
  link_args: diverted_args,
  dependencies: fixture_dep)

test('entities', entity_tests, suite: 'entities', timeout: 120)
