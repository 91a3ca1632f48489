library_sources += files(
  'engine/answer.c', 'engine/changes.c', 'engine/definition.c', 'engine/dispatch.c',
  'engine/fetch.c', 'engine/fetcher.c', 'engine/fleet.c', 'engine/freshness.c',
  'engine/layer_stack.c', 'engine/load.c', 'engine/lookup.c', 'engine/many.c', 'engine/pool.c',
  'engine/prewarm.c', 'engine/refresh.c', 'engine/refresh_queue.c', 'engine/report.c',
  'engine/result.c', 'engine/serve.c', 'engine/stats.c', 'engine/steps.c', 'engine/store.c',
  'engine/tag_set.c', 'engine/task.c', 'engine/warnings.c', 'layers/directory.c',
  'layers/directory_files.c', 'layers/directory_sweep.c', 'layers/layer.c',
  'layers/process_memory.c', 'process_lock.c')
