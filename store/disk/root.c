/* Sealing and unsealing roots. */
#include "store/disk/root.h"

#include "base/memory.h"
#include "base/units.h"

#include <stdlib.h>

/* The format's version is inside the seal, where no partner can forge a newer one. */
#define ROOT_MAGIC "KITHROOT"

enum {
    ROOT_FORMAT = 1
};

void root_free(struct root *root)
{
    roster_free(&root->roster);
    memory_replace(&root->settings, NULL);
}

static struct secret_key root_key(const struct home *home)
{
    return crypto_derive(&home->master, "kith root", bytes_at(NULL, 0));
}

enum status root_seal(const struct home *home, const struct root *root, struct buffer *out)
{
    struct secret_key key = root_key(home);
    struct buffer plain = {0};

    buffer_u8(&plain, ROOT_FORMAT);
    buffer_varint(&plain, root->sequence);
    buffer_varint(&plain, (uint64_t)MIN(MAX(root->time_ms, 0), TIME_MS_MAX));
    root_set_write(&plain, &root->parents);
    buffer_u8(&plain, root->quorum);
    log_write(&plain, &root->log);
    roster_write(&plain, &root->roster);
    buffer_string(&plain, root->settings);
    buffer_set(out, bytes_of_text(ROOT_MAGIC));
    crypto_seal(home->env, &key, bytes_of_text(ROOT_MAGIC), buffer_bytes(&plain), out);
    crypto_wipe(&key, sizeof key);
    buffer_wipe(&plain);
    if (out->size > ROOT_BYTES_MAX)
        return fail(ST_USAGE, "the partners and settings take more than %d KiB",
                    ROOT_BYTES_MAX >> 10);
    return ST_OK;
}

static enum status decode(struct bytes plain, struct root *out)
{
    struct cursor in = cursor_over(plain);

    cursor_version(&in, ROOT_FORMAT);
    out->sequence = cursor_varint(&in, INT64_MAX);
    out->time_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
    root_set_read(&in, &out->parents);
    out->quorum = cursor_u8(&in);
    log_read(&in, &out->log);
    roster_read(&in, &out->roster);

    struct bytes settings = cursor_sized(&in, SETTINGS_BYTES_MAX);

    out->settings = memory_substring(settings.data, settings.size);
    return cursor_finish(&in) == ST_OK ? ST_OK : fail_within(ST_MALFORMED, "a root cannot be read");
}

enum status root_unseal(const struct home *home, struct bytes sealed, struct root *out)
{
    struct secret_key key = root_key(home);
    struct cursor in = cursor_over(sealed);
    struct bytes magic = cursor_take(&in, sizeof ROOT_MAGIC - 1);
    struct buffer plain = {0};
    bool ours = bytes_equal(magic, bytes_of_text(ROOT_MAGIC)) &&
                crypto_unseal(&key, magic, in.rest, &plain);
    enum status st =
        ours ? decode(buffer_bytes(&plain), out) : fail(ST_CORRUPT, "the root is damaged");

    crypto_wipe(&key, sizeof key);
    buffer_wipe(&plain);
    return st;
}
