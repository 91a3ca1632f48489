library_sources += files(
  'admin.c', 'companion.c', 'connection.c', 'flights.c', 'flying.c',
  'greeting.c', 'home.c', 'launch.c', 'lifecycle.c', 'loop.c', 'memory.c', 'recover.c',
  'remains.c', 'replies.c', 'requests.c', 'sessions.c', 'settings.c', 'standalone.c',
  'statistics.c', 'succession.c', 'warmer.c')
