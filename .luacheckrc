std = 'ngx_lua'
max_line_length = 100

-- These run inside Redis.
files['src/redis'] = {std = 'lua51', read_globals = {'redis', 'KEYS', 'ARGV'}}
