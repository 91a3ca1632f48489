library_sources += files(
  'admin.c', 'attach.c', 'bell.c', 'buffered.c', 'check.c', 'ring.c', 'cursor.c',
  'exchange.c', 'flight.c', 'handle.c', 'lease.c', 'meter.c',
  'nowait.c', 'object.c', 'outcomes.c', 'read.c',
  'view.c', 'write.c')
