library_sources += files(
  'buffer.c', 'clock.c', 'directory.c', 'error.c', 'fork.c', 'probe.c', 'units.c')
