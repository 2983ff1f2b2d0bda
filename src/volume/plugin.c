/* The nbdkit plugin: it hands each request to a mirror. Its settings are `home`, `volume`, and the
 * flags of `kith volume serve`. */
#include "config.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/pool.h"
#include "base/units.h"
#include "src/volume/export.h"
#include "src/volume/mirror.h"

#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL
#include <nbdkit-plugin.h>

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /* A client may repeat a failing request thousands of times a second. */
    COMPLAINT_INTERVAL_MS = 5000,
    EXTENTS_MAX = 1024,
};

/* nbdkit passes no context to most of its calls. */
static struct {
    struct env env;
    atomic_bool stop;
    const char *home, *volume;
    bool reports;
    struct mirror_options options;
    struct mirror *mirror;
    _Atomic int64_t complained_ms;
} plugin;

/* One write of this size is never mixed with another's. */
static void report(char kind, unsigned code, const char *text)
{
    char *record = memory_printf("%c%c%.2000s", kind, 'a' + code, text);

    if (plugin.reports) {
        if (file_write_stream(NULL, EXPORT_REPORT_FD, bytes_at(record, strlen(record) + 1),
                              "Kith") != ST_OK)
            plugin.stop = true;
    } else if (*text) {
        struct buffer safe = {0};

        text_escape(bytes_of_text(text), &safe);
        (kind == EXPORT_NOTE && code != NOTE_WARNING ? nbdkit_debug
                                                     : nbdkit_error)("%s", buffer_text(&safe));
        buffer_free(&safe);
    }
    free(record);
}

static void note(void *context, enum note_level level, const char *text)
{
    (void)context;
    report(EXPORT_NOTE, level, text);
}

/* nbdkit would wait for its clients to leave, and could not say how it went. */
static _Noreturn void finish(enum status outcome)
{
    report(EXPORT_END, outcome, outcome == ST_OK ? "" : status_text());
    _exit(outcome != ST_OK);
}

static void load(void)
{
    plugin.env = env_system();
    plugin.env.note = note;
    plugin.env.stop = &plugin.stop;
    plugin.options = mirror_options_default();
}

static int configure(const char *key, const char *value)
{
    enum status st = ST_OK;

    if (strcmp(key, "home") == 0)
        plugin.home = value;
    else if (strcmp(key, "volume") == 0)
        plugin.volume = value;
    else if (strcmp(key, "report") == 0)
        st = units_parse_flag(value, &plugin.reports);
    else
        st = mirror_flag_set(&plugin.options, key, value);
    if (st != ST_OK)
        finish(fail_within(st, "%s", key));
    return 0;
}

static int check_configuration(void)
{
    if (!plugin.home || !plugin.volume)
        finish(fail(ST_USAGE, "give home=DIR and volume=NAME"));
    if (mirror_options_check(&plugin.options) != ST_OK)
        finish(ST_USAGE);
    return 0;
}

static void on_signal(int number)
{
    (void)number;
    plugin.stop = true;
}

static void *tend(void *unused)
{
    struct failure outcome = {0};

    (void)unused;
    failure_keep(&outcome, mirror_tend(plugin.mirror, NULL, NULL));
    failure_keep(&outcome, mirror_stop(plugin.mirror,
                                       outcome.status == ST_OK ? DRAIN_REGARDLESS : DRAIN_NOTHING));
    finish(failure_raise(&outcome));
}

/* A damaged cache has been discarded by the time that the first attempt returns. */
static int start(void)
{
    static const int stops[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    enum status st = ST_CACHE;
    pthread_t thread;

    for (size_t i = 0; i < COUNT_OF(stops); i++)
        sigaction(stops[i], &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_RESTART},
                  NULL);
    memory_tune();
    home_respect_owner(&plugin.env, plugin.home);
    for (int attempt = 0; st == ST_CACHE && attempt < 2; attempt++)
        st = mirror_open(&plugin.env, plugin.home, plugin.volume, &plugin.options, &plugin.mirror);
    if (st == ST_OK)
        report(EXPORT_READY, 0, "");
    if (st != ST_OK || (st = thread_start(&thread, tend, NULL)) != ST_OK)
        finish(st);
    return 0;
}

static int answer(enum status outcome)
{
    if (outcome == ST_OK)
        return 0;

    int64_t now_ms = env_steady_ms(&plugin.env);

    if (outcome != ST_INTERRUPTED &&
        (!plugin.complained_ms || now_ms - plugin.complained_ms >= COMPLAINT_INTERVAL_MS)) {
        plugin.complained_ms = now_ms;
        env_note(&plugin.env, NOTE_WARNING, "%s", status_text());
    }
    nbdkit_set_error(outcome == ST_FULL          ? ENOSPC
                     : outcome == ST_INTERRUPTED ? ESHUTDOWN
                     : outcome == ST_CONFLICT    ? EPERM
                                                 : EIO);
    return -1;
}

static void *connect_client(int read_only)
{
    (void)read_only;
    return plugin.mirror;
}

static int64_t get_size(void *mirror)
{
    return (int64_t)mirror_geometry(mirror)->bytes;
}

static int get_block_size(void *mirror, uint32_t *least, uint32_t *preferred, uint32_t *most)
{
    *least = 1;
    *preferred = mirror_geometry(mirror)->block_bytes;
    *most = 32 * MIB;
    return 0;
}

/* A flush on any connection covers the writes on all. */
static int yes(void *mirror)
{
    (void)mirror;
    return 1;
}

static int do_read(void *mirror, void *out, uint32_t size, uint64_t offset, uint32_t flags)
{
    (void)flags;
    return answer(mirror_read(mirror, offset, size, out));
}

static int do_write(void *mirror, const void *data, uint32_t size, uint64_t offset, uint32_t flags)
{
    (void)flags;
    return answer(mirror_write(mirror, offset, bytes_at(data, size)));
}

static int do_flush(void *mirror, uint32_t flags)
{
    (void)flags;
    return answer(mirror_flush(mirror));
}

/* What is trimmed reads as zeros, so that the image and the partners always agree. */
static int do_trim(void *mirror, uint32_t size, uint64_t offset, uint32_t flags)
{
    (void)flags;
    return answer(mirror_zero(mirror, offset, size, true));
}

static int do_zero(void *mirror, uint32_t size, uint64_t offset, uint32_t flags)
{
    return answer(mirror_zero(mirror, offset, size, flags & NBDKIT_FLAG_MAY_TRIM));
}

static int list_extents(void *mirror, uint32_t size, uint64_t offset, uint32_t flags,
                        struct nbdkit_extents *extents)
{
    uint64_t until = offset + size, end;
    bool is_hole;

    for (int left = flags & NBDKIT_FLAG_REQ_ONE ? 1 : EXTENTS_MAX; left && offset < until;
         left--, offset = end)
        if (answer(mirror_stretch(mirror, offset, &end, &is_hole)) != 0 ||
            nbdkit_add_extent(extents, offset, end - offset,
                              is_hole ? NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO : 0) != 0)
            return -1;
    return 0;
}

/* With a flush and no word on FUA, nbdkit follows each FUA request with a flush, which is right. */
static struct nbdkit_plugin description = {
    .name = "kith",
    .longname = "Kith live volumes",
    .version = PACKAGE_VERSION,
    .config_help = "home=DIR volume=NAME, and the flags of `kith volume serve` as FLAG=VALUE",
    .load = load,
    .config = configure,
    .config_complete = check_configuration,
    .after_fork = start,
    .open = connect_client,
    .get_size = get_size,
    .block_size = get_block_size,
    .can_multi_conn = yes,
    .pread = do_read,
    .pwrite = do_write,
    .flush = do_flush,
    .trim = do_trim,
    .zero = do_zero,
    .extents = list_extents,
};

struct nbdkit_plugin *plugin_init(void);
NBDKIT_REGISTER_PLUGIN(description)
