library_sources += files('jobs.c', 'submit.c')
