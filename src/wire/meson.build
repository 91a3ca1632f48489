library_sources += files('control.c', 'mapping.c', 'message.c', 'stats.c', 'transport.c')
