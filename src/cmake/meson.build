foreach name : ['larder-config.cmake', 'larder-config-version.cmake']
  configure_file(
    input: name + '.in',
    output: name,
    configuration: {
      'version': meson.project_version(),
      'soversion': soversion,
      'pointer_size': cc.sizeof('void *'),
      'libdir_to_includedir': way['libdir_to_includedir']},
    format: 'cmake@',
    install_dir: get_option('libdir') / 'cmake' / 'larder')
endforeach
