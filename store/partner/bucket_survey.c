/* Listing a bucket's blocks, and answering a survey from the listing. */
#include "base/memory.h"
#include "base/units.h"
#include "store/partner/bucket_parts.h"
#include "store/shelf/locker.h"

#include <stdio.h>
#include <string.h>

#define BLOCKS BLOCKS_FOLDER "/"

enum {
    /* A listing of more pages than this is dear, and stands for TRUST_FACTOR times as long as it
     * took, so that one backup does not pay for it again and again. */
    CHEAP_PAGES_MAX = 32,
    TRUST_FACTOR = 10,
};

static enum status on_page(struct mission *mission, const struct s3_result *result)
{
    struct holdings *found = &mission->found;
    struct block_address address;

    if (result->status != ST_OK)
        return result->status;
    /* Pages come one after another, so a large bucket is listed in sixteen parts at once. */
    if (result->page->token && strcmp(result->key, BLOCKS) == 0) {
        for (unsigned digit = 0; digit < 16; digit++) {
            char part[sizeof BLOCKS + 1];

            snprintf(part, sizeof part, BLOCKS "%x", digit);
            mission_send(mission, &(struct s3_request){.verb = S3_LIST, .key = part}, on_page);
        }
        return ST_OK;
    }
    for (size_t i = 0; i < result->page->count; i++) {
        const struct s3_object *object = &result->page->objects[i];

        if (!bucket_block_of(object->key, &address) || inventory_has(&found->blocks, &address))
            continue;
        if (found->blocks.count >= INVENTORY_SWATHS_MAX)
            return fail(ST_UNREACHABLE, "its listing does not end");
        inventory_add(&found->blocks, &address);
        found->stored_bytes =
            MIN(found->stored_bytes + locker_charge(object->size), SIZE_BYTES_MAX);
    }
    return mission_turn_page(mission, result, on_page);
}

static enum status adopt_listing(struct mission *mission)
{
    struct bucket *bucket = mission->bucket;
    int64_t now_ms = env_steady_ms(bucket->env);

    inventory_free(&bucket->holdings.blocks);
    bucket->holdings = mission->found;
    mission->found = (struct holdings){0};
    bucket->listed = true;
    bucket->heads = bucket_heads(mission);
    bucket->trusted_until_ms =
        mission->pages > CHEAP_PAGES_MAX ? now_ms + TRUST_FACTOR * (now_ms - mission->began_ms) : 0;
    return mission_then(mission, mission->resume);
}

/* An empty listing is believed only if the marker is still there afterwards (invariant 8). */
static enum status confirm_listing(struct mission *mission)
{
    mission_check_marker(mission);
    return mission_then(mission, adopt_listing);
}

/* After the roots, so that the blocks of every root that we tell of are in the listing. */
static enum status list_blocks(struct mission *mission)
{
    struct bucket *bucket = mission->bucket;
    struct root_set heads = bucket_heads(mission);
    bool trusted =
        bucket->listed && env_steady_ms(bucket->env) < bucket->trusted_until_ms && heads.count;

    for (size_t i = 0; i < heads.count; i++)
        trusted &= root_set_has(&bucket->heads, &heads.ids[i]);
    if (trusted) {
        mission_check_marker(mission);
        return mission_then(mission, mission->resume);
    }
    mission->began_ms = env_steady_ms(bucket->env);
    mission_send(mission, &(struct s3_request){.verb = S3_LIST, .key = BLOCKS}, on_page);
    return mission_then(mission, confirm_listing);
}

enum status bucket_take_stock(struct mission *mission, mission_step *then)
{
    mission->resume = then;
    bucket_list_roots(mission);
    return mission_then(mission, list_blocks);
}

/* A mark is the number of a survey, and how many of its swaths have been told. */
static enum status tell_page(struct mission *mission, size_t first)
{
    const struct inventory *all = &mission->bucket->surveyed;
    struct survey survey = mission->bucket->survey;
    size_t end = MIN(all->count, first + SURVEY_SWATHS_MAX);
    struct buffer swaths = {0};

    for (size_t i = first; i < end; i++)
        swath_write(&swaths, &all->swaths[i]);
    survey.afresh = first == 0;
    survey.more = end < all->count;
    survey.mark.counter = end;
    survey.swaths = buffer_bytes(&swaths);
    survey_encode(&survey, &mission->call->reply.body);
    buffer_free(&swaths);
    return ST_OK;
}

/* No hold is claimed, even under Object Lock: its retention runs from an object's upload, not from
 * its deletion, and so promises nothing about an old block. */
static enum status tell_first_page(struct mission *mission)
{
    struct bucket *bucket = mission->bucket;

    inventory_copy(&bucket->surveyed, &bucket->holdings.blocks);
    bucket->survey = (struct survey){
        .clock_ms = s3_clock_ms(bucket->s3),
        .usage.quota_bytes = bucket->quota_bytes,
        .usage.stored_bytes = MIN(bucket->holdings.stored_bytes, SIZE_BYTES_MAX),
        .usage.free_bytes = bucket_room(bucket, false),
        .mark.epoch = 1 + env_random_below(bucket->env, UINT64_MAX),
        .digest = inventory_digest(&bucket->surveyed),
    };
    bucket_survey_roots(mission, mission->call->request.as_of_ms, &bucket->survey);
    return tell_page(mission, 0);
}

enum status bucket_survey(struct mission *mission)
{
    const struct mark *since = &mission->call->request.since;
    const struct bucket *bucket = mission->bucket;

    if (since->epoch == bucket->survey.mark.epoch && since->counter &&
        since->counter < bucket->surveyed.count)
        return tell_page(mission, since->counter);
    return bucket_take_stock(mission, tell_first_page);
}
