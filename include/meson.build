public_include = include_directories('.')

install_headers(
  'larder/larder.h', 'larder/nowait.h', 'larder/object.h', 'larder/primary.h',
  subdir: 'larder')
