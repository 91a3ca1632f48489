library_sources += files('change.c', 'directory.c', 'get.c', 'open.c', 'string_type.c')
