library_sources += files(
  'describe.c', 'graph.c', 'invalidate.c', 'keys.c', 'operations.c', 'params.c', 'registry.c',
  'service.c', 'service_keys.c', 'tags.c')
