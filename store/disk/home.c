/* The plain files of a home. */
#include "store/disk/home.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "base/units.h"
#include "proto/code.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define THROTTLE_FILE "throttle"
#define EDIT_LOCK "edit.lock"
#define ROSTER_BYTES_MAX (8 * MIB)

enum {
    KEY_CODE_VERSION = 1
};

void master_key_encode(const struct secret_key *master, struct buffer *text)
{
    uint8_t payload[1 + KEY_BYTES] = {KEY_CODE_VERSION};

    memcpy(payload + 1, master->bytes, KEY_BYTES);
    code_encode("key", bytes_at(payload, sizeof payload), text);
    crypto_wipe(payload, sizeof payload);
}

enum status master_key_decode(const char *text, struct secret_key *out)
{
    struct buffer payload = {0};
    enum status st = code_decode("key", text, &payload);

    if (st == ST_OK) {
        struct cursor in = cursor_over(buffer_bytes(&payload));

        cursor_version(&in, KEY_CODE_VERSION);
        cursor_copy(&in, out->bytes, KEY_BYTES);
        if (cursor_finish(&in) != ST_OK)
            st = fail_within(ST_USAGE, "the key cannot be read");
    }
    buffer_wipe(&payload);
    return st;
}

static enum status home_new(const struct env *env, const char *path, struct home **out)
{
    *out = memory_copy(&(struct home){.env = env, .dir = -1}, sizeof **out);
    return path_absolute(path, &(*out)->path);
}

static enum status hand_over(enum status st, struct home **home)
{
    if (st != ST_OK) {
        home_close(*home);
        *home = NULL;
    }
    return st;
}

static void derive_identity(struct home *home)
{
    struct secret_key seed = crypto_derive(&home->master, "kith identity", bytes_at(NULL, 0));

    identity_from_seed(&seed, &home->identity);
    crypto_wipe(&seed, sizeof seed);
}

static enum status load_key(struct home *home)
{
    struct buffer text = {0};
    enum status st = folder_open(AT_FDCWD, home->path, &home->dir);

    if (st == ST_OK)
        st = text_load(home->dir, KEY_FILE, CODE_TEXT_MAX, &text);
    if (st == ST_MISSING)
        st = fail(ST_USAGE,
                  "there is no Kith home at %s; run `kith init`, or `kith recover` with your kit",
                  home->path);
    else if (st == ST_OK && master_key_decode(buffer_text(&text), &home->master) != ST_OK)
        st = fail_within(ST_IO, "%s/" KEY_FILE " is damaged (your kit has a copy)", home->path);
    if (st == ST_OK)
        derive_identity(home);
    buffer_wipe(&text);
    return st;
}

void home_respect_owner(struct env *env, const char *path)
{
    char *key = memory_printf("%s/" KEY_FILE, path);
    struct stat info;

    if (geteuid() == 0 && stat(key, &info) == 0) {
        env->owner = info.st_uid;
        env->group = info.st_gid;
    }
    free(key);
}

enum status home_open_bare(const struct env *env, const char *path, struct home **out)
{
    enum status st = home_new(env, path, out);

    return hand_over(st == ST_OK ? load_key(*out) : st, out);
}

enum status home_open(const struct env *env, const char *path, struct home **out)
{
    enum status st = home_open_bare(env, path, out);

    return hand_over(st == ST_OK ? home_reload(*out) : st, out);
}

void home_close(struct home *home)
{
    if (!home)
        return;
    file_close(&home->dir);
    throttle_free(home->throttle);
    settings_free(&home->settings);
    roster_free(&home->roster);
    free(home->path);
    crypto_wipe(home, sizeof *home);
    free(home);
}

/* A missing file reads as an empty one. */
static enum status load_text(const struct home *home, const char *name, size_t max,
                             struct buffer *text)
{
    enum status st = text_load(home->dir, name, max, text);

    return st == ST_MISSING ? ST_OK : st == ST_MALFORMED ? ST_USAGE : st;
}

enum status home_settings_text(const struct home *home, struct buffer *text)
{
    return load_text(home, SETTINGS_FILE, 4 * (size_t)SETTINGS_BYTES_MAX, text);
}

static void follow_settings(struct home *home)
{
    const struct settings *settings = &home->settings;
    const char *const limits[] = {
        [DIRECTION_UP] = settings->upload_limit, [DIRECTION_DOWN] = settings->download_limit};
    struct timetable timetable;

    if (!home->throttle) {
        char *path = home_file(home, THROTTLE_FILE);

        home->throttle = throttle_new(home->env, path);
        free(path);
    }
    for (enum direction direction = DIRECTION_UP; direction <= DIRECTION_DOWN; direction++)
        if (timetable_parse(limits[direction], &timetable) == ST_OK)
            throttle_set(home->throttle, direction, &timetable);
    home->uplink.throttle = home->throttle;
    snprintf(home->uplink.proxy, sizeof home->uplink.proxy, "%s", settings->proxy);
    route_to_self(settings->relay_offer ? settings->listen : "", home->uplink.own_relay);
}

static enum status adopt_settings(struct home *home, const char *text)
{
    struct settings settings = {0};
    enum status st = settings_parse(text, &settings);

    if (st == ST_OK) {
        settings_free(&home->settings);
        home->settings = settings;
        follow_settings(home);
    } else {
        settings_free(&settings);
    }
    return st;
}

static enum status load_roster(const struct home *home, struct roster *out)
{
    struct buffer text = {0};
    char *path = home_file(home, ROSTER_FILE);
    enum status st = load_text(home, ROSTER_FILE, ROSTER_BYTES_MAX, &text);

    if (st == ST_OK)
        st = roster_parse(buffer_text(&text), path, out);
    buffer_free(&text);
    free(path);
    return st;
}

/* On success the home takes the roster over. Otherwise it is freed. */
static enum status adopt_roster(struct home *home, struct roster *roster, enum status st)
{
    roster_free(st == ST_OK ? &home->roster : roster);
    if (st == ST_OK)
        home->roster = *roster;
    return st;
}

static enum status load_as_of(struct home *home)
{
    struct buffer text = {0};
    enum status st = text_load(home->dir, AS_OF_FILE, KIB, &text);

    if (st == ST_MISSING)
        home->as_of_ms = 0;
    if (st == ST_OK && units_parse_time(text_trim(buffer_text(&text)), &home->as_of_ms) != ST_OK)
        st = fail_within(ST_USAGE, "%s/" AS_OF_FILE, home->path);
    buffer_free(&text);
    return st == ST_MISSING ? ST_OK : st;
}

enum status home_reload(struct home *home)
{
    struct buffer text = {0};
    struct roster roster = {0};
    struct failure first = {0};
    enum status st = home_settings_text(home, &text);

    /* A slip in the settings must not keep a running daemon from seeing new partners. */
    failure_keep(&first, st == ST_OK ? adopt_settings(home, buffer_text(&text)) : st);
    failure_keep(&first, adopt_roster(home, &roster, load_roster(home, &roster)));
    failure_keep(&first, load_as_of(home));
    buffer_free(&text);
    return failure_raise(&first);
}

bool home_is_set_up(int dir)
{
    return faccessat(dir, KEY_FILE, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

static enum status refuse_existing(const struct home *home)
{
    if (!home_is_set_up(home->dir))
        return ST_OK;
    return fail(ST_USAGE,
                "there is a Kith home at %s already, and its key may be the only way to a backup; "
                "give another with --home",
                home->path);
}

/* An unfinished home is known by its note, so that files of the same names that are someone else's
 * are never removed. */
#define UNFINISHED_FILE "unfinished"

/* A shelf that an earlier attempt made bears its key, so a key that is drawn goes into the note. */
static void draw_key(struct home *home, struct buffer *note)
{
    if (text_load(home->dir, UNFINISHED_FILE, CODE_TEXT_MAX, note) == ST_OK &&
        master_key_decode(buffer_text(note), &home->master) == ST_OK)
        return;
    buffer_wipe(note);
    env_random(home->env, &home->master, sizeof home->master);
    master_key_encode(&home->master, note);
}

static enum status claim(struct home *home, struct bytes note)
{
    static const char *const ours[] = {ROSTER_FILE, SETTINGS_FILE, AS_OF_FILE, HOME_CACHE};
    bool unfinished = faccessat(home->dir, UNFINISHED_FILE, F_OK, 0) == 0;
    enum status st = refuse_existing(home);

    for (size_t i = 0; st == ST_OK && i < COUNT_OF(ours); i++) {
        if (unfinished)
            st = file_remove_tree(home->dir, ours[i]);
        else if (faccessat(home->dir, ours[i], F_OK, AT_SYMLINK_NOFOLLOW) == 0)
            st = fail(
                ST_USAGE,
                "%s is not empty: it has '%s'; move it aside, or give another folder with --home",
                home->path, ours[i]);
    }
    if (st == ST_OK)
        st = file_replace(home->env, home->dir, UNFINISHED_FILE, note, FILE_DURABLE);
    return st;
}

enum status home_prepare(const struct env *env, const char *path, const struct secret_key *master,
                         struct home **out)
{
    enum status st = home_new(env, path, out);
    struct home *home = *out;
    struct buffer note = {0};

    if (st == ST_OK)
        st = folder_make(env, AT_FDCWD, home->path, 0700, &home->dir);
    if (st == ST_OK && flock(home->dir, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        st = fail(ST_USAGE, "%s is being set up or recovered by another process", home->path);
    if (master)
        home->master = *master;
    else if (st == ST_OK)
        draw_key(home, &note);
    derive_identity(home);
    if (st == ST_OK)
        st = claim(home, buffer_bytes(&note));
    buffer_wipe(&note);
    return hand_over(st == ST_OK ? home_reload(home) : st, out);
}

enum status home_complete(struct home *home)
{
    struct buffer text = {0};
    int lock = -1;
    enum status st = file_lock(home->env, home->dir, EDIT_LOCK, LOCK_EX, &lock);

    master_key_encode(&home->master, &text);
    buffer_u8(&text, '\n');
    if (st == ST_OK)
        st = refuse_existing(home);
    if (st == ST_OK)
        st = file_replace(home->env, home->dir, KEY_FILE, buffer_bytes(&text), FILE_DURABLE);
    if (st == ST_OK)
        st = file_remove(home->env, home->dir, UNFINISHED_FILE);
    file_close(&lock);
    flock(home->dir, LOCK_UN);
    buffer_wipe(&text);
    return st;
}

enum status home_edit_roster(struct home *home, roster_editor *edit, void *context)
{
    struct buffer before = {0}, after = {0};
    struct roster roster = {0};
    int lock = -1;
    enum status st = file_lock(home->env, home->dir, EDIT_LOCK, LOCK_EX, &lock);

    if (st == ST_OK)
        st = load_roster(home, &roster);
    roster_format(&roster, &before);
    if (st == ST_OK)
        st = edit(context, &roster);
    roster_format(&roster, &after);
    if (st == ST_OK && !bytes_equal(buffer_bytes(&before), buffer_bytes(&after)))
        st = file_replace(home->env, home->dir, ROSTER_FILE, buffer_bytes(&after), FILE_DURABLE);
    file_close(&lock);
    buffer_free(&before);
    buffer_free(&after);
    return adopt_roster(home, &roster, st);
}

/* The file may be a link to where the user keeps such files, and stays one. */
static enum status store_settings(const struct home *home, struct bytes text)
{
    struct stat info;

    if (fstatat(home->dir, SETTINGS_FILE, &info, AT_SYMLINK_NOFOLLOW) != 0 ||
        !S_ISLNK(info.st_mode))
        return file_replace(home->env, home->dir, SETTINGS_FILE, text, FILE_DURABLE);

    char *link = home_file(home, SETTINGS_FILE), *real = path_resolve(link);
    const char *name = strrchr(real, '/') + 1;
    char *folder = memory_substring(real, (size_t)(name - real));
    int dir = -1;
    enum status st = folder_open(AT_FDCWD, folder, &dir);

    if (st == ST_OK)
        st = file_replace(home->env, dir, name, text, FILE_DURABLE);
    file_close(&dir);
    free(folder);
    free(real);
    free(link);
    return st;
}

enum status home_edit_settings(struct home *home, settings_editor *edit, void *context)
{
    struct buffer text = {0};
    int lock = -1;
    enum status st = file_lock(home->env, home->dir, EDIT_LOCK, LOCK_EX, &lock);

    if (st == ST_OK)
        st = home_settings_text(home, &text);
    if (st == ST_OK)
        st = edit(context, &text);
    if (st == ST_OK && text.size > SETTINGS_BYTES_MAX)
        st = fail(ST_USAGE, SETTINGS_FILE " would be larger than %d KiB", SETTINGS_BYTES_MAX >> 10);
    if (st == ST_OK)
        st = store_settings(home, buffer_bytes(&text));
    if (st == ST_OK && adopt_settings(home, buffer_text(&text)) != ST_OK)
        env_note(home->env, NOTE_WARNING, "%s", status_text());
    file_close(&lock);
    buffer_free(&text);
    return st;
}

enum status home_set_as_of(struct home *home, int64_t as_of_ms)
{
    struct phrase time = units_iso_time_ms(as_of_ms);
    enum status st;

    if (as_of_ms)
        st = file_replace(home->env, home->dir, AS_OF_FILE, bytes_of_text(time.text), FILE_DURABLE);
    else
        st = file_remove(home->env, home->dir, AS_OF_FILE);
    if (st == ST_OK)
        home->as_of_ms = as_of_ms;
    return st == ST_OK ? folder_sync(home->env, home->dir, ".") : st;
}

enum status home_check_writable(const struct home *home)
{
    if (!home->as_of_ms)
        return ST_OK;
    return fail(ST_USAGE,
                "this home shows the backup as of %s and is read-only; `kith revive` makes those "
                "snapshots live again",
                units_iso_time_ms(home->as_of_ms).text);
}

enum status home_discard_cache(struct home *home)
{
    return file_remove_tree(home->dir, HOME_CACHE);
}

char *home_file(const struct home *home, const char *name)
{
    return memory_printf("%s/%s", home->path, name);
}

char *home_shelf(const struct home *home)
{
    return *home->settings.shelf ? memory_string(home->settings.shelf) : home_file(home, "shelf");
}
