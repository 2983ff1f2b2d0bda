/* Reads, writes and flushes. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* A write waits this long for the batch to make room in the log, and then tears it. */
    LOG_WAIT_MS = 15000,
    LOOK_MS = 100,
};

/* Takes the lock. Pair it with leave() whatever the outcome. */
static enum status enter(struct mirror *mirror)
{
    pthread_mutex_lock(&mirror->lock);
    mirror->requests++;
    mirror->requests_ever++;
    return mirror->is_stopping ? fail(ST_INTERRUPTED, "the volume is being shut down")
                               : failure_raise(&mirror->end);
}

static enum status leave(struct mirror *mirror, enum status outcome)
{
    if (--mirror->requests == 0 && mirror->is_stopping)
        pthread_cond_broadcast(&mirror->changed);
    pthread_mutex_unlock(&mirror->lock);
    return outcome;
}

static enum status refuse_spoiled(const struct mirror *mirror, uint32_t block)
{
    return fail(ST_LOST,
                "the last write to the block at offset %" PRIu64 " went with the image that failed",
                geometry_offset(&mirror->geometry, block));
}

struct reading_request {
    uint64_t offset;
    size_t size;
    uint8_t *out;
    struct range blocks;
};

/* A marked block has no hash on record that the cache could be checked against. */
static bool is_cached(const struct mirror *mirror, struct range blocks)
{
    for (uint32_t block = blocks.first; block < blocks.end; block++)
        if (!flash_has(mirror->flash, block))
            return false;
    return !bitset_count_in(changes_marked(mirror->replica.changes), blocks.first, blocks.end);
}

/* What the cache has wrong, or out of date, it gets again from the image. */
static enum status read_through_cache(struct mirror *mirror, uint32_t block, uint8_t *content)
{
    const struct replica *replica = &mirror->replica;
    struct block_hash hash;

    if (changes_get_hashes(replica->changes, range_of(block), &hash) == ST_OK &&
        flash_read(mirror->flash, block, content) &&
        block_has_hash(bytes_at(content, mirror->geometry.block_bytes), &hash))
        return ST_OK;

    enum status st =
        image_read_blocks(&replica->image, &mirror->geometry, range_of(block), content);

    if (st == ST_OK && flash_has(mirror->flash, block))
        flash_write(mirror->flash, range_of(block), content);
    return st;
}

static enum status read_cached(struct mirror *mirror, const struct reading_request *request)
{
    const struct geometry *geometry = &mirror->geometry;
    uint8_t *content = memory_resize(NULL, geometry->block_bytes);
    enum status st = ST_OK;

    for (uint32_t block = request->blocks.first; st == ST_OK && block < request->blocks.end;
         block++) {
        uint64_t start = MAX(geometry_offset(geometry, block), request->offset);
        uint64_t end = MIN(geometry_offset(geometry, block + 1), request->offset + request->size);

        if ((st = read_through_cache(mirror, block, content)) == ST_OK)
            memcpy(request->out + (start - request->offset),
                   content + start % geometry->block_bytes, end - start);
    }
    free(content);
    return st;
}

/* ST_MISSING if the image lacks some of it. */
static enum status try_reading(struct mirror *mirror, const struct reading_request *request)
{
    struct span span;
    enum status st = ST_MISSING;

    span_take(mirror, &span, request->blocks, false);
    if (bitset_count_in(&mirror->spoiled, request->blocks.first, request->blocks.end)) {
        st = refuse_spoiled(mirror, bitset_next(&mirror->spoiled, request->blocks.first));
    } else if (!mirror_count_absent(mirror, request->blocks)) {
        bool cached = is_cached(mirror, request->blocks);

        pthread_mutex_unlock(&mirror->lock);
        st = cached
                 ? read_cached(mirror, request)
                 : image_read(&mirror->replica.image, request->offset, request->size, request->out);
        pthread_mutex_lock(&mirror->lock);
    }
    span_drop(mirror, &span);
    return st;
}

enum status mirror_read(struct mirror *mirror, uint64_t offset, size_t size, uint8_t *out)
{
    struct reading_request request = {offset, size, out,
                                      geometry_touched(&mirror->geometry, offset, size)};
    enum status st = enter(mirror);

    heat_note(&mirror->heat, &mirror->geometry, request.blocks, false);
    for (bool again = st == ST_OK; again;) {
        unsigned generation = mirror->generation;

        if ((st = try_reading(mirror, &request)) == ST_MISSING)
            again = (st = rebuilder_await(mirror, request.blocks)) == ST_OK;
        else
            again = mirror_survive(mirror, generation, st);
    }
    return leave(mirror, st);
}

struct writing_request {
    uint64_t offset, size;
    const uint8_t *data; /* NULL for zeros. */
    bool may_punch;
    struct range blocks;
};

/* Finds a block of the set that the request overwrites only in part. */
static bool find_edge(const struct geometry *geometry, const struct writing_request *request,
                      const struct bitset *set, struct range *out)
{
    *out = range_of(request->blocks.first);
    if (request->offset % geometry->block_bytes && bitset_has(set, out->first))
        return true;
    *out = range_of(request->blocks.end - 1);
    return request->offset + request->size < geometry_bytes_of(geometry, request->blocks.end) &&
           bitset_has(set, out->first);
}

/* Returns with a span in which the write can go ahead. A block that is overwritten whole need never
 * be fetched. One that is spoiled has to be overwritten whole, or the rest would pass for sound. */
static enum status make_way(struct mirror *mirror, const struct writing_request *request,
                            struct span *span)
{
    int64_t began_ms = env_steady_ms(mirror->env);
    enum status st = ST_OK;
    struct range edge;

    while (st == ST_OK) {
        span_take(mirror, span, request->blocks, true);
        if (find_edge(&mirror->geometry, request, &mirror->spoiled, &edge)) {
            span_drop(mirror, span);
            return refuse_spoiled(mirror, edge.first);
        }

        bool lacks_edge =
            find_edge(&mirror->geometry, request, changes_absent(mirror->replica.changes), &edge);

        if (!lacks_edge && backlog_has_room_for(&mirror->backlog, request->blocks))
            break;
        span_drop(mirror, span);
        if (lacks_edge)
            st = rebuilder_await(mirror, edge);
        else if (env_steady_ms(mirror->env) - began_ms > LOG_WAIT_MS)
            backlog_tear(&mirror->backlog);
        else
            mirror_wait(mirror, &mirror->changed, LOOK_MS);
    }
    return st;
}

static enum status write_image(struct mirror *mirror, const struct writing_request *request)
{
    const struct image *image = &mirror->replica.image;

    pthread_mutex_unlock(&mirror->lock);

    enum status st =
        request->data ? image_write(image, request->offset, bytes_at(request->data, request->size))
                      : image_zero(image, request->offset, request->size, request->may_punch);

    pthread_mutex_lock(&mirror->lock);
    return st;
}

/* A write that fails may have changed some of its blocks all the same. */
static void note_attempt(struct mirror *mirror, struct range blocks)
{
    const struct bitset *absent = changes_absent(mirror->replica.changes);

    for (uint32_t first = blocks.first, end; first < blocks.end; first = end) {
        end = bitset_run_end(absent, first, blocks.end);
        if (!bitset_has(absent, first))
            backlog_add(&mirror->backlog, (struct range){first, end});
    }
}

/* `failed` is the image's own verdict, if it is to blame. */
static enum status try_writing(struct mirror *mirror, const struct writing_request *request,
                               enum status *failed)
{
    struct changes *changes = mirror->replica.changes;
    struct range blocks = request->blocks;
    enum status st = *failed = image_check(&mirror->replica.image);

    if (st == ST_OK)
        st = mirror_stir(mirror);
    if (st == ST_OK)
        st = changes_mark(changes, blocks);
    if (st == ST_OK)
        st = changes_void_hashes(changes, blocks);
    if (st == ST_OK)
        st = *failed = backlog_save(&mirror->backlog, &mirror->replica.image, blocks);
    if (st != ST_OK)
        return st;
    if ((st = *failed = write_image(mirror, request)) == ST_OK) {
        mirror->gains += !changes_are_kept(changes, blocks);
        bitset_remove(&mirror->spoiled, blocks.first, blocks.end);
        bitset_remove(&mirror->hopeless, blocks.first, blocks.end);
        st = changes_gain(changes, blocks);
    }
    if (*failed != ST_IO)
        note_attempt(mirror, blocks);
    return st;
}

static enum status carry_out(struct mirror *mirror, struct writing_request request)
{
    enum status st = enter(mirror);

    request.blocks = geometry_touched(&mirror->geometry, request.offset, request.size);
    if (request.data)
        heat_note(&mirror->heat, &mirror->geometry, request.blocks, true);
    for (bool again = st == ST_OK; again;) {
        enum status failed = ST_OK;
        struct span span;

        if ((st = make_way(mirror, &request, &span)) != ST_OK)
            break;

        unsigned generation = mirror->generation;

        st = try_writing(mirror, &request, &failed);
        span_drop(mirror, &span);
        again = mirror_survive(mirror, generation, failed);
        if (!again && failed == ST_IO)
            note_attempt(mirror, request.blocks);
    }
    sender_nudge(mirror);
    return leave(mirror, st);
}

enum status mirror_write(struct mirror *mirror, uint64_t offset, struct bytes data)
{
    return carry_out(
        mirror, (struct writing_request){.offset = offset, .size = data.size, .data = data.data});
}

enum status mirror_zero(struct mirror *mirror, uint64_t offset, uint64_t size, bool may_punch)
{
    return carry_out(
        mirror, (struct writing_request){.offset = offset, .size = size, .may_punch = may_punch});
}

/* Until there has been a tidying, a power cut would make a newly gained block absent again. */
static enum status make_durable(struct mirror *mirror)
{
    enum status st = ST_OK;

    if (mirror->gains != mirror->gains_durable) {
        pthread_mutex_unlock(&mirror->lock);
        st = mirror_tidy(mirror);
        pthread_mutex_lock(&mirror->lock);
    } else {
        st = mirror_sync_image(mirror);
    }
    return st == ST_OK ? mirror_rest(mirror) : st;
}

static bool is_safe_enough(const struct mirror *mirror, uint64_t ticket)
{
    enum mirror_mode mode = mirror->is_degraded ? MIRROR_ASYNC : mirror->options.mode;

    return mode == MIRROR_ASYNC || mirror->backlog.placed >= ticket ||
           (mode == MIRROR_SEMI &&
            backlog_bytes(&mirror->backlog) <= mirror->options.backlog_bytes);
}

static enum status give_up(struct mirror *mirror)
{
    if (!mirror->options.degrades)
        return fail(ST_NO_QUORUM, "a flush has failed, since the partners cannot take it: %s",
                    mirror->outage.text);
    mirror->is_degraded = true;
    env_note(
        mirror->env, NOTE_WARNING,
        "volume %s is degraded: until the partners are back, a flush makes writes safe only in "
        "the image",
        mirror_name(mirror));
    pthread_cond_broadcast(&mirror->changed);
    return ST_OK;
}

/* A slow link is no outage, so only an outage has a time limit. */
static enum status await_partners(struct mirror *mirror, uint64_t ticket, int64_t began_ms)
{
    enum status st = ST_OK;

    while (st == ST_OK && (st = failure_raise(&mirror->end)) == ST_OK &&
           !is_safe_enough(mirror, ticket)) {
        if (mirror->outage.status != ST_OK &&
            (mirror->is_stopping ||
             env_steady_ms(mirror->env) - began_ms >= mirror->options.wait_ms))
            st = give_up(mirror);
        else
            mirror_wait(mirror, &mirror->changed, LOOK_MS);
    }
    return st;
}

/* A loss fails the flushes that are under way, or else the next. */
enum status mirror_flush(struct mirror *mirror)
{
    enum status st = enter(mirror);
    uint64_t ticket = mirror->backlog.written, losses_told = mirror->losses_told;
    int64_t began_ms = env_steady_ms(mirror->env);

    if (!is_safe_enough(mirror, ticket))
        sender_hurry(mirror);
    if (st == ST_OK)
        st = make_durable(mirror);
    if (st == ST_OK)
        st = await_partners(mirror, ticket, began_ms);
    if (st == ST_OK && mirror->losses != losses_told) {
        mirror->losses_told = mirror->losses;
        st = fail(ST_LOST, "writes were lost with the image that failed");
    }
    return leave(mirror, st);
}

enum status mirror_stretch(struct mirror *mirror, uint64_t offset, uint64_t *end, bool *is_hole)
{
    const struct geometry *geometry = &mirror->geometry;
    uint32_t block = (uint32_t)(offset >> geometry->block_shift);
    enum status st = enter(mirror);
    struct span span;

    if (st != ST_OK)
        return leave(mirror, st);
    span_take(mirror, &span, range_of(block), false);

    const struct bitset *absent = changes_absent(mirror->replica.changes);
    uint32_t unknown = MIN(bitset_next(absent, block), bitset_next(&mirror->spoiled, block));

    if (unknown == block) {
        *is_hole = false;
        *end = geometry_bytes_of(geometry, bitset_has(absent, block)
                                               ? bitset_run_end(absent, block, geometry->blocks)
                                               : block + 1);
    } else {
        *end = image_stretch(&mirror->replica.image, offset, is_hole);
        *end = MIN(*end, geometry_bytes_of(geometry, unknown));
    }
    span_drop(mirror, &span);
    return leave(mirror, st);
}
