/* Two files: a heading followed by bitmaps, and the hashes. */
#include "src/volume/changes.h"

#include "base/file.h"
#include "base/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHANGES_FILE "changes"
#define HASHES_FILE "hashes"
#define PAGE_BYTES (4 * KIB)
#define REGION_BYTES_LEAST (16 * MIB)
/* How far ahead the heading allows for our own writes to move the image's stamp. */
#define LEASE_MS (30 * SECOND_MS)

enum {
    CHANGES_FORMAT = 1,
    REGIONS_MAX = 4096,
    /* A sequential writer then syncs only now and then. */
    REGIONS_AHEAD = 4,
    /* A region stays active for this many tidyings after its last write. */
    REGION_LIFE = 6,
};

/* In the order in which they follow the heading. Two have what is absent: one that is kept up to
 * date and so may be ahead of the image after a power cut, and one that never is. */
enum part {
    PART_ACTIVE,
    PART_MARKED,
    PART_ABSENT,
    PART_ABSENT_DURABLY,
    PART_COUNT,
};

struct heading {
    uint64_t boot;    /* Stands for the run of the kernel that wrote it; 0 once it is sealed. */
    int64_t stamp_ns; /* 0 while the image is being written. */
    int64_t lease_ms;
    struct log_mark placed;
};

struct changes {
    const struct env *env;
    struct geometry geometry;
    int fd, hashes_fd;
    struct heading heading;
    struct bitset parts[PART_COUNT];
    uint32_t region_blocks;
    uint8_t region_life[REGIONS_MAX];
    struct bitset to_clear, to_gain; /* By the tidying that is under way. */
};

/* Where the kernel does not say, no two processes agree, which is the safe side. */
static uint64_t this_boot(const struct env *env)
{
    struct buffer id = {0};
    uint64_t boot = file_load(AT_FDCWD, "/proc/sys/kernel/random/boot_id", KIB, &id) == ST_OK
                        ? checksum_of(buffer_bytes(&id), 0)
                        : env_random_below(env, UINT64_MAX);

    buffer_free(&id);
    return boot | 1;
}

static uint64_t part_offset(const struct changes *changes, enum part part)
{
    uint64_t offset = PAGE_BYTES;

    for (enum part before = 0; before < part; before++)
        offset +=
            (bitset_bytes(&changes->parts[before]) + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
    return offset;
}

/* Writes the words that have these members. */
static enum status store(const struct changes *changes, enum part part, struct range members)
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

static enum status store_whole(const struct changes *changes, enum part part)
{
    return store(changes, part, (struct range){0, changes->parts[part].size});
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
static enum status store_heading(const struct changes *changes)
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
static void assume_the_worst(struct changes *changes)
{
    const struct bitset *active = &changes->parts[PART_ACTIVE];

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
        st = store_whole(changes, part);
    if (st == ST_OK)
        st = changes_sync(changes);
    changes->heading.boot = this_boot(changes->env);
    if (st == ST_OK)
        st = store_heading(changes);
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

    if (st == ST_OK && changes->heading.boot && changes->heading.boot != this_boot(env))
        assume_the_worst(changes);
    return hand_over(changes, st == ST_OK ? store_all(changes) : st, out);
}

/* A crash in between leaves no heading, which counts as no record. */
enum status changes_create(const struct env *env, const struct station *station,
                           const struct geometry *geometry, bool all_absent, struct changes **out)
{
    struct changes *changes = changes_new(env, geometry);
    int dir = station_dir(station), flags = O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC;
    enum status st = ST_OK;

    if ((changes->fd = openat(dir, CHANGES_FILE, flags, 0600)) < 0 ||
        env->fsync(env->context, changes->fd) != 0 ||
        (changes->hashes_fd = openat(dir, HASHES_FILE, flags, 0600)) < 0 ||
        ftruncate(changes->hashes_fd, hashes_bytes(changes)) != 0)
        st = fail_errno("cannot make the change bitmap");
    bitset_add(&changes->parts[all_absent ? PART_ABSENT : PART_MARKED], 0, geometry->blocks);
    bitset_add_all(&changes->parts[PART_ABSENT_DURABLY], &changes->parts[PART_ABSENT]);
    changes->heading.lease_ms = env_wall_ms(env) + LEASE_MS;
    if (st == ST_OK)
        st = store_all(changes);
    return hand_over(changes, st == ST_OK ? folder_sync(env, dir, ".") : st, out);
}

bool changes_peek(const struct station *station, const struct geometry *geometry, uint32_t *marked,
                  uint32_t *absent)
{
    struct changes *changes = changes_new(NULL, geometry);
    bool is_known = load_all(changes, station) == ST_OK;

    *absent = changes->parts[PART_ABSENT].count;
    bitset_remove_all(&changes->parts[PART_MARKED], &changes->parts[PART_ABSENT]);
    *marked = changes->parts[PART_MARKED].count;
    changes_close(changes);
    return is_known;
}

const struct bitset *changes_marked(const struct changes *changes)
{
    return &changes->parts[PART_MARKED];
}

const struct bitset *changes_absent(const struct changes *changes)
{
    return &changes->parts[PART_ABSENT];
}

struct log_mark changes_placed(const struct changes *changes)
{
    return changes->heading.placed;
}

/* Memory must never be ahead of the file, or a repeated call would find nothing to do. */
static enum status add_to(struct changes *changes, enum part part, struct range members, bool sync)
{
    struct bitset *set = &changes->parts[part];
    enum status st = ST_OK;

    for (uint32_t first = members.first, end; st == ST_OK && first < members.end; first = end) {
        end = bitset_run_end(set, first, members.end);
        if (bitset_has(set, first))
            continue;
        bitset_add(set, first, end);
        st = store(changes, part, (struct range){first, end});
        if (st == ST_OK && sync)
            st = file_sync(changes->env, changes->fd, "the change bitmap");
        if (st != ST_OK)
            bitset_remove(set, first, end);
    }
    return st;
}

static enum status activate(struct changes *changes, struct range blocks)
{
    const struct bitset *active = &changes->parts[PART_ACTIVE];
    struct range regions = {blocks.first / changes->region_blocks,
                            (blocks.end - 1) / changes->region_blocks + 1};

    if (!bitset_has(active, regions.end - 1) && regions.end > 1 &&
        bitset_has(active, regions.end - 2))
        regions.end = MIN(regions.end + REGIONS_AHEAD, active->size);
    for (uint32_t region = regions.first; region < regions.end; region++)
        changes->region_life[region] = REGION_LIFE;
    return add_to(changes, PART_ACTIVE, regions, true);
}

enum status changes_mark(struct changes *changes, struct range blocks)
{
    enum status st = activate(changes, blocks);

    bitset_remove(&changes->to_clear, blocks.first, blocks.end);
    return st == ST_OK ? add_to(changes, PART_MARKED, blocks, false) : st;
}

enum status changes_lose(struct changes *changes, struct range blocks)
{
    enum status st = add_to(changes, PART_ABSENT_DURABLY, blocks, false);

    bitset_remove(&changes->to_gain, blocks.first, blocks.end);
    return st == ST_OK ? add_to(changes, PART_ABSENT, blocks, false) : st;
}

enum status changes_gain(struct changes *changes, struct range blocks)
{
    struct bitset *absent = &changes->parts[PART_ABSENT];

    if (!bitset_count_in(absent, blocks.first, blocks.end))
        return ST_OK;
    bitset_remove(absent, blocks.first, blocks.end);
    return store(changes, PART_ABSENT, blocks);
}

enum status changes_get_hashes(const struct changes *changes, struct range blocks,
                               struct block_hash *out)
{
    size_t size = (size_t)(blocks.end - blocks.first) * BLOCK_HASH_BYTES;

    if (file_read_at(changes->hashes_fd, out, size, (uint64_t)blocks.first * BLOCK_HASH_BYTES) !=
        (ssize_t)size)
        return fail_errno("cannot read the record of the image's hashes");
    return ST_OK;
}

enum status changes_set_hashes(const struct changes *changes, struct range blocks,
                               const struct block_hash *hashes)
{
    size_t count = blocks.end - blocks.first;
    struct block_hash *zeros = hashes ? NULL : memory_zeroed(count, sizeof *zeros);
    enum status st = file_write_at(changes->env, changes->hashes_fd,
                                   bytes_at(hashes ? hashes : zeros, count * BLOCK_HASH_BYTES),
                                   (uint64_t)blocks.first * BLOCK_HASH_BYTES,
                                   "the record of the image's hashes");

    free(zeros);
    return st;
}

enum status changes_void_hashes(const struct changes *changes, struct range blocks)
{
    const struct bitset *absent = &changes->parts[PART_ABSENT];
    struct block_hash void_hashes[PAGE_BYTES / BLOCK_HASH_BYTES];
    enum status st = ST_OK;

    for (uint32_t first = bitset_next(absent, blocks.first), end; st == ST_OK && first < blocks.end;
         first = bitset_next(absent, end)) {
        end =
            bitset_run_end(absent, first, MIN(first + (uint32_t)COUNT_OF(void_hashes), blocks.end));
        memset(void_hashes, UINT8_MAX, (end - first) * sizeof *void_hashes);
        st = changes_set_hashes(changes, (struct range){first, end}, void_hashes);
    }
    return st;
}

enum status changes_sync(const struct changes *changes)
{
    enum status st =
        file_sync(changes->env, changes->hashes_fd, "the record of the image's hashes");

    return st == ST_OK ? file_sync(changes->env, changes->fd, "the change bitmap") : st;
}

enum status changes_begin_tidying(struct changes *changes, const struct log_mark *placed)
{
    bitset_clear(&changes->to_clear);
    bitset_add_all(&changes->to_clear, &changes->parts[PART_MARKED]);
    bitset_remove_all(&changes->to_clear, &changes->parts[PART_ABSENT]);
    bitset_clear(&changes->to_gain);
    bitset_add_all(&changes->to_gain, &changes->parts[PART_ABSENT_DURABLY]);
    bitset_remove_all(&changes->to_gain, &changes->parts[PART_ABSENT]);
    for (size_t region = 0; region < REGIONS_MAX; region++)
        if (changes->region_life[region])
            changes->region_life[region]--;
    changes->heading.placed = *placed;
    return store_heading(changes);
}

void changes_keep_marked(struct changes *changes, const struct bitset *unplaced)
{
    bitset_remove_all(&changes->to_clear, unplaced);
}

static enum status take_from(struct changes *changes, enum part part, struct bitset *members)
{
    const uint32_t per_page = 8 * PAGE_BYTES;
    enum status st = ST_OK;

    bitset_remove_all(&changes->parts[part], members);
    for (uint32_t first = bitset_next(members, 0), end; st == ST_OK && first < members->size;
         first = bitset_next(members, end)) {
        end = MIN(first - first % per_page + per_page, members->size);
        st = store(changes, part, (struct range){first, end});
    }
    bitset_clear(members);
    return st;
}

enum status changes_end_tidying(struct changes *changes)
{
    struct bitset *active = &changes->parts[PART_ACTIVE];
    enum status st = take_from(changes, PART_MARKED, &changes->to_clear);

    if (st == ST_OK)
        st = take_from(changes, PART_ABSENT_DURABLY, &changes->to_gain);
    for (uint32_t region = 0; st == ST_OK && region < active->size; region++)
        if (!changes->region_life[region])
            bitset_remove(active, region, region + 1);
    return st == ST_OK ? store_whole(changes, PART_ACTIVE) : st;
}

bool changes_are_kept(const struct changes *changes, struct range blocks)
{
    return !bitset_count_in(&changes->parts[PART_ABSENT_DURABLY], blocks.first, blocks.end);
}

bool changes_are_whole(const struct changes *changes)
{
    return !changes->parts[PART_ABSENT_DURABLY].count;
}

bool changes_are_tidy(const struct changes *changes)
{
    return !changes->parts[PART_ACTIVE].count && !changes->parts[PART_MARKED].count &&
           changes->parts[PART_ABSENT].count == changes->parts[PART_ABSENT_DURABLY].count;
}

enum status changes_stir(struct changes *changes)
{
    struct heading before = changes->heading;
    int64_t now_ms = env_wall_ms(changes->env);
    bool renews = before.lease_ms < now_ms + LEASE_MS / 2;

    if (!renews && !before.stamp_ns)
        return ST_OK;
    changes->heading.stamp_ns = 0;
    changes->heading.lease_ms = renews ? now_ms + LEASE_MS : before.lease_ms;

    enum status st = store_heading(changes);

    if (st == ST_OK && renews)
        st = file_sync(changes->env, changes->fd, "the change bitmap");
    if (st != ST_OK)
        changes->heading = before;
    return st;
}

enum status changes_rest(struct changes *changes, const struct image *image)
{
    if (changes->heading.stamp_ns || image->is_device)
        return ST_OK;
    changes->heading.stamp_ns = image_stamp(image);
    return store_heading(changes);
}

enum status changes_seal(struct changes *changes, const struct image *image)
{
    bitset_clear(&changes->parts[PART_ACTIVE]);

    enum status st = changes_rest(changes, image);

    if (st == ST_OK)
        st = store_whole(changes, PART_ACTIVE);
    if (st == ST_OK)
        st = changes_sync(changes);
    changes->heading.boot = 0;
    if (st == ST_OK)
        st = store_heading(changes);
    return st == ST_OK ? changes_sync(changes) : st;
}

bool changes_vouch_for(const struct changes *changes, const struct image *image)
{
    int64_t stamp_ns = image_stamp(image);

    return changes->heading.stamp_ns ? stamp_ns == changes->heading.stamp_ns
                                     : stamp_ns / 1000000 <= changes->heading.lease_ms;
}

bool changes_are_at_rest(const struct changes *changes)
{
    return changes->heading.stamp_ns != 0;
}
