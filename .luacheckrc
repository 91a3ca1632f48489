std = 'ngx_lua'

-- These run inside Redis.
files['src/redis'] = {std = 'lua51', read_globals = {'redis', 'KEYS', 'ARGV', 'cmsgpack'}}
