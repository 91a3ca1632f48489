# Linked statically, so that the installed program runs from any prefix.
cli_deps = library_deps + [dependency('jansson'), dependency('inih'), dependency('ncursesw')]
no_redis = static_library('larder-no-redis', 'no_redis.c', include_directories: public_include)
cli_archives = [has_redis ? liblarder_redis_static : no_redis, liblarder_static]
cli_link_deps = cli_deps + (has_redis ? redis_deps : [])

cli_lib = static_library('larder-cli',
  files(
    'arguments.c', 'cluster.c', 'command.c', 'config.c', 'help.c', 'option.c', 'suggest.c', 'table.c',
    'commands/bulk.c', 'commands/check.c', 'commands/child.c', 'commands/describe.c',
    'commands/entry.c', 'commands/export.c', 'commands/fetch.c', 'commands/import.c',
    'commands/limit.c', 'commands/listing.c', 'commands/metrics.c', 'commands/notify.c',
    'commands/record.c', 'commands/serve.c', 'commands/stats.c', 'commands/structured.c',
    'commands/totals.c', 'commands/walk.c',
    'io/base64.c', 'io/emit.c', 'io/escape.c', 'io/human.c', 'io/input.c', 'io/lines.c',
    'io/output.c', 'io/report.c', 'io/utf8.c',
    'top/screen.c', 'top/top.c', 'top/view.c', 'top/watch.c'),
  include_directories: public_include,
  dependencies: cli_deps)

larder_exe = executable('larder', 'main.c',
  include_directories: public_include,
  link_with: [cli_lib] + cli_archives,
  dependencies: cli_link_deps,
  install: true)

library_page = files('../../docs/man/larder.3')
install_man(library_page)

# These two come from the table of commands, by running code that was built for the host.
if meson.can_run_host_binaries()
  generate = executable('generate', 'generate.c',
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
