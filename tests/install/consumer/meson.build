project('consumer', 'c')

larder = dependency('larder')
executable('share', 'share.c', dependencies: larder)
executable('start', 'start.c', dependencies: larder, install: true)

custom_target('larder-primary',
  input: subproject('larder').get_variable('larder_primary'),
  output: 'larder-primary',
  command: ['cp', '@INPUT@', '@OUTPUT@'],
  install: true,
  install_dir: get_option('bindir'))
