library_sources += files(
  'describe.c', 'graph.c', 'invalidate.c', 'keys.c', 'log.c', 'operations.c', 'params.c',
  'registry.c', 'service.c', 'service_keys.c', 'tags.c')
