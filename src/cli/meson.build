# Linked statically, so that the installed program runs from any prefix.
larder_exe = executable('larder',
  files(
    'arguments.c', 'bulk.c', 'child.c', 'command.c', 'describe.c', 'entry.c', 'escape.c',
    'fetch.c', 'help.c', 'human.c', 'input.c', 'main.c', 'output.c', 'report.c', 'serve.c'),
  include_directories: public_include,
  link_with: liblarder_static,
  dependencies: library_deps + [dependency('jansson')],
  install: true)
