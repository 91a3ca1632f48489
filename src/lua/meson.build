lua_dir = get_option('luadir') != '' ? get_option('luadir') : get_option('datadir') / 'lua' / '5.1'

install_data('resty/larder.lua', install_dir: lua_dir / 'resty')
foreach name : ['arguments', 'c', 'declare', 'dict', 'extras', 'fetch', 'incr', 'keys', 'limiter',
                'link', 'lists', 'loads', 'master', 'shared', 'threads', 'ticker', 'values', 'zone']
  install_data('resty' / 'larder' / name + '.lua', install_dir: lua_dir / 'resty' / 'larder')
endforeach

# In place of resty/larder/location.lua, so that a prefix need not be on the loader's path.
configure_file(
  input: 'location.lua.in',
  output: 'location.lua',
  configuration: {'libdir': get_option('prefix') / get_option('libdir')},
  install_dir: lua_dir / 'resty' / 'larder')
