/* A file for each piece: its format, a checksum of its name and bytes, then the bytes. */
#include "store/disk/stash.h"

#include "base/file.h"
#include "base/memory.h"

#include <string.h>
#include <unistd.h>

#define STASHES HOME_CACHE "/stash"

enum {
    STASH_FORMAT = 1,
    KEY_MAX = STRIPE_ID_BYTES + 10,
};

struct piece_name {
    char text[2 * KEY_MAX + 1];
};

static struct piece_name name_of(const struct extent *extent)
{
    struct buffer key = {0};
    struct piece_name name;

    extent_write(&key, extent);
    bytes_to_hex(buffer_bytes(&key), name.text);
    buffer_free(&key);
    return name;
}

static uint64_t sum_of(const struct piece_name *name, struct bytes bytes)
{
    return checksum_of(bytes, checksum_of(bytes_of_text(name->text), 0));
}

/* Returns -1 if it cannot be opened. */
static int open_stash(const struct home *home, const struct tenant *tenant, bool make)
{
    char path[sizeof STASHES + 2 * (size_t)TENANT_BYTES + 1] = STASHES "/";
    int dir = -1;

    bytes_to_hex(bytes_at(tenant, TENANT_BYTES), path + sizeof STASHES);
    if (folder_open(home->dir, path, &dir) != ST_OK && make &&
        folder_make(home->env, home->dir, path, 0700, &dir) != ST_OK)
        env_note(home->env, NOTE_DETAIL, "%s", status_text());
    return dir;
}

void stash_put(const struct home *home, const struct tenant *tenant, const struct extent *extent,
               struct bytes bytes)
{
    struct piece_name name = name_of(extent);
    struct buffer content = {0};
    int dir = open_stash(home, tenant, true);

    buffer_u8(&content, STASH_FORMAT);
    buffer_u64(&content, sum_of(&name, bytes));
    buffer_add_bytes(&content, bytes);
    if (dir >= 0 &&
        file_replace(home->env, dir, name.text, buffer_bytes(&content), FILE_CACHED) != ST_OK)
        env_note(home->env, NOTE_DETAIL, "%s", status_text());
    buffer_free(&content);
    file_close(&dir);
}

bool stash_get(const struct home *home, const struct tenant *tenant, const struct extent *extent,
               struct buffer *out)
{
    struct piece_name name = name_of(extent);
    struct buffer content = {0};
    int dir = open_stash(home, tenant, false);
    bool found = dir >= 0 && file_load(dir, name.text, 2 * MIB, &content) == ST_OK;
    struct cursor in = cursor_over(buffer_bytes(&content));

    cursor_version(&in, STASH_FORMAT);

    uint64_t sum = cursor_u64(&in);

    found = found && !in.fault && sum == sum_of(&name, in.rest);
    if (found)
        buffer_set(out, in.rest);
    buffer_free(&content);
    file_close(&dir);
    return found;
}

struct thinning {
    int dir;
    stash_filter *keep;
    void *context;
};

static enum status thin_one(void *context, const char *name, unsigned char type)
{
    const struct thinning *thinning = context;
    uint8_t key[KEY_MAX];
    size_t size = MIN(strlen(name) / 2, sizeof key);
    struct cursor in = cursor_over(bytes_at(key, bytes_from_hex(name, key, size) ? size : 0));
    struct extent extent = extent_read(&in);

    (void)type;
    if (!thinning->keep || (!in.fault && !thinning->keep(thinning->context, &extent)))
        unlinkat(thinning->dir, name, 0);
    return ST_OK;
}

void stash_thin(const struct home *home, const struct tenant *tenant, stash_filter *keep,
                void *context)
{
    struct thinning thinning = {open_stash(home, tenant, false), keep, context};

    if (thinning.dir >= 0 && folder_list(thinning.dir, ".", thin_one, &thinning) != ST_OK)
        env_note(home->env, NOTE_DETAIL, "%s", status_text());
    file_close(&thinning.dir);
}
