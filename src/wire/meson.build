library_sources += files(
  'control.c', 'mailbox.c', 'mapping.c', 'message.c', 'poller.c', 'stats.c', 'transport.c')
