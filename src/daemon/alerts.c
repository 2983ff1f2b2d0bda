/* Alerts as small text files in the home. */
#include "src/daemon/alerts.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/disk/keyed_file.h"

#include <sys/stat.h>

#define SHOWN_MS (14 * DAY_MS)

void alert_raise(const struct home *home, const struct public_key *owner, const char *text)
{
    env_note(home->env, NOTE_WARNING, "%s", text);
    if (keyed_file_store(home, ALERTS, owner->bytes, bytes_of_text(text), FILE_CACHED) != ST_OK)
        env_note(home->env, NOTE_WARNING, "%s", status_text());
}

struct listing {
    int dir;
    int64_t since_ms;
    struct strings *out;
};

static enum status list_one(void *context, const char *name, unsigned char type)
{
    const struct listing *listing = context;
    struct buffer text = {0};
    struct stat info;

    (void)type;
    if (*name != '.' && fstatat(listing->dir, name, &info, 0) == 0 &&
        info.st_mtime * SECOND_MS >= listing->since_ms &&
        file_load(listing->dir, name, 4 * KIB, &text) == ST_OK && text.size)
        strings_add(listing->out, buffer_text(&text));
    buffer_free(&text);
    return ST_OK;
}

void alerts_list(const struct home *home, struct strings *out)
{
    struct listing listing = {-1, env_wall_ms(home->env) - SHOWN_MS, out};

    if (folder_open(home->dir, ALERTS, &listing.dir) == ST_OK &&
        folder_list(listing.dir, ".", list_one, &listing) != ST_OK)
        strings_add(out, status_text());
    file_close(&listing.dir);
}

int64_t alerts_stamp(const struct home *home)
{
    struct stat info;

    return fstatat(home->dir, ALERTS, &info, 0) == 0
               ? info.st_mtim.tv_sec * 1000000000 + info.st_mtim.tv_nsec
               : 0;
}
