public_include = include_directories('.')

install_headers(
  'larder/companion.h', 'larder/dict.h',
  'larder/entity.h', 'larder/fetch.h', 'larder/flight.h', 'larder/larder.h',
  'larder/layer.h', 'larder/limit.h', 'larder/meter.h', 'larder/nowait.h', 'larder/object.h',
  'larder/primary.h',
  subdir: 'larder')
