library_sources += files(
  'buffer.c',
  'clock.c',
  'directory.c',
  'error.c',
  'files.c',
  'fork.c',
  'io_thread.c',
  'logger.c',
  'pack.c',
  'probe.c',
  'types.c',
  'units.c',
)
