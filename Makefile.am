# One build, without recursion. Each layer has a fragment and an internal library.

AM_CPPFLAGS = -I$(top_srcdir) -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-DPLUGIN_DIR='"$(plugindir)"' $(NBDKIT_CFLAGS) \
	$(DEPS_CFLAGS) $(CURL_CFLAGS) $(ERASURECODE_CFLAGS)
# The layers go into the nbdkit plugin too.
LANGUAGE = -std=c11 -pthread -fstack-protector-strong -fPIC -fvisibility=hidden
AM_CFLAGS = $(LANGUAGE) -Wall -Wextra -Wconversion -Wshadow -Wvla -Wmissing-prototypes \
	-Wstrict-prototypes $(WERROR)
AM_LDFLAGS = -pthread -Wl,--as-needed

# From the top layer down, which is the order that the linker needs.
LAYERS = libdaemon.a libvolume.a libsnapshot.a libcleaner.a libdisk.a libpartner.a libshelf.a \
	libproto.a libbase.a
noinst_LIBRARIES = $(LAYERS)
LDADD = $(LAYERS) $(DEPS_LIBS)

include base/layer.am
include proto/layer.am
include store/shelf/layer.am
include store/partner/layer.am
include store/disk/layer.am
include cleaner/layer.am
include src/snapshot/layer.am
include src/volume/layer.am
include src/daemon/layer.am
include src/cli/layer.am
include packaging/layer.am

EXTRA_DIST = LICENSE README.md autogen.sh quickstart.sh mypy.ini .clang-format .clang-tidy \
	docs packaging tests/run tests/lint tests/e2e tests/bench tests/reader tests/fixtures
include gui-bridge/layer.am
include tests/unit/tests.am
include tests/conformance/tests.am
EXTRA_PROGRAMS =
include tests/bench/tests.am
include tests/fuzz/tests.am
include tests/sim/tests.am

dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -rf {} +
