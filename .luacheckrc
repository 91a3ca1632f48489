std = 'ngx_lua'
read_globals = {'ngx.run_worker_thread'}

-- These run inside Redis.
files['src/redis'] = {std = 'lua51', read_globals = {'redis', 'KEYS', 'ARGV', 'cmsgpack'}}
