PHP_ARG_ENABLE([larder],
  [whether to enable Larder],
  [AS_HELP_STRING([--enable-larder], [Enable Larder, a cache with APCu's functions])],
  [yes])

dnl LARDER_NEED_PROGRAM(variable, program, Debian package)
AC_DEFUN([LARDER_NEED_PROGRAM], [
  AC_PATH_PROG([$1], [$2])
  AS_IF([test -z "$[]$1"], [LARDER_MISSING="$LARDER_MISSING $2 (Debian: $3)"])
])

dnl LARDER_NEED_LIBRARY(pkg-config name, Debian package)
AC_DEFUN([LARDER_NEED_LIBRARY], [
  AS_IF([$PKG_CONFIG --exists $1], [], [LARDER_MISSING="$LARDER_MISSING $1 (Debian: $2)"])
])

if test "$PHP_LARDER" != "no"; then
  LARDER_MISSING=
  LARDER_NEED_PROGRAM([MESON], [meson], [meson])
  LARDER_NEED_PROGRAM([NINJA], [ninja], [ninja-build])
  LARDER_NEED_PROGRAM([PKG_CONFIG], [pkg-config], [pkgconf])
  AS_IF([test -n "$LARDER_MISSING"], [AC_MSG_ERROR([Larder needs$LARDER_MISSING])])

  AS_IF([$PKG_CONFIG --exists msgpack-c], [LARDER_MSGPACK=msgpack-c], [LARDER_MSGPACK=msgpack])
  LARDER_NEED_LIBRARY([$LARDER_MSGPACK], [libmsgpack-dev])
  LARDER_NEED_LIBRARY([libbsd], [libbsd-dev])
  LARDER_NEED_LIBRARY([libmd], [libmd-dev])
  LARDER_NEED_LIBRARY([libxxhash], [libxxhash-dev])
  LARDER_NEED_LIBRARY([libzstd], [libzstd-dev])
  AS_IF([test -n "$LARDER_MISSING"], [AC_MSG_ERROR([Larder needs$LARDER_MISSING])])

  dnl Through the link, if this folder is made of links to the sources.
  LARDER_ROOT=$(dirname "$(readlink -f "$abs_srcdir/config.m4")")/../..
  AS_IF([test -f "$LARDER_ROOT/meson.build"], [],
    [AC_MSG_ERROR([src/php is built inside a clone of Larder, whose library it carries])])
  PHP_ADD_INCLUDE([$LARDER_ROOT/include])

  dnl Through -Wl, because libtool would put the libraries before the archive that needs them.
  LARDER_SHARED_LIBADD=-Wl,library/src/liblarder.a
  for flag in $($PKG_CONFIG --libs-only-L --libs-only-l libbsd libmd libzstd $LARDER_MSGPACK); do
    LARDER_SHARED_LIBADD="$LARDER_SHARED_LIBADD -Wl,$flag"
  done
  dnl The library has thread-exit handlers, so the module is never unmapped.
  LARDER_SHARED_LIBADD="$LARDER_SHARED_LIBADD -Wl,--exclude-libs,ALL -Wl,-z,nodelete -pthread"
  PHP_SUBST([LARDER_SHARED_LIBADD])
  PHP_SUBST([LARDER_ROOT])
  PHP_SUBST([MESON])
  PHP_SUBST([NINJA])

  PHP_NEW_EXTENSION([larder],
    [apcu.c apcu_entry.c apcu_info.c apcu_iterator.c arguments.c attachment.c class_fetch.c \
     class_larder.c class_limiter.c entries.c launch.c listing.c module.c packed.c \
     restart.c values.c],
    [yes], [],
    [-D_GNU_SOURCE -DZEND_ENABLE_STATIC_TSRMLS_CACHE=1 -fvisibility=hidden -fno-plt])
  PHP_ADD_MAKEFILE_FRAGMENT
fi
