/* Encoding, decoding and finding the records of volumes. */
#include "src/volume/volume.h"

#include "base/memory.h"
#include "base/units.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    VOLUME_FORMAT = 1,
    FLAG_OPEN = 1,
    FLAG_WHOLE = 2,
    /* Ends a key, so that two machines never write the same one. */
    KEY_RANDOM_BYTES = 8,
};

void instant_write(struct buffer *out, const struct geometry *geometry,
                   const struct instant *instant)
{
    buffer_varint(out, (uint64_t)instant->time_ms);
    for (uint32_t leaf = 0; leaf < geometry->leaves; leaf++) {
        buffer_u8(out, instant->leaves[leaf].size > 0);
        if (instant->leaves[leaf].size)
            extent_write(out, &instant->leaves[leaf]);
    }
}

struct instant instant_read(struct cursor *in, const struct geometry *geometry)
{
    struct instant instant = {(int64_t)cursor_varint(in, TIME_MS_MAX),
                              memory_zeroed(geometry->leaves, sizeof(struct extent))};

    for (uint32_t leaf = 0; leaf < geometry->leaves; leaf++)
        if (cursor_varint(in, 1)) {
            instant.leaves[leaf] = extent_read(in);
            cursor_require(in, instant.leaves[leaf].size <= EXTENT_BYTES_MAX,
                           "a leaf is too large");
        }
    return instant;
}

enum status volume_make(const struct env *env, const char *name, const struct geometry *geometry,
                        struct volume *out)
{
    enum status st = name_check(name);

    if (st != ST_OK)
        return st;
    *out = (struct volume){
        .geometry = *geometry,
        .log = {.shape = {1, 0, 1}, .page_shift = geometry->block_shift},
        .checkpoint.leaves = memory_zeroed(geometry->leaves, sizeof(struct extent)),
        .heat = heat_new(geometry),
    };
    snprintf(out->name, sizeof out->name, "%s", name);
    env_random(env, &out->log.tenant, TENANT_BYTES);
    return ST_OK;
}

void volume_free(struct volume *volume)
{
    free(volume->checkpoint.leaves);
    heat_free(&volume->heat);
    *volume = (struct volume){0};
}

void volume_copy(struct volume *to, const struct volume *from)
{
    volume_free(to);
    *to = *from;
    to->checkpoint.leaves =
        memory_copy(from->checkpoint.leaves, from->geometry.leaves * sizeof(struct extent));
    to->heat = (struct heat){0};
    heat_copy(&to->heat, &from->heat);
}

struct volume_digits volume_digits(const struct volume *volume)
{
    struct volume_digits digits;

    bytes_to_hex(bytes_at(&volume->log.tenant, TENANT_BYTES), digits.text);
    return digits;
}

bool holder_equal(const struct holder *a, const struct holder *b)
{
    return memcmp(a, b, HOLDER_BYTES) == 0;
}

bool volume_is_same(const struct volume *a, const struct volume *b)
{
    return version_equal(&a->log.version, &b->log.version) && a->serial == b->serial;
}

enum status volume_check_whole(const struct volume *volume)
{
    if (volume->is_whole)
        return ST_OK;
    return fail(ST_USAGE,
                "the first copy of volume %s was never finished; on %s, run `kith volume add` for "
                "it again, and it goes on where it stopped",
                volume->name, *volume->machine ? volume->machine : "its machine");
}

static void write_value(struct buffer *out, const struct volume *volume)
{
    buffer_u8(out, VOLUME_FORMAT);
    buffer_string(out, volume->name);
    geometry_write(out, &volume->geometry);
    shape_write(out, &volume->log.shape);
    buffer_varint(out, volume->log_first);
    buffer_varint(out, volume->lossy_epoch);
    buffer_add(out, &volume->holder, HOLDER_BYTES);
    buffer_string(out, volume->machine);
    buffer_u8(out, (volume->is_open ? FLAG_OPEN : 0) | (volume->is_whole ? FLAG_WHOLE : 0));
    instant_write(out, &volume->geometry, &volume->checkpoint);
    heat_write(out, &volume->heat);
}

static void read_value(struct cursor *in, struct volume *out)
{
    cursor_version(in, VOLUME_FORMAT);
    cursor_string(in, out->name, sizeof out->name);
    out->geometry = geometry_read(in);
    out->log.shape = shape_read(in);
    out->log.page_shift = out->geometry.block_shift;
    out->log_first = (uint32_t)cursor_varint(in, UINT32_MAX);
    out->lossy_epoch = (uint32_t)cursor_varint(in, UINT32_MAX);
    cursor_copy(in, &out->holder, HOLDER_BYTES);
    cursor_string(in, out->machine, sizeof out->machine);

    uint64_t flags = cursor_varint(in, FLAG_OPEN | FLAG_WHOLE);

    out->is_open = flags & FLAG_OPEN;
    out->is_whole = flags & FLAG_WHOLE;
    out->checkpoint = instant_read(in, &out->geometry);
    out->heat = heat_new(&out->geometry);
    heat_read(in, &out->heat);
}

enum status volume_decode(const struct entry *entry, struct volume *out)
{
    struct cursor key = cursor_over(entry->key), value = cursor_over(entry->value);

    volume_free(out);
    cursor_copy(&key, &out->log.tenant, TENANT_BYTES);
    cursor_copy(&key, &out->log.version, VERSION_BYTES);
    out->serial = cursor_u64(&key);
    cursor_take(&key, KEY_RANDOM_BYTES);
    read_value(&value, out);
    if (cursor_finish(&key) == ST_OK && cursor_finish(&value) == ST_OK)
        return ST_OK;
    volume_free(out);
    return fail_within(ST_MALFORMED, "the record of a volume cannot be read");
}

bool volume_owns_key(const struct tenant *id, struct bytes key)
{
    return key.size >= TENANT_BYTES && memcmp(key.data, id, TENANT_BYTES) == 0;
}

struct replacing {
    struct draft *draft;
    const struct tenant *id;
};

static enum status remove_record(void *context, const struct entry *entry)
{
    const struct replacing *replacing = context;

    return volume_owns_key(replacing->id, entry->key)
               ? draft_remove(replacing->draft, KIND_VOLUME, entry->key)
               : ST_OK;
}

enum status volume_replace(struct disk *disk, struct draft *draft, const struct tenant *id,
                           const struct volume *volume)
{
    struct buffer key = {0}, value = {0};
    enum status st = disk_each(disk, KIND_VOLUME, remove_record, &(struct replacing){draft, id});

    if (st != ST_OK || !volume)
        return st;
    buffer_add(&key, id, TENANT_BYTES);
    buffer_add(&key, &volume->log.version, VERSION_BYTES);
    buffer_u64(&key, volume->serial);
    env_random(disk_env(disk), buffer_extend(&key, KEY_RANDOM_BYTES), KEY_RANDOM_BYTES);
    write_value(&value, volume);
    st = draft_put(draft, &(struct entry){.kind = KIND_VOLUME,
                                          .key = buffer_bytes(&key),
                                          .value = buffer_bytes(&value)});
    buffer_free(&key);
    buffer_free(&value);
    return st;
}

struct search {
    const struct tenant *id;
    struct volume *out;
    bool found;
};

/* Keys come in order, so the last is the newest. */
static enum status load_if_sought(void *context, const struct entry *entry)
{
    struct search *search = context;

    if (!volume_owns_key(search->id, entry->key))
        return ST_OK;
    search->found = true;
    return volume_decode(entry, search->out);
}

enum status volume_load(struct disk *disk, const struct tenant *id, struct volume *out)
{
    struct tenant sought = *id; /* It may lie within `out`. */
    struct search search = {&sought, out, false};
    enum status st = disk_each(disk, KIND_VOLUME, load_if_sought, &search);

    return st == ST_OK && !search.found ? fail(ST_MISSING, "the volume has been removed") : st;
}

struct ids {
    struct tenant *items;
    size_t count;
};

static enum status collect_id(void *context, const struct entry *entry)
{
    struct ids *ids = context;
    struct cursor key = cursor_over(entry->key);

    if (!ids->count || !volume_owns_key(&ids->items[ids->count - 1], entry->key)) {
        ids->items = memory_grow(ids->items, ids->count, sizeof *ids->items);
        cursor_copy(&key, &ids->items[ids->count++], TENANT_BYTES);
    }
    return ST_OK;
}

enum status volume_each(struct disk *disk, volume_visitor *visit, void *context)
{
    struct volume volume = {0};
    struct ids ids = {0};
    enum status st = disk_each(disk, KIND_VOLUME, collect_id, &ids);

    for (size_t i = 0; st == ST_OK && i < ids.count; i++)
        if ((st = volume_load(disk, &ids.items[i], &volume)) == ST_OK)
            st = visit(context, &volume);
    volume_free(&volume);
    free(ids.items);
    return st;
}

struct naming {
    const char *name;
    struct tenant id;
    size_t matches;
};

static enum status match_name(void *context, const struct volume *volume)
{
    struct naming *naming = context;

    if (strcmp(volume->name, naming->name) == 0 ||
        strcmp(volume_digits(volume).text, naming->name) == 0) {
        naming->id = volume->log.tenant;
        naming->matches++;
    }
    return ST_OK;
}

enum status volume_find(struct disk *disk, const char *name, struct volume *out)
{
    struct naming naming = {.name = name};
    enum status st = volume_each(disk, match_name, &naming);

    if (st == ST_OK && naming.matches == 0)
        return fail(ST_MISSING, "there is no volume '%s'; `kith volume list` shows them", name);
    if (st == ST_OK && naming.matches > 1)
        return fail(ST_USAGE,
                    "%zu volumes are called '%s'; give an id from `kith volume list --json`",
                    naming.matches, name);
    return st == ST_OK ? volume_load(disk, &naming.id, out) : st;
}
