# Sanitizers add nothing to a comparison of declarations.
if get_option('b_sanitize') == 'none'
  test('abi', find_program('run'), args: libraries, suite: 'abi')
  test('abi-rules', find_program('rules'), suite: 'abi', timeout: 120)
endif
