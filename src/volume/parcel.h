/* Blocks packed into one stripe, and the note by which the log says what they are. Those that do
 * not compress come first, so that each fills exactly one page. One thread at a time. */
#pragma once

#include "src/volume/geometry.h"
#include "src/volume/slot.h"

typedef enum status slot_visitor(void *context, uint32_t block, const struct slot *slot);

struct parcel;

struct parcel *parcel_new(const struct geometry *geometry, const struct shape *shape);
void parcel_free(struct parcel *parcel);
bool parcel_is_empty(const struct parcel *parcel);
/* It has no room for another block. */
bool parcel_is_full(const struct parcel *parcel);
void parcel_add(struct parcel *parcel, uint32_t block, struct bytes content,
                const struct block_hash *hash);
/* Replaces `body` and `note`, and empties the parcel. An `instant_ms` that is not 0 ends a batch:
 * the log up to here is the volume as it was then. */
void parcel_seal(struct parcel *parcel, int64_t instant_ms, struct buffer *body,
                 struct buffer *note);

/* Visits the blocks in a note, in the order in which they were added. */
MUST_CHECK enum status parcel_read_note(struct bytes note, const struct geometry *geometry,
                                        const struct stripe_id *stripe, slot_visitor *visit,
                                        void *context, int64_t *instant_ms);

struct unpacker;

struct unpacker *unpacker_new(const struct geometry *geometry);
void unpacker_free(struct unpacker *unpacker);
/* From the bytes of a slot's extent to its block, which lasts as long as they do and until the next
 * call. ST_LOST unless that has the slot's hash (invariant 4). */
MUST_CHECK enum status unpacker_open(struct unpacker *unpacker, const struct slot *slot,
                                     struct bytes stored, struct bytes *out);
