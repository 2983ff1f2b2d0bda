/* The change bitmap: how the image here may differ from what the partners have.
 *
 * A block is *marked* from before it is written until after it has been placed, and is *absent*
 * while the image does not have it. Every other block has the hash that is on record for it, both
 * in the image and with the partners.
 *
 * Marks are not synced one by one. A region is synced as *active* before its first write, so the
 * marks are exact after a kill, and after a power cut whole active regions count as marked.
 *
 * One thread at a time, except where it says otherwise. */
#pragma once

#include "src/volume/bitset.h"
#include "src/volume/image.h"
#include "src/volume/slot.h"
#include "src/volume/tenure.h"

struct changes;

/* Each borrows the station, which is occupied. changes_open() is ST_MISSING if the record is lost
 * or damaged. changes_create() replaces it with one in which all blocks are marked, or absent. */
MUST_CHECK enum status changes_open(const struct env *env, const struct station *station,
                                    const struct geometry *geometry, struct changes **out);
MUST_CHECK enum status changes_create(const struct env *env, const struct station *station,
                                      const struct geometry *geometry, bool all_absent,
                                      struct changes **out);
void changes_close(struct changes *changes);
/* Leaves the station, which we occupy, without a record. */
MUST_CHECK enum status changes_discard(const struct station *station);
/* Counts the marked and the absent blocks without occupying the station. False if it cannot. */
bool changes_peek(const struct station *station, const struct geometry *geometry, uint32_t *marked,
                  uint32_t *absent);

const struct bitset *changes_marked(const struct changes *changes);
const struct bitset *changes_absent(const struct changes *changes);
/* The last process to use the record did not crash. */
bool changes_were_sealed(const struct changes *changes);
/* As of the last tidying. */
struct log_mark changes_placed(const struct changes *changes);

/* Before these blocks are written, or when they turn out to differ. */
MUST_CHECK enum status changes_mark(struct changes *changes, struct range blocks);
/* Before these are written: those that are absent get a hash on record that nothing has, since what
 * the partners have for them is not known here. */
MUST_CHECK enum status changes_void_hashes(const struct changes *changes, struct range blocks);
/* Durable only after changes_sync(). */
MUST_CHECK enum status changes_lose(struct changes *changes, struct range blocks);
/* After the image has got these blocks, from anywhere. Durable only after a tidying. */
MUST_CHECK enum status changes_gain(struct changes *changes, struct range blocks);

/* Any thread may call these four. NULL `hashes` stands for those of zeros. */
MUST_CHECK enum status changes_get_hashes(const struct changes *changes, struct range blocks,
                                          struct block_hash *out);
MUST_CHECK enum status changes_set_hashes(const struct changes *changes, struct range blocks,
                                          const struct block_hash *hashes);
MUST_CHECK enum status changes_sync(const struct changes *changes);
/* For going through whole leaves in order. `leaf` has room for the hashes of one, and is filled at
 * its first block. */
MUST_CHECK enum status changes_next_hash(const struct changes *changes, uint32_t block,
                                         struct block_hash *leaf, struct block_hash *out);

/* A tidying clears marks and makes gains durable. Begin it while no write is under way, and name
 * each set of blocks that has yet to be placed. Then sync the image, call changes_sync(), and end
 * it. Writes may go on in between. */
MUST_CHECK enum status changes_begin_tidying(struct changes *changes,
                                             const struct log_mark *placed);
void changes_keep_marked(struct changes *changes, const struct bitset *unplaced);
MUST_CHECK enum status changes_end_tidying(struct changes *changes);
/* None of these is absent, nor would be after a power cut. */
bool changes_are_kept(const struct changes *changes, struct range blocks);
/* The same of all blocks. */
bool changes_are_whole(const struct changes *changes);
/* Some are no longer absent, and would be after a power cut. */
bool changes_have_gains(const struct changes *changes);
/* There is nothing that a tidying would do. */
bool changes_are_tidy(const struct changes *changes);

/* The image's stamp is on record while nothing is being written, so that a change by anything else
 * shows. Stir before any write to the image, and rest while none is under way. */
MUST_CHECK enum status changes_stir(struct changes *changes);
MUST_CHECK enum status changes_rest(struct changes *changes, const struct image *image);
/* After a tidying, with nothing to follow: the record is exact even after a power cut. */
MUST_CHECK enum status changes_seal(struct changes *changes, const struct image *image);
/* False if the stamp shows that something else has changed the image. */
bool changes_vouch_for(const struct changes *changes, const struct image *image);
bool changes_are_at_rest(const struct changes *changes);
