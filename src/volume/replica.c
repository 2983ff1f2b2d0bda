/* Opening a replica, and noticing what has happened to its image while Kith was not looking. */
#include "src/volume/replica.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* Partition tables and superblocks lie here, and any mount changes them. */
#define ENDS_BYTES (2 * MIB)

enum {
    SAMPLES = 128
};

/* As volume_find(), but asks the partners if the cache does not know the name. */
static enum status find_volume(struct disk *disk, const char *name, struct volume *out)
{
    enum status st = disk_recall(disk);

    if (st == ST_OK && (st = volume_find(disk, name, out)) == ST_MISSING &&
        (st = disk_catch_up(disk, DISK_READ)) == ST_OK)
        st = volume_find(disk, name, out);
    disk_unpin(disk);
    return st;
}

enum status replica_look_up(struct disk *disk, const char *name, struct replica *out)
{
    enum status st = disk_catch_up(disk, DISK_READ);

    *out = (struct replica){.env = disk_env(disk)};
    if (st == ST_OK)
        st = volume_find(disk, name, &out->volume);
    return st == ST_OK ? station_open(disk_home(disk), &out->volume, &out->station) : st;
}

enum status replica_open(struct disk *disk, const char *name, struct replica *out)
{
    *out = (struct replica){.env = disk_env(disk)};

    enum status st = home_check_writable(disk_home(disk));

    if (st == ST_OK)
        st = find_volume(disk, name, &out->volume);
    if (st == ST_OK)
        st = station_open(disk_home(disk), &out->volume, &out->station);
    return st == ST_OK ? station_occupy(out->station) : st;
}

void replica_close(struct replica *replica)
{
    changes_close(replica->changes);
    image_close(&replica->image);
    station_close(replica->station);
    volume_free(&replica->volume);
    *replica = (struct replica){0};
}

enum status replica_check_size(struct replica *replica)
{
    uint64_t bytes = replica->volume.geometry.bytes;

    if (replica->image.is_device || replica->image.bytes == bytes)
        return image_fit(&replica->image, bytes);
    return fail(ST_USAGE,
                "%s has %" PRIu64 " bytes, and volume %s has %" PRIu64 "; if the image is damaged, "
                "give `volume serve` --rebuild, or `volume failback` --image and a new file; "
                "if you resized it, add it as a new volume",
                replica->image.path, replica->image.bytes, replica->volume.name, bytes);
}

struct claimant {
    const struct home *home;
    const struct volume *volume;
    const char *path;
};

static enum status refuse_if_its_image(void *context, const struct volume *other)
{
    const struct claimant *claimant = context;
    struct station *station;
    uint32_t marked = 0, absent;
    enum status st = station_open(claimant->home, other, &station);

    if (st == ST_OK &&
        memcmp(&other->log.tenant, &claimant->volume->log.tenant, TENANT_BYTES) != 0 &&
        path_is_same(station_binding(station).image, claimant->path) &&
        (station_is_holder(station) ||
         (changes_peek(station, &other->geometry, &marked, &absent) && marked)))
        st = fail(ST_USAGE,
                  "%s is the image of volume %s; name another file, or remove that volume first",
                  claimant->path, other->name);
    station_close(station);
    return st;
}

enum status replica_check_unshared(struct disk *disk, const struct volume *volume, const char *path)
{
    char *absolute = NULL;
    enum status st = path_absolute(path, &absolute);

    if (st == ST_OK)
        st = volume_each(disk, refuse_if_its_image,
                         &(struct claimant){disk_home(disk), volume, absolute});
    free(absolute);
    return st;
}

struct sampling {
    const struct replica *replica;
    uint8_t *content;
    unsigned taken, differing, with_data, differing_with_data;
};

/* One that cannot be read is left for whoever needs it to deal with. */
static enum status sample(struct sampling *sampling, uint32_t block)
{
    const struct replica *replica = sampling->replica;
    const struct geometry *geometry = &replica->volume.geometry;
    struct block_hash hash;
    enum status st = changes_get_hashes(replica->changes, range_of(block), &hash);

    if (st != ST_OK || bitset_has(changes_marked(replica->changes), block) ||
        bitset_has(changes_absent(replica->changes), block) ||
        image_read_blocks(&replica->image, geometry, range_of(block), sampling->content) != ST_OK)
        return st;

    bool differs = !block_has_hash(bytes_at(sampling->content, geometry->block_bytes), &hash);

    sampling->taken++;
    sampling->differing += differs;
    sampling->with_data += !block_hash_is_zero(&hash);
    sampling->differing_with_data += differs && !block_hash_is_zero(&hash);
    return ST_OK;
}

static enum status take_samples(struct sampling *sampling)
{
    const struct geometry *geometry = &sampling->replica->volume.geometry;
    uint32_t ends = MIN((uint32_t)(ENDS_BYTES / geometry->block_bytes), geometry->blocks);
    enum status st = ST_OK;

    for (uint32_t i = 0; st == ST_OK && i < ends; i++)
        if ((st = sample(sampling, i)) == ST_OK)
            st = sample(sampling, geometry->blocks - 1 - i);

    struct sampling at_ends = *sampling;

    sampling->with_data = sampling->differing_with_data = 0;
    for (unsigned i = 0; st == ST_OK && i < SAMPLES; i++)
        st = sample(sampling, (uint32_t)env_random_below(sampling->replica->env, geometry->blocks));
    /* The ends are no fair sample, but a volume that is nearly empty has no other. */
    if (!sampling->with_data) {
        sampling->with_data = at_ends.with_data;
        sampling->differing_with_data = at_ends.differing_with_data;
    }
    return st;
}

const char *replica_state_text(enum replica_state state)
{
    return state == REPLICA_UNRECORDED || state == REPLICA_OTHER
               ? "has no change bitmap"
               : "has been changed by something other than Kith";
}

enum status replica_judge(struct replica *replica, enum replica_state *out, uint64_t *blocks_read)
{
    const struct geometry *geometry = &replica->volume.geometry;
    struct sampling sampling = {.replica = replica};
    enum status st = changes_open(replica->env, replica->station, geometry, &replica->changes);

    *out = REPLICA_UNRECORDED;
    if (st != ST_OK)
        return st == ST_MISSING ? ST_OK : st;

    bool looks_as_left = changes_vouch_for(replica->changes, &replica->image);

    if (strcmp(replica->image.path, station_binding(replica->station).image) != 0 &&
        !(looks_as_left && changes_are_at_rest(replica->changes))) {
        changes_close(replica->changes);
        replica->changes = NULL;
        *out = REPLICA_OTHER;
        return ST_OK;
    }
    /* A stamp on record settles it. A device has none, nor has an image after some crashes. */
    if (!looks_as_left || !changes_are_at_rest(replica->changes)) {
        sampling.content = memory_resize(NULL, geometry->block_bytes);
        st = take_samples(&sampling);
        free(sampling.content);
        *blocks_read += sampling.taken;
    }
    if (10 * sampling.differing_with_data > 9 * sampling.with_data)
        *out = REPLICA_FOREIGN;
    else
        *out = looks_as_left && !sampling.differing ? REPLICA_AS_LEFT : REPLICA_CHANGED;
    return st;
}

enum status replica_list_blocks(const struct replica *replica, const char *name,
                                const struct bitset *blocks)
{
    const struct geometry *geometry = &replica->volume.geometry;
    struct buffer list = {0};

    buffer_add_text(&list, "# kith 1: the offset and length, in bytes, of each stretch\n");
    for (struct range run = {0}; bitset_next_run(blocks, &run);) {
        uint64_t offset = geometry_offset(geometry, run.first);

        buffer_printf(&list, "%" PRIu64 " %" PRIu64 "\n", offset,
                      geometry_bytes_of(geometry, run.end) - offset);
    }

    enum status st = file_replace(replica->env, station_dir(replica->station), name,
                                  buffer_bytes(&list), FILE_DURABLE);

    buffer_free(&list);
    return st;
}

enum status replica_tidy(struct replica *replica, const struct log_mark *placed)
{
    enum status st = changes_begin_tidying(replica->changes, placed);

    if (st == ST_OK)
        st = image_sync(&replica->image);
    if (st == ST_OK)
        st = changes_sync(replica->changes);
    return st == ST_OK ? changes_end_tidying(replica->changes) : st;
}

enum status replica_hold(struct replica *replica, const struct volume *volume)
{
    enum status st = changes_seal(replica->changes, &replica->image);

    if (st == ST_OK)
        st = station_bind(replica->station, replica->image.path, false);
    return st == ST_OK ? station_hold(replica->station, volume) : st;
}
