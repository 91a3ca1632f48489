library_sources += files(
  'define.c', 'directory.c', 'fetch.c', 'fleet.c', 'freshness.c',
  'keep.c', 'load.c', 'look.c', 'manage.c',
  'many.c', 'pool.c', 'prewarm.c', 'private.c', 'task.c', 'watch.c')
