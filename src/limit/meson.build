library_sources += files('batches.c', 'limit.c', 'rate.c', 'spaces.c')
