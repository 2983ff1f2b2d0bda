/* Writing and reading the catalog's segments as zstd streams, a stripe at a time. */
#include "store/disk/segment.h"

#include "base/memory.h"
#include "store/disk/reader.h"
#include "store/disk/writer.h"

#include <stdlib.h>
#include <string.h>
#include <zstd.h>
#include <zstd_errors.h>

#define SEGMENT_BYTES_MAX (UINT64_C(1) << 40)
#define BATCH_BYTES (128 * KIB)
/* Enough to hold the largest entry whole. */
#define LOOKAHEAD_BYTES (ENTRY_VALUE_MAX + KIB)

enum {
    /* These two are stored nowhere, so they are part of the format. */
    SEGMENT_BLOCK_PAGE_BYTES = 512 << 10,
    SEGMENT_PAGE_SHIFT = 16,
    SEGMENT_FORMAT = 1,
    COMPRESSION_LEVEL = 1,
    WINDOW_SHIFT_MAX = 23,
    STRIPES_AHEAD = 3,
};

void log_write(struct buffer *out, const struct log *log)
{
    buffer_varint(out, log->count);
    for (size_t i = 0; i < log->count; i++) {
        const struct segment *segment = &log->segments[i];

        buffer_add(out, segment->version.bytes, VERSION_BYTES);
        shape_write(out, &segment->shape);
        buffer_varint(out, segment->bytes);
    }
}

void log_read(struct cursor *in, struct log *out)
{
    out->count = cursor_varint(in, LOG_SEGMENTS_MAX);
    for (size_t i = 0; i < out->count; i++) {
        struct segment *segment = &out->segments[i];

        cursor_copy(in, segment->version.bytes, VERSION_BYTES);
        segment->shape = shape_read(in);
        segment->bytes = cursor_varint(in, SEGMENT_BYTES_MAX);
        cursor_require(in, segment->bytes > 0, "a segment is empty");
    }
    if (in->fault)
        out->count = 0;
}

const struct version *log_tip(const struct log *log)
{
    return log->count ? &log->segments[log->count - 1].version : NULL;
}

const struct segment *log_find_segment(const struct log *log, const struct stripe_id *stripe)
{
    for (const struct segment *segment = log->segments; segment < log->segments + log->count;
         segment++)
        if (version_equal(&segment->version, &stripe->version) &&
            stripe->number < segment_stripe_count(segment))
            return segment;
    return NULL;
}

size_t log_shared(const struct log *a, const struct log *b)
{
    size_t count = 0;

    while (count < MIN(a->count, b->count) &&
           version_equal(&a->segments[count].version, &b->segments[count].version))
        count++;
    return count;
}

bool log_is_prefix(const struct log *shorter, const struct log *longer)
{
    return log_shared(shorter, longer) == shorter->count;
}

/* All of a segment's stripes but the last are this long, so a root need not list them. */
static size_t full_stripe_bytes(const struct shape *shape)
{
    return (size_t)shape->data * SEGMENT_BLOCK_PAGE_BYTES;
}

uint32_t segment_stripe_count(const struct segment *segment)
{
    return (uint32_t)((segment->bytes - 1) / full_stripe_bytes(&segment->shape) + 1);
}

struct stripe segment_stripe(const struct segment *segment, uint32_t number)
{
    uint64_t full = full_stripe_bytes(&segment->shape);

    return (struct stripe){
        .id = {segment->version, number},
        .shape = segment->shape,
        .page_shift = SEGMENT_PAGE_SHIFT,
        .lane = LANE_METADATA,
        .bytes = (uint32_t)MIN(full, segment->bytes - number * full),
    };
}

/* Running out of memory says nothing about the segment. */
static bool zstd_failed(size_t result)
{
    if (ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation)
        memory_exhausted();
    return ZSTD_isError(result);
}

struct segment_writer {
    struct writer *writer;
    struct stripe stripe;
    struct segment segment;
    ZSTD_CCtx *zstd;
    struct buffer plain, compressed;
};

static void open_stripe(struct segment_writer *writer)
{
    writer->stripe = writer_open_stripe(writer->writer, LANE_METADATA);
    writer->stripe.page_shift = SEGMENT_PAGE_SHIFT;
}

struct segment_writer *segment_writer_new(struct circle *circle, const struct shape *shape,
                                          uint32_t sequence)
{
    struct segment_writer *writer = memory_zeroed(1, sizeof *writer);

    writer->writer = writer_new(circle, shape, sequence, NULL, NULL);
    open_stripe(writer);
    writer->segment = (struct segment){writer->stripe.id.version, *shape, 0};
    if (!(writer->zstd = ZSTD_createCCtx()))
        memory_exhausted();
    ZSTD_CCtx_setParameter(writer->zstd, ZSTD_c_compressionLevel, COMPRESSION_LEVEL);
    buffer_u8(&writer->plain, SEGMENT_FORMAT);
    return writer;
}

void segment_writer_be_thorough(struct segment_writer *writer)
{
    writer_be_thorough(writer->writer);
}

void segment_writer_free(struct segment_writer *writer)
{
    if (!writer)
        return;
    writer_free(writer->writer);
    ZSTD_freeCCtx(writer->zstd);
    buffer_free(&writer->plain);
    buffer_free(&writer->compressed);
    free(writer);
}

const struct version *segment_writer_version(const struct segment_writer *writer)
{
    return &writer->segment.version;
}

static enum status send_stripe(struct segment_writer *writer)
{
    enum status st = writer_send(writer->writer, writer->stripe, buffer_bytes(&writer->compressed),
                                 bytes_at(NULL, 0), true);

    writer->segment.bytes += writer->compressed.size;
    writer->compressed.size = 0;
    open_stripe(writer);
    return st;
}

static enum status compress(struct segment_writer *writer, ZSTD_EndDirective directive)
{
    size_t full = full_stripe_bytes(&writer->segment.shape), unflushed;
    ZSTD_inBuffer in = {writer->plain.data, writer->plain.size, 0};
    enum status st = ST_OK;

    do {
        size_t room = MIN(full - writer->compressed.size, BATCH_BYTES);
        ZSTD_outBuffer out = {buffer_reserve(&writer->compressed, room), room, 0};

        unflushed = ZSTD_compressStream2(writer->zstd, &out, &in, directive);
        if (zstd_failed(unflushed))
            return fail(ST_IO, "cannot compress the catalog: %s", ZSTD_getErrorName(unflushed));
        writer->compressed.size += out.pos;
        if (writer->compressed.size == full)
            st = send_stripe(writer);
    } while (st == ST_OK && (in.pos < in.size || (directive == ZSTD_e_end && unflushed)));
    writer->plain.size = 0;
    return st;
}

enum status segment_writer_add(struct segment_writer *writer, const struct entry *entry)
{
    entry_write(&writer->plain, entry);
    return writer->plain.size < BATCH_BYTES ? ST_OK : compress(writer, ZSTD_e_continue);
}

enum status segment_writer_finish(struct segment_writer *writer, struct segment *out,
                                  uint64_t *bytes_sent)
{
    enum status st = compress(writer, ZSTD_e_end);

    if (st == ST_OK && writer->compressed.size)
        st = send_stripe(writer);
    if (st == ST_OK)
        st = writer_drain(writer->writer);
    *bytes_sent += writer_bytes_sent(writer->writer);
    *out = writer->segment;
    return st;
}

struct parser {
    ZSTD_DCtx *zstd;
    struct buffer plain;
    bool begun, ended;
    entry_visitor *visit;
    void *context;
};

/* Visits entries until at most `keep` bytes are left, and moves those to the front. */
static enum status parse(struct parser *parser, size_t keep)
{
    struct cursor in = cursor_over(buffer_bytes(&parser->plain));
    enum status st = ST_OK;

    if (!parser->begun)
        cursor_version(&in, SEGMENT_FORMAT);
    parser->begun = true;
    while (st == ST_OK && cursor_more(&in) && in.rest.size > keep) {
        struct entry entry;

        entry_read(&in, &entry);
        if (!in.fault)
            st = parser->visit(parser->context, &entry);
    }
    if (in.fault)
        return fail(ST_MALFORMED, "a segment of the catalog cannot be read: %s", in.fault);
    memmove(parser->plain.data, in.rest.data, in.rest.size);
    parser->plain.size = in.rest.size;
    return st;
}

static enum status decompress(struct parser *parser, struct bytes compressed)
{
    ZSTD_inBuffer in = {compressed.data, compressed.size, 0};
    enum status st = ST_OK;

    for (bool filled = true; st == ST_OK && !parser->ended && (in.pos < in.size || filled);) {
        ZSTD_outBuffer out = {buffer_reserve(&parser->plain, BATCH_BYTES), BATCH_BYTES, 0};
        size_t hint = ZSTD_decompressStream(parser->zstd, &out, &in);

        if (zstd_failed(hint))
            return fail(ST_MALFORMED, "a segment of the catalog cannot be read: %s",
                        ZSTD_getErrorName(hint));
        parser->plain.size += out.pos;
        parser->ended = hint == 0;
        filled = out.pos == out.size;
        if (parser->plain.size > 2 * LOOKAHEAD_BYTES)
            st = parse(parser, LOOKAHEAD_BYTES);
    }
    return st == ST_OK && in.pos < in.size ? fail(ST_MALFORMED, "a segment has bytes left over")
                                           : st;
}

enum status segment_each(struct circle *circle, const struct segment *segment, entry_visitor *visit,
                         void *context)
{
    struct parser parser = {.zstd = ZSTD_createDCtx(), .visit = visit, .context = context};
    struct reading *ahead[STRIPES_AHEAD] = {0};
    uint32_t count = segment_stripe_count(segment), started = 0;
    struct buffer compressed = {0};
    enum status st = ST_OK;

    if (!parser.zstd)
        memory_exhausted();
    ZSTD_DCtx_setParameter(parser.zstd, ZSTD_d_windowLogMax, WINDOW_SHIFT_MAX);
    for (uint32_t number = 0; st == ST_OK && number < count; number++) {
        for (; started < MIN(number + STRIPES_AHEAD, count); started++) {
            struct stripe stripe = segment_stripe(segment, started);

            ahead[started % STRIPES_AHEAD] = reading_start(circle, &stripe, 0, stripe.bytes);
        }
        compressed.size = 0;
        st = reading_finish(&ahead[number % STRIPES_AHEAD], &compressed);
        if (st == ST_OK)
            st = decompress(&parser, buffer_bytes(&compressed));
    }
    if (st == ST_OK)
        st = parser.ended ? parse(&parser, 0) : fail(ST_MALFORMED, "a segment is cut short");
    for (size_t i = 0; i < STRIPES_AHEAD; i++)
        reading_free(ahead[i]);
    ZSTD_freeDCtx(parser.zstd);
    buffer_free(&parser.plain);
    buffer_free(&compressed);
    return st;
}
