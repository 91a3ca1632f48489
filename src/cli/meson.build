# Linked statically, so that the installed program runs from any prefix.
cli_deps = library_deps + [dependency('jansson'), dependency('inih'), dependency('ncursesw')]
no_redis = static_library('larder-no-redis', 'no_redis.c', include_directories: public_include)
cli_archives = [has_redis ? liblarder_redis_static : no_redis, liblarder_static]
cli_link_deps = cli_deps + (has_redis ? redis_deps : [])

cli_lib = static_library('larder-cli',
  files(
    'arguments.c', 'command.c', 'command_table.c', 'config.c', 'fleet.c', 'help.c', 'hints.c',
    'option.c', 'suggest.c',
    'commands/check.c', 'commands/entry.c', 'commands/entry_state.c', 'commands/export.c',
    'commands/export_format.c', 'commands/fetch.c', 'commands/flush.c', 'commands/get.c',
    'commands/import.c', 'commands/inspect.c', 'commands/invalidate.c', 'commands/json_print.c',
    'commands/json_store.c', 'commands/keys.c', 'commands/limit.c', 'commands/metrics.c',
    'commands/multiline.c', 'commands/namespaces.c', 'commands/scan.c', 'commands/serve.c',
    'commands/set.c', 'commands/stats.c', 'commands/stop.c', 'commands/subprocess.c',
    'commands/systemd.c', 'commands/tags.c', 'commands/totals.c', 'commands/types.c',
    'io/base64.c', 'io/emit_json.c', 'io/escape.c', 'io/human.c', 'io/input.c', 'io/lines.c',
    'io/msgpack_check.c', 'io/output.c', 'io/report.c', 'io/utf8.c',
    'top/sampler.c', 'top/screen.c', 'top/top.c', 'top/view.c'),
  include_directories: public_include,
  dependencies: cli_deps)

larder_exe = executable('larder', 'main.c',
  include_directories: public_include,
  link_with: [cli_lib] + cli_archives,
  dependencies: cli_link_deps,
  install: true)

library_page = files('../../docs/man/larder.3')
install_man(library_page)

# A change to a header rebuilds a library, and so these too.
function_pages = custom_target('function-pages',
  output: 'man3',
  command: [find_program('function-pages'), '@OUTPUT@', library_page,
            meson.project_source_root() / 'include/larder', has_redis ? [] : 'redis.h'],
  depends: libraries,
  install: true,
  install_dir: get_option('mandir'))

# These two come from the table of commands, by running code that was built for the host.
if meson.can_run_host_binaries()
  generate = executable('generate', 'generate_docs.c',
    include_directories: public_include,
    link_with: [cli_lib] + cli_archives,
    dependencies: cli_link_deps)

  command_page = custom_target('larder.1',
    input: '../../docs/man/larder.1.in',
    output: 'larder.1',
    command: [generate, '@INPUT@'],
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man1')

  completion = custom_target('larder.bash',
    input: 'completion.bash',
    output: 'larder.bash',
    command: [generate, '@INPUT@'],
    capture: true,
    install: true,
    install_dir: get_option('datadir') / 'bash-completion' / 'completions')
endif
