/* The catalog as it is stored: a short list of compressed segments on the logical disk. Each holds
 * the entries that changed since the one before, so a commit costs what changed. Now and then a
 * commit's segment takes the place of several, and when it replaces all it is a checkpoint. */
#pragma once

#include "store/disk/circle.h"
#include "store/disk/entry.h"

enum {
    LOG_SEGMENTS_MAX = 128
};

/* Its stripes are numbered from 0 under a version of its own, whose counter is its sequence. */
struct segment {
    struct version version;
    struct shape shape;
    uint64_t bytes;
};

struct log {
    size_t count;
    struct segment segments[LOG_SEGMENTS_MAX];
};

void log_write(struct buffer *out, const struct log *log);
void log_read(struct cursor *in, struct log *out);
/* The version of the last segment, which names the commit. NULL for an empty log. */
const struct version *log_tip(const struct log *log);
/* The one that has this stripe, or NULL. */
const struct segment *log_find_segment(const struct log *log, const struct stripe_id *stripe);
/* How many segments they have in common at the start. */
size_t log_shared(const struct log *a, const struct log *b);
bool log_is_prefix(const struct log *shorter, const struct log *longer);

uint32_t segment_stripe_count(const struct segment *segment);
struct stripe segment_stripe(const struct segment *segment, uint32_t number);

/* Writes a segment from entries that are given one by one. */
struct segment_writer;

struct segment_writer *segment_writer_new(struct circle *circle, const struct shape *shape,
                                          uint32_t sequence);
void segment_writer_be_thorough(struct segment_writer *writer); /* As writer_be_thorough(). */
void segment_writer_free(struct segment_writer *writer);
const struct version *segment_writer_version(const struct segment_writer *writer);
MUST_CHECK enum status segment_writer_add(struct segment_writer *writer, const struct entry *entry);
/* ST_OK: all its stripes have their quorum. Adds what was sent to `bytes_sent`. */
MUST_CHECK enum status segment_writer_finish(struct segment_writer *writer, struct segment *out,
                                             uint64_t *bytes_sent);

/* Fetches the segment and visits its entries. */
MUST_CHECK enum status segment_each(struct circle *circle, const struct segment *segment,
                                    entry_visitor *visit, void *context);
