AC_INIT([kith], [0.1.0])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_SRCDIR([base/status.h])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
AC_PROG_RANLIB
AC_SUBST([AR_FLAGS], [cr])
AC_SUBST([ARFLAGS], [cr])

PKG_CHECK_MODULES([DEPS], [libsodium libzmq sqlite3 libcrypto >= 3 libzstd libxxhash libisal inih jansson
                           libqrencode expat miniupnpc])
AC_CHECK_LIB([xxhash], [XXH3_64bits_withSeed_dispatch],
             [AC_CHECK_HEADER([xxh_x86dispatch.h],
                              [AC_DEFINE([HAVE_XXH_DISPATCH], [1], [xxHash can choose its code at run time.])])])
dnl intel-ipsec-mb only makes hashing faster, and exists only for x86-64.
AC_CHECK_DECL([IMB_CPUFLAGS_SSE_T2], [DEPS_LIBS="$DEPS_LIBS -lIPSec_MB"], [], [#include <intel-ipsec-mb.h>])
AM_CONDITIONAL([MULTIHASH], [test "$ac_cv_have_decl_IMB_CPUFLAGS_SSE_T2" = yes])
dnl libcurl is loaded when it is first needed, so only its headers are used here.
PKG_CHECK_MODULES([CURL], [libcurl])
PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])

dnl liberasurecode has no .pc file, and its headers include each other by bare names.
AC_ARG_VAR([ERASURECODE_CFLAGS], [C compiler flags for liberasurecode])
: "${ERASURECODE_CFLAGS:=-isystem /usr/include/liberasurecode}"
AC_SEARCH_LIBS([liberasurecode_backend_instance_get_by_desc], [erasurecode], [],
               [AC_MSG_ERROR([liberasurecode is missing; run packaging/install-deps])])
AC_CHECK_DECL([ini_max_line], [],
              [AC_MSG_ERROR([inih must have run-time options, as Debian's does])], [#include <ini.h>])
AC_SEARCH_LIBS([initnatpmp], [natpmp], [],
               [AC_MSG_ERROR([libnatpmp is missing; run packaging/install-deps])])
AC_SEARCH_LIBS([hypot], [m])
AC_SEARCH_LIBS([dlopen], [dl])

AC_ARG_ENABLE([fuse], AS_HELP_STRING([--disable-fuse], [leave out kith mount, which needs FUSE]))
AS_IF([test "$enable_fuse" != no],
      [PKG_CHECK_MODULES([FUSE], [fuse3], [],
                         [AC_MSG_ERROR([libfuse3 is missing; run packaging/install-deps, or give --disable-fuse])])
       DEPS_CFLAGS="$DEPS_CFLAGS $FUSE_CFLAGS" DEPS_LIBS="$DEPS_LIBS $FUSE_LIBS"])
AM_CONDITIONAL([FUSE], [test "$enable_fuse" != no])

dnl The program that has just been built writes much of its manual.
AC_CHECK_PROG([SCDOC], [scdoc], [scdoc])
AM_CONDITIONAL([MANUAL], [test -n "$SCDOC" && test "$cross_compiling" = no])
AM_COND_IF([MANUAL], [], [AC_MSG_WARN([no manual pages: they need scdoc and a native build])])

AC_ARG_ENABLE([tray], AS_HELP_STRING([--disable-tray], [leave out kith-tray, which needs GTK]))
AS_IF([test "$enable_tray" != no],
      [PKG_CHECK_MODULES([TRAY], [gtk+-3.0 >= 3.24 gio-unix-2.0 ayatana-appindicator3-0.1
                                  jansson libqrencode], [],
                         [AC_MSG_ERROR([$TRAY_PKG_ERRORS
Run packaging/install-deps, or give --disable-tray])])])
AM_CONDITIONAL([TRAY], [test "$enable_tray" != no])

AC_ARG_ENABLE([nbd], AS_HELP_STRING([--disable-nbd], [leave out the plugin that serves volumes]))
AS_IF([test "$enable_nbd" != no],
      [PKG_CHECK_MODULES([NBDKIT], [nbdkit >= 1.30], [],
                         [AC_MSG_ERROR([$NBDKIT_PKG_ERRORS
Run packaging/install-deps, or give --disable-nbd])])])
AM_CONDITIONAL([NBD], [test "$enable_nbd" != no])

AC_ARG_ENABLE([werror], AS_HELP_STRING([--enable-werror], [treat warnings as errors]))
AS_IF([test "$enable_werror" = yes], [AC_SUBST([WERROR], [-Werror])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
