# A sanitizer has nothing to add: the models share no code with the library.
if get_option('b_sanitize') == 'none'
  test('model', find_program('./check'),
    args: meson.current_build_dir() / 'verifiers',
    suite: 'model',
    timeout: 180)
endif
