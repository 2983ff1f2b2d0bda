/* The change bitmap's two files: a heading followed by bitmaps, and the hashes. */
#include "src/volume/changes_parts.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/volume/station_parts.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define CHANGES_FILE "changes"
#define HASHES_FILE "hashes"
#define REGION_BYTES_LEAST (16 * MIB)

enum {
    CHANGES_FORMAT = 1
};

static uint64_t part_offset(const struct changes *changes, enum part part)
{
    uint64_t offset = PAGE_BYTES;

    for (enum part before = 0; before < part; before++)
        offset +=
            (bitset_bytes(&changes->parts[before]) + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
    return offset;
}

enum status changes_store(const struct changes *changes, enum part part, struct range members)
{
    size_t end = ((size_t)members.end + 63) / 64 * 8;
    uint8_t page[PAGE_BYTES];
    enum status st = ST_OK;

    for (size_t at = (size_t)members.first / 64 * 8; st == ST_OK && at < end; at += PAGE_BYTES) {
        size_t size = MIN(end - at, PAGE_BYTES);

        bitset_export(&changes->parts[part], at, size, page);
        st = file_write_at(changes->env, changes->fd, bytes_at(page, size),
                           part_offset(changes, part) + at, "the change bitmap");
    }
    return st;
}

enum status changes_store_whole(const struct changes *changes, enum part part)
{
    return changes_store(changes, part, (struct range){0, changes->parts[part].size});
}

static enum status load(struct changes *changes, enum part part)
{
    size_t end = bitset_bytes(&changes->parts[part]);
    uint8_t page[PAGE_BYTES];

    for (size_t at = 0; at < end; at += PAGE_BYTES) {
        size_t size = MIN(end - at, PAGE_BYTES);

        if (file_read_at(changes->fd, page, size, part_offset(changes, part) + at) != (ssize_t)size)
            return fail(ST_MISSING, "the change bitmap cannot be read");
        bitset_import(&changes->parts[part], at, size, page);
    }
    return ST_OK;
}

/* It lies within one sector, so it is never torn. */
enum status changes_store_heading(const struct changes *changes)
{
    const struct heading *heading = &changes->heading;
    struct buffer out = {0};

    buffer_u8(&out, CHANGES_FORMAT);
    buffer_u64(&out, heading->boot);
    buffer_u64(&out, (uint64_t)heading->stamp_ns);
    buffer_u64(&out, (uint64_t)heading->lease_ms);
    buffer_add(&out, &heading->placed.version, VERSION_BYTES);
    buffer_u32(&out, heading->placed.end);
    buffer_u64(&out, checksum_of(buffer_bytes(&out), changes->geometry.bytes));

    enum status st =
        file_write_at(changes->env, changes->fd, buffer_bytes(&out), 0, "the change bitmap");

    buffer_free(&out);
    return st;
}

static enum status load_heading(struct changes *changes)
{
    struct heading *heading = &changes->heading;
    uint8_t sector[512] = {0};
    bool is_read = file_read_at(changes->fd, sector, sizeof sector, 0) == sizeof sector;
    struct cursor in = cursor_over(bytes_at(sector, sizeof sector));

    cursor_version(&in, CHANGES_FORMAT);
    heading->boot = cursor_u64(&in);
    heading->stamp_ns = (int64_t)cursor_u64(&in);
    heading->lease_ms = (int64_t)cursor_u64(&in);
    cursor_copy(&in, &heading->placed.version, VERSION_BYTES);
    heading->placed.end = cursor_u32(&in);

    uint64_t sum =
        checksum_of(bytes_at(sector, sizeof sector - in.rest.size), changes->geometry.bytes);

    return is_read && cursor_u64(&in) == sum && !in.fault
               ? ST_OK
               : fail(ST_MISSING, "the change bitmap is damaged");
}

static struct changes *changes_new(const struct env *env, const struct geometry *geometry)
{
    struct changes *changes = memory_zeroed(1, sizeof *changes);

    changes->env = env;
    changes->geometry = *geometry;
    changes->fd = changes->hashes_fd = -1;
    changes->region_blocks = MAX((uint32_t)(REGION_BYTES_LEAST / geometry->block_bytes),
                                 (geometry->blocks - 1) / REGIONS_MAX + 1);
    for (enum part part = 0; part < PART_COUNT; part++)
        changes->parts[part] =
            bitset_new(part == PART_ACTIVE ? (geometry->blocks - 1) / changes->region_blocks + 1
                                           : geometry->blocks);
    changes->to_clear = bitset_new(geometry->blocks);
    changes->to_gain = bitset_new(geometry->blocks);
    return changes;
}

void changes_close(struct changes *changes)
{
    if (!changes)
        return;
    for (enum part part = 0; part < PART_COUNT; part++)
        bitset_free(&changes->parts[part]);
    bitset_free(&changes->to_clear);
    bitset_free(&changes->to_gain);
    file_close(&changes->fd);
    file_close(&changes->hashes_fd);
    free(changes);
}

static off_t hashes_bytes(const struct changes *changes)
{
    return (off_t)changes->geometry.blocks * BLOCK_HASH_BYTES;
}

static enum status load_all(struct changes *changes, const struct station *station)
{
    changes->fd = openat(station_dir(station), CHANGES_FILE, O_RDWR | O_CLOEXEC);
    if (changes->fd >= 0)
        changes->hashes_fd = openat(station_dir(station), HASHES_FILE, O_RDWR | O_CLOEXEC);
    if (changes->hashes_fd < 0)
        return errno == ENOENT ? fail(ST_MISSING, "the change bitmap is missing")
                               : fail_errno("cannot open the change bitmap");

    enum status st = lseek(changes->hashes_fd, 0, SEEK_END) == hashes_bytes(changes)
                         ? load_heading(changes)
                         : fail(ST_MISSING, "the record of the image's hashes is cut short");

    for (enum part part = 0; st == ST_OK && part < PART_COUNT; part++)
        st = load(changes, part);
    return st;
}

/* What was not synced may be there or not, in any order. */
static void allow_for_power_cut(struct changes *changes)
{
    const struct bitset *active = &changes->parts[PART_ACTIVE];

    if (!changes->heading.boot || changes->heading.boot == env_boot(changes->env))
        return;
    for (uint32_t region = bitset_next(active, 0); region < active->size;
         region = bitset_next(active, region + 1))
        bitset_add(&changes->parts[PART_MARKED], region * changes->region_blocks,
                   MIN((region + 1) * changes->region_blocks, changes->geometry.blocks));
    bitset_add_all(&changes->parts[PART_ABSENT], &changes->parts[PART_ABSENT_DURABLY]);
    changes->heading.stamp_ns = 0;
}

/* The bitmaps go first: a heading of this boot vouches for them. */
static enum status store_all(struct changes *changes)
{
    enum status st = ST_OK;

    for (enum part part = 0; st == ST_OK && part < PART_COUNT; part++)
        st = changes_store_whole(changes, part);
    if (st == ST_OK)
        st = changes_sync(changes);
    changes->heading.boot = env_boot(changes->env);
    if (st == ST_OK)
        st = changes_store_heading(changes);
    return st == ST_OK ? changes_sync(changes) : st;
}

static enum status hand_over(struct changes *changes, enum status st, struct changes **out)
{
    *out = st == ST_OK ? changes : NULL;
    if (st != ST_OK)
        changes_close(changes);
    return st;
}

enum status changes_open(const struct env *env, const struct station *station,
                         const struct geometry *geometry, struct changes **out)
{
    struct changes *changes = changes_new(env, geometry);
    enum status st = load_all(changes, station);

    changes->was_sealed = !changes->heading.boot;
    if (st == ST_OK)
        allow_for_power_cut(changes);
    return hand_over(changes, st == ST_OK ? store_all(changes) : st, out);
}

/* A crash in between leaves no heading, which counts as no record. */
enum status changes_create(const struct env *env, const struct station *station,
                           const struct geometry *geometry, bool all_absent, struct changes **out)
{
    struct changes *changes = changes_new(env, geometry);
    int dir = station_dir(station), flags = O_RDWR | O_TRUNC;
    enum status st = ST_OK;

    if ((changes->fd = file_create(env, dir, CHANGES_FILE, flags)) < 0 ||
        env->fsync(env->context, changes->fd) != 0 ||
        (changes->hashes_fd = file_create(env, dir, HASHES_FILE, flags)) < 0 ||
        ftruncate(changes->hashes_fd, hashes_bytes(changes)) != 0)
        st = fail_errno("cannot make the change bitmap");
    bitset_add(&changes->parts[all_absent ? PART_ABSENT : PART_MARKED], 0, geometry->blocks);
    bitset_add_all(&changes->parts[PART_ABSENT_DURABLY], &changes->parts[PART_ABSENT]);
    changes->heading.lease_ms = env_wall_ms(env) + LEASE_MS;
    if (st == ST_OK)
        st = store_all(changes);
    return hand_over(changes, st == ST_OK ? folder_sync(env, dir, ".") : st, out);
}

enum status changes_discard(const struct station *station)
{
    return file_remove(station->env, station_dir(station), CHANGES_FILE);
}

bool changes_peek(const struct station *station, const struct geometry *geometry, uint32_t *marked,
                  uint32_t *absent)
{
    struct changes *changes = changes_new(station->env, geometry);
    bool is_known = load_all(changes, station) == ST_OK;

    if (is_known)
        allow_for_power_cut(changes);
    *absent = changes->parts[PART_ABSENT].count;
    bitset_remove_all(&changes->parts[PART_MARKED], &changes->parts[PART_ABSENT]);
    *marked = changes->parts[PART_MARKED].count;
    changes_close(changes);
    return is_known;
}
