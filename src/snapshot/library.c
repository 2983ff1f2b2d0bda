/* Frames at hand, frames on their way, and the cache of folders. */
#include "src/snapshot/library.h"

#include "base/memory.h"
#include "src/snapshot/tree_cache.h"

#include <stdlib.h>
#include <string.h>

#define KEPT_BYTES_MAX (4 * MIB)

enum {
    KEPT_MAX = 256,
    COMING_MAX = 16,
};

struct kept_frame {
    struct extent extent;
    struct buffer content;
};

struct coming_frame {
    struct extent extent;
    struct reading *reading;
};

struct library {
    struct disk *disk;
    bool bypass_cache, awaits_partners;
    ZSTD_DCtx *zstd;
    struct namer namer;
    struct buffer stored;
    struct kept_frame kept[KEPT_MAX]; /* The last used first. */
    size_t kept_count, kept_bytes;
    struct coming_frame coming[COMING_MAX]; /* The first asked for first. */
    size_t coming_count;
};

bool is_unreadable(enum status status)
{
    return status == ST_LOST || status == ST_NO_QUORUM || status == ST_CORRUPT ||
           status == ST_MALFORMED;
}

struct library *library_new(struct disk *disk)
{
    struct library *library = memory_zeroed(1, sizeof *library);

    library->disk = disk;
    return library;
}

static void drop_kept(struct library *library, size_t index)
{
    library->kept_bytes -= library->kept[index].content.size;
    buffer_free(&library->kept[index].content);
    memmove(&library->kept[index], &library->kept[index + 1],
            (--library->kept_count - index) * sizeof *library->kept);
}

static void drop_coming(struct library *library, size_t index)
{
    disk_read_cancel(&library->coming[index].reading);
    memmove(&library->coming[index], &library->coming[index + 1],
            (--library->coming_count - index) * sizeof *library->coming);
}

void library_forget(struct library *library)
{
    while (library->kept_count)
        drop_kept(library, library->kept_count - 1);
    while (library->coming_count)
        drop_coming(library, 0);
    buffer_free(&library->stored);
}

void library_free(struct library *library)
{
    if (!library)
        return;
    library_forget(library);
    ZSTD_freeDCtx(library->zstd);
    namer_free(&library->namer);
    free(library);
}

struct disk *library_disk(const struct library *library)
{
    return library->disk;
}

void library_bypass_cache(struct library *library)
{
    library->bypass_cache = true;
}

bool library_awaits_partners(const struct library *library)
{
    return library->awaits_partners;
}

static size_t find_kept(const struct library *library, const struct extent *extent)
{
    size_t index = 0;

    while (index < library->kept_count && !extent_equal(&library->kept[index].extent, extent))
        index++;
    return index;
}

static size_t find_coming(const struct library *library, const struct extent *extent)
{
    size_t index = 0;

    while (index < library->coming_count && !extent_equal(&library->coming[index].extent, extent))
        index++;
    return index;
}

static void put_first(struct library *library, struct kept_frame frame, size_t hole)
{
    memmove(&library->kept[1], &library->kept[0], hole * sizeof frame);
    library->kept[0] = frame;
}

/* Unpacks `stored` as the most recent frame, and finds the chunk in it. */
static enum status keep(struct library *library, struct bytes stored, const struct digest *id,
                        const struct location *location, struct bytes *out)
{
    struct kept_frame frame = {.extent = location->frame};
    struct bytes content;
    enum status st = frame_unpack(frame_unpacker(&library->zstd), stored, location->frame_size,
                                  &frame.content, &content);

    if (st == ST_OK && content.data == frame.content.data)
        frame.content.size = content.size;
    else if (st == ST_OK)
        buffer_set(&frame.content, content);
    if (st == ST_OK)
        st = frame_chunk(&library->namer, buffer_bytes(&frame.content), location, id, out);
    if (st != ST_OK) {
        buffer_free(&frame.content);
        return st;
    }
    library->kept_bytes += frame.content.size;
    while (library->kept_count &&
           (library->kept_count == KEPT_MAX || library->kept_bytes > KEPT_BYTES_MAX))
        drop_kept(library, library->kept_count - 1);
    put_first(library, frame, library->kept_count++);
    return ST_OK;
}

/* Its neighbours will be wanted next, so the whole stripe is fetched and cached. */
static enum status load_tree(struct library *library, const struct stripe *stripe,
                             const struct digest *id, const struct location *location,
                             struct bytes *out)
{
    struct extent whole = {stripe->id, 0, stripe->bytes};
    const struct extent *frame = &location->frame;

    tree_cache_read(library->disk, frame, &library->stored);
    if (keep(library, buffer_bytes(&library->stored), id, location, out) == ST_OK)
        return ST_OK;
    library->stored.size = 0;

    enum status st = disk_read(library->disk, &whole, &library->stored);

    if (st != ST_OK || frame->offset > whole.size || frame->size > whole.size - frame->offset)
        return st == ST_OK ? ST_LOST : st;
    tree_cache_write(library->disk, &whole, buffer_bytes(&library->stored));
    return keep(library, bytes_slice(buffer_bytes(&library->stored), frame->offset, frame->size),
                id, location, out);
}

static enum status load(struct library *library, const struct digest *id,
                        const struct location *location, struct bytes *out)
{
    size_t index = find_coming(library, &location->frame);
    struct stripe stripe;
    enum status st;

    if (index == library->coming_count && !library->bypass_cache &&
        disk_stripe(library->disk, &location->frame.stripe, &stripe) == ST_OK &&
        stripe.lane == LANE_METADATA &&
        (st = load_tree(library, &stripe, id, location, out)) != ST_LOST)
        return st;
    library->stored.size = 0;
    if (index < library->coming_count) {
        st = disk_read_finish(&library->coming[index].reading, &library->stored);
        drop_coming(library, index);
    } else {
        st = disk_read(library->disk, &location->frame, &library->stored);
    }
    return st == ST_OK ? keep(library, buffer_bytes(&library->stored), id, location, out) : st;
}

enum status library_chunk_at(struct library *library, const struct digest *id,
                             const struct location *location, struct bytes *out)
{
    size_t index = find_kept(library, &location->frame);

    if (index < library->kept_count) {
        put_first(library, library->kept[index], index);
        if (frame_chunk(&library->namer, buffer_bytes(&library->kept[0].content), location, id,
                        out) == ST_OK)
            return ST_OK;
        drop_kept(library, 0); /* It may have come from a damaged cache. */
    }

    enum status st = load(library, id, location, out);

    library->awaits_partners |= st == ST_NO_QUORUM;
    return st == ST_CORRUPT ? ST_LOST : st;
}

enum status library_chunk(struct library *library, const struct digest *id, struct bytes *out)
{
    struct location location;
    enum status st = location_find(library->disk, id, &location);

    return st == ST_OK ? library_chunk_at(library, id, &location, out) : st;
}

bool library_prefetch(struct library *library, const struct location *location)
{
    struct coming_frame frame = {.extent = location->frame};

    if (find_kept(library, &frame.extent) < library->kept_count ||
        find_coming(library, &frame.extent) < library->coming_count)
        return true;
    if (library->coming_count == COMING_MAX)
        return false;
    /* If it cannot even start, that is told when the chunk is wanted. */
    if (disk_read_start(library->disk, &frame.extent, &frame.reading) == ST_OK)
        library->coming[library->coming_count++] = frame;
    return true;
}

void library_cancel(struct library *library, const struct location *location)
{
    size_t index = find_coming(library, &location->frame);

    if (index < library->coming_count)
        drop_coming(library, index);
}
