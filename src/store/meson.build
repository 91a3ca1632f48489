library_sources += files(
  # Shared by both halves.
  'layout.c', 'ledger.c', 'limits.c', 'plan.c',
  # The reading half, which workers run.
  'reader.c', 'verdict.c',
  # The writing half, which the primary runs.
  'admissions.c', 'census.c', 'check.c', 'disk_stamps.c', 'prefix_filter.c', 'entries.c', 'import.c', 'index.c',
  'log.c', 'receipts.c', 'reclaim.c', 's3fifo.c', 'stamps.c',
  'store.c', 'sweep.c')
