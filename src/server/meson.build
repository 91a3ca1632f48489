library_sources += files(
  'connection.c', 'home.c', 'launch.c', 'lifecycle.c', 'loop.c', 'memory.c', 'replies.c',
  'requests.c',
  'sessions.c', 'settings.c', 'statistics.c')
