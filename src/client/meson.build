library_sources += files(
  'admin.c', 'attach.c', 'check.c', 'cursor.c',
  'exchange.c', 'handle.c', 'nowait.c', 'object.c', 'read.c',
  'view.c', 'write.c')
