library_sources += files(
  'child.c',
  'config.c',
  'daemon.c',
  'handoff.c',
  'process.c',
  'program.c',
  'report.c',
  'serve.c',
  'spawn.c',
  'thread.c',
)
