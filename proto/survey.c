/* Encoding and decoding of the reply to a survey. */
#include "proto/survey.h"

#include "base/units.h"

enum {
    SURVEY_AFRESH = 1,
    SURVEY_MORE = 2,
};

void usage_write(struct buffer *out, const struct usage *usage)
{
    buffer_varint(out, usage->quota_bytes);
    buffer_varint(out, usage->stored_bytes);
    buffer_varint(out, usage->held_bytes);
    buffer_varint(out, usage->free_bytes);
    buffer_varint(out, (uint64_t)usage->hold_ms);
    buffer_varint(out, (uint64_t)usage->frees_in_ms);
}

struct usage usage_read(struct cursor *in)
{
    struct usage usage;

    usage.quota_bytes = cursor_varint(in, SIZE_BYTES_MAX);
    usage.stored_bytes = cursor_varint(in, SIZE_BYTES_MAX);
    usage.held_bytes = cursor_varint(in, SIZE_BYTES_MAX);
    usage.free_bytes = cursor_varint(in, SIZE_BYTES_MAX);
    usage.hold_ms = (int64_t)cursor_varint(in, DURATION_MS_MAX);
    usage.frees_in_ms = (int64_t)cursor_varint(in, TIME_MS_MAX);
    return usage;
}

void survey_encode(const struct survey *survey, struct buffer *out)
{
    buffer_varint(out, (uint64_t)survey->clock_ms);
    usage_write(out, &survey->usage);
    buffer_varint(out, survey->root_count);
    for (size_t i = 0; i < survey->root_count; i++) {
        buffer_add(out, survey->roots[i].id.bytes, ROOT_ID_BYTES);
        buffer_varint(out, (uint64_t)survey->roots[i].arrived_ms);
        buffer_u8(out, survey->roots[i].newest);
    }
    buffer_u8(out, (survey->afresh ? SURVEY_AFRESH : 0) | (survey->more ? SURVEY_MORE : 0));
    mark_write(out, &survey->mark);
    buffer_u64(out, survey->digest);
    buffer_sized(out, survey->swaths);
    buffer_sized(out, survey->damaged);
}

enum status survey_decode(struct bytes body, struct survey *out)
{
    struct cursor in = cursor_over(body);

    out->clock_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
    out->usage = usage_read(&in);
    out->root_count = cursor_varint(&in, SURVEY_ROOTS_MAX);
    for (size_t i = 0; i < out->root_count; i++) {
        cursor_copy(&in, out->roots[i].id.bytes, ROOT_ID_BYTES);
        out->roots[i].arrived_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);
        out->roots[i].newest = cursor_varint(&in, 1);
    }

    uint64_t flags = cursor_varint(&in, SURVEY_AFRESH | SURVEY_MORE);

    out->afresh = flags & SURVEY_AFRESH;
    out->more = flags & SURVEY_MORE;
    out->mark = mark_read(&in);
    out->digest = cursor_u64(&in);
    out->swaths = cursor_sized(&in, body.size);
    out->damaged = cursor_sized(&in, body.size);
    return cursor_finish(&in);
}
