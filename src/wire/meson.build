library_sources += files('control.c', 'mailbox.c', 'mapping.c', 'message.c', 'stats.c', 'transport.c')
