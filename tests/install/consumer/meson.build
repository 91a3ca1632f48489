project('consumer', 'c')

executable('share', 'share.c', dependencies: dependency('larder'))
