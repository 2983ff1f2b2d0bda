/* Batches of wants, spans of frames, and the two windows that they pass: fetching and writing. */
#include "src/snapshot/haul.h"

#include "base/memory.h"
#include "src/snapshot/library.h"

#include <stdlib.h>

#define BATCH_BYTES (8 * MIB)
#define FETCHING_BYTES_MAX (10 * MIB)
#define SPAN_BYTES_MAX (4 * MIB)
/* Fetching a gap this small costs less than a second request, with its own part pages. */
#define GAP_BYTES_MAX (32 * KIB)

enum {
    FETCHING_MAX = 48
};

struct want {
    struct location location;
    struct digest id, found_id;
    struct outfile *file; /* NULL once it has been dealt with. */
    uint64_t offset;
};

/* Frames that lie together in one stripe. */
struct span {
    struct extent extent;
    struct want *first, *end;
    int64_t newest_seconds;
    struct reading *reading;
};

struct load {
    struct task task;
    struct haul *haul;
    struct span span;
    struct buffer stored;
    struct outfile *finished;
    uint64_t bytes;
};

struct haul {
    struct disk *disk;
    struct pool *pool;
    struct site *site;
    struct haul_listener listener;
    struct failure failure;

    struct want *wants;
    size_t count, weight;
    struct want *landed; /* The batch before, whose last loads the pool may still be writing. */
    struct load loads[POOL_WORKERS_MAX + 1];
    size_t next_load;
    ZSTD_DCtx *zstd[POOL_WORKERS_MAX];
    struct buffer content[POOL_WORKERS_MAX];
    struct namer namers[POOL_WORKERS_MAX];
};

struct haul *haul_new(struct disk *disk, struct pool *pool, struct site *site,
                      const struct haul_listener *listener)
{
    struct haul *haul = memory_zeroed(1, sizeof *haul);

    haul->disk = disk;
    haul->pool = pool;
    haul->site = site;
    haul->listener = *listener;
    return haul;
}

static void hand_over(struct haul *haul, struct outfile *file)
{
    failure_keep(&haul->failure, haul->listener.finished(haul->listener.context, file));
}

static void lose(struct haul *haul, struct want *first, const struct want *end, enum status why)
{
    struct failure reason = {0};

    failure_keep(&reason, why);
    for (struct want *want = first; want < end; want++) {
        if (want->file && outfile_lose(want->file, haul->site, 0, failure_raise(&reason)))
            hand_over(haul, want->file);
        want->file = NULL;
    }
}

static struct want *end_of_frame(struct want *first, const struct want *end)
{
    struct want *want = first;

    while (want < end && extent_equal(&want->location.frame, &first->location.frame))
        want++;
    return want;
}

static bool repeats(const struct want *want, const struct want *first)
{
    return want > first && want->location.offset == want[-1].location.offset &&
           want->location.size == want[-1].location.size;
}

/* A chunk that is wanted many times is hashed once. */
static void find_ids(struct namer *namer, struct bytes content, struct want *first,
                     const struct want *end)
{
    for (struct want *want = first; want < end; want++)
        if (!repeats(want, first))
            namer_add(namer, frame_cut_out(content, &want->location), &want->found_id);
    namer_finish(namer);
    for (struct want *want = first; want < end; want++)
        if (repeats(want, first))
            want->found_id = want[-1].found_id;
}

static void unload_frame(struct load *load, unsigned worker, struct want *first,
                         const struct want *end)
{
    struct haul *haul = load->haul;
    const struct extent *frame = &first->location.frame;
    struct bytes stored = bytes_slice(buffer_bytes(&load->stored),
                                      frame->offset - load->span.extent.offset, frame->size);
    struct bytes content;

    if (frame_unpack(frame_unpacker(&haul->zstd[worker]), stored, first->location.frame_size,
                     &haul->content[worker], &content) != ST_OK)
        content = bytes_at(NULL, 0);
    find_ids(&haul->namers[worker], content, first, end);
    for (struct want *want = first; want < end; want++) {
        struct outfile *file = want->file;
        struct bytes chunk = frame_cut_out(content, &want->location);

        if (chunk_check(chunk, &want->found_id, &want->id) != ST_OK)
            chunk.size = 0;
        want->file = NULL;
        load->bytes += chunk.size;
        if (chunk.size ? outfile_write(file, haul->site, worker, want->offset, chunk)
                       : outfile_lose(file, haul->site, worker, ST_LOST)) {
            file->next = load->finished;
            load->finished = file;
        }
    }
}

static void unload(struct task *task, unsigned worker)
{
    struct load *load = (struct load *)task;

    for (struct want *first = load->span.first, *end; first < load->span.end; first = end) {
        end = end_of_frame(first, load->span.end);
        unload_frame(load, worker, first, end);
    }
}

static void collect(struct haul *haul, struct load *load)
{
    pool_wait(haul->pool, &load->task);
    if (load->bytes)
        haul->listener.written(haul->listener.context, load->bytes);
    load->bytes = 0;
    for (struct outfile *file; (file = load->finished);) {
        load->finished = file->next;
        hand_over(haul, file);
    }
}

static void collect_all(struct haul *haul)
{
    for (size_t i = 0; i < COUNT_OF(haul->loads); i++)
        collect(haul, &haul->loads[i]);
    free(haul->landed);
    haul->landed = NULL;
}

void haul_free(struct haul *haul)
{
    if (!haul)
        return;
    collect_all(haul);
    if (haul->count)
        lose(haul, haul->wants, haul->wants + haul->count, ST_INTERRUPTED);
    for (size_t i = 0; i < COUNT_OF(haul->loads); i++)
        buffer_free(&haul->loads[i].stored);
    for (size_t i = 0; i < POOL_WORKERS_MAX; i++) {
        ZSTD_freeDCtx(haul->zstd[i]);
        buffer_free(&haul->content[i]);
        namer_free(&haul->namers[i]);
    }
    free(haul->wants);
    free(haul);
}

/* Waits for the span, starting it if need be, and gives it to the pool. */
static enum status land(struct haul *haul, struct span *span)
{
    struct load *load = &haul->loads[haul->next_load++ % (pool_size(haul->pool) + 1)];

    collect(haul, load);
    load->stored.size = 0;

    enum status st = span->reading ? disk_read_finish(&span->reading, &load->stored)
                                   : disk_read(haul->disk, &span->extent, &load->stored);

    if (st == ST_OK) {
        load->task.run = unload;
        load->haul = haul;
        load->span = *span;
        pool_submit(haul->pool, &load->task);
    }
    return st;
}

/* Damage may be confined to a few rows, so each frame gets its own chance. */
static enum status salvage(struct haul *haul, const struct span *span)
{
    enum status st = ST_OK;

    for (struct want *first = span->first, *end; st == ST_OK && first < span->end; first = end) {
        end = end_of_frame(first, span->end);
        st = land(haul, &(struct span){first->location.frame, first, end, 0, NULL});
        if (is_unreadable(st)) {
            lose(haul, first, end, st);
            st = ST_OK;
        }
    }
    return st;
}

static enum status take(struct haul *haul, struct span *span)
{
    enum status st = land(haul, span);

    if (st == ST_LOST && end_of_frame(span->first, span->end) < span->end)
        return salvage(haul, span);
    if (is_unreadable(st))
        lose(haul, span->first, span->end, st);
    return is_unreadable(st) ? ST_OK : st;
}

static int by_place(const void *first, const void *second)
{
    const struct location *a = &((const struct want *)first)->location,
                          *b = &((const struct want *)second)->location;
    int order = stripe_id_compare(&a->frame.stripe, &b->frame.stripe);

    if (!order)
        order = (a->frame.offset > b->frame.offset) - (a->frame.offset < b->frame.offset);
    return order ? order : (a->offset > b->offset) - (a->offset < b->offset);
}

static int newest_first(const void *first, const void *second)
{
    const struct span *a = first, *b = second;

    if (a->newest_seconds != b->newest_seconds)
        return a->newest_seconds > b->newest_seconds ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

static bool extends(const struct span *span, const struct extent *frame)
{
    return stripe_id_equal(&span->extent.stripe, &frame->stripe) &&
           frame->offset <= span->extent.offset + span->extent.size + GAP_BYTES_MAX &&
           frame->offset + frame->size - span->extent.offset <= SPAN_BYTES_MAX;
}

static size_t form_spans(struct haul *haul, struct span **spans)
{
    size_t count = 0;

    qsort(haul->wants, haul->count, sizeof *haul->wants, by_place);
    for (struct want *want = haul->wants; want < haul->wants + haul->count; want++) {
        const struct extent *frame = &want->location.frame;

        if (!count || !extends(&(*spans)[count - 1], frame)) {
            *spans = memory_grow(*spans, count, sizeof **spans);
            (*spans)[count++] = (struct span){*frame, want, want, INT64_MIN, NULL};
        }

        struct span *span = &(*spans)[count - 1];

        span->extent.size =
            MAX(span->extent.size, frame->offset + frame->size - span->extent.offset);
        span->newest_seconds = MAX(span->newest_seconds, want->file->modified_seconds);
        span->end = want + 1;
    }
    if (count)
        qsort(*spans, count, sizeof **spans, newest_first);
    return count;
}

/* The caller gathers the next batch while the pool writes the end of this one. */
static void run_batch(struct haul *haul)
{
    collect_all(haul);

    struct span *spans = NULL;
    size_t count = haul->count && haul->failure.status == ST_OK ? form_spans(haul, &spans) : 0;
    size_t started = 0, fetching_bytes = 0;

    for (size_t i = 0; haul->failure.status == ST_OK && i < count;
         fetching_bytes -= spans[i++].extent.size) {
        for (; started < MIN(i + FETCHING_MAX, count) && fetching_bytes < FETCHING_BYTES_MAX;
             started++) {
            if (disk_read_start(haul->disk, &spans[started].extent, &spans[started].reading) !=
                ST_OK)
                spans[started].reading = NULL; /* land() tries again, and reports it. */
            fetching_bytes += spans[started].extent.size;
        }
        failure_keep(&haul->failure, take(haul, &spans[i]));
    }
    for (size_t i = 0; i < started; i++)
        disk_read_cancel(&spans[i].reading);
    if (haul->failure.status == ST_OK) {
        haul->landed = haul->wants;
        haul->wants = NULL;
        haul->count = haul->weight = 0;
    }
    free(spans);
}

enum status haul_flush(struct haul *haul)
{
    run_batch(haul);
    collect_all(haul);
    return failure_raise(&haul->failure);
}

enum status haul_want(struct haul *haul, struct outfile *file, uint64_t offset,
                      const struct piece *chunk)
{
    struct want want = {.id = chunk->id, .file = file, .offset = offset};
    enum status st = location_find(haul->disk, &chunk->id, &want.location);

    if (st == ST_OK && want.location.size != chunk->size)
        st = fail(ST_LOST, "one of its chunks has the wrong size");
    if (st != ST_OK) {
        failure_keep(&haul->failure, is_unreadable(st) ? ST_OK : st);
        lose(haul, &want, &want + 1, is_unreadable(st) ? st : ST_INTERRUPTED);
        return failure_raise(&haul->failure);
    }
    haul->weight +=
        sizeof want +
        (haul->count && haul->wants[haul->count - 1].file == file ? 0 : outfile_weight(file));
    haul->wants = memory_grow(haul->wants, haul->count, sizeof want);
    haul->wants[haul->count++] = want;
    if (haul->weight >= BATCH_BYTES)
        run_batch(haul);
    return failure_raise(&haul->failure);
}
