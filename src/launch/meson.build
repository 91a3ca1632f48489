library_sources += files(
  'launch.c',
  'thread.c',
)
