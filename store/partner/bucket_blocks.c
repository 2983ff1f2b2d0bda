/* A bucket's blocks: objects with the names and the form of a shelf's block files. */
#include "base/memory.h"
#include "base/units.h"
#include "store/partner/bucket_parts.h"
#include "store/shelf/locker.h"
#include "store/shelf/quota.h"

#include <stdio.h>
#include <string.h>

enum {
    /* A store has no locks, so the roots are looked at again after this many. */
    DELETES_PER_ROUND = 128,
};

static struct stored_path key_of(const struct block_address *address)
{
    return stored_block_path(&(struct copy){.address = *address});
}

bool bucket_block_of(const char *key, struct block_address *out)
{
    const char *slash = strrchr(key, '/');
    struct copy copy;

    if (!slash || !stored_block_parse(slash + 1, &copy))
        return false;
    *out = copy.address;
    return strcmp(key, key_of(out).text) == 0;
}

uint64_t bucket_room(const struct bucket *bucket, bool reserve)
{
    uint64_t kept = reserve ? 0 : quota_reserve(bucket->quota_bytes);
    uint64_t used = bucket->holdings.stored_bytes + bucket->promised_bytes + kept;

    return bucket->quota_bytes - MIN(used, bucket->quota_bytes);
}

static enum status note_stored(struct mission *mission)
{
    const struct request *request = &mission->call->request;
    struct holdings *holdings = &mission->bucket->holdings;

    if (!inventory_has(&holdings->blocks, &request->address))
        holdings->stored_bytes += locker_block_charge(shared_bytes(request->bulk).size);
    inventory_add(&holdings->blocks, &request->address);
    return request->flags & PUT_FENCED ? mission_then(mission, bucket_look_at_fence) : ST_OK;
}

static mission_step look_at_address;

static enum status on_stored(struct mission *mission, const struct s3_result *result)
{
    /* Another process, or an attempt of ours whose answer was lost. */
    if (result->status == ST_CONFLICT && !mission->looked)
        return mission_then(mission, look_at_address);
    return result->status == ST_OK ? note_stored(mission) : result->status;
}

static enum status store(struct mission *mission, bool only_new)
{
    const struct request *request = &mission->call->request;
    struct bytes block = shared_bytes(request->bulk);
    struct shared *object = shared_new(BLOCK_FILE_HEADING_BYTES + block.size);
    struct stored_path key = key_of(&request->address);
    struct buffer heading = {0};

    stored_heading_write(&heading, &request->address, block.size, request->checksum);
    memcpy(object->data, heading.data, BLOCK_FILE_HEADING_BYTES);
    memcpy(object->data + BLOCK_FILE_HEADING_BYTES, block.data, block.size);
    mission_send(
        mission,
        &(struct s3_request){.verb = S3_PUT, .key = key.text, .body = object, .only_new = only_new},
        on_stored);
    shared_release(object);
    buffer_free(&heading);
    return ST_OK;
}

static enum status on_present(struct mission *mission, const struct s3_result *result)
{
    const struct request *request = &mission->call->request;
    struct bytes present;

    if (result->status != ST_OK)
        return result->status == ST_MISSING ? store(mission, false) : result->status;
    if (!stored_block_unwrap(&request->address, result->body, &present))
        return store(mission, false);
    if (bytes_equal(present, shared_bytes(request->bulk)))
        return note_stored(mission);
    return request->flags & PUT_CONDEMN ? store(mission, false)
                                        : fail(ST_CONFLICT, "it has other bytes at that address");
}

static enum status look_at_address(struct mission *mission)
{
    struct stored_path key = key_of(&mission->call->request.address);

    mission->looked = true;
    mission_send(mission, &(struct s3_request){.verb = S3_GET, .key = key.text}, on_present);
    return ST_OK;
}

enum status bucket_put(struct mission *mission)
{
    const struct request *request = &mission->call->request;
    struct bucket *bucket = mission->bucket;
    uint64_t charge = locker_block_charge(shared_bytes(request->bulk).size);
    enum status st = request_check_block(request);

    mission->alone = false;
    if (st != ST_OK)
        return st;
    if (inventory_has(&bucket->holdings.blocks, &request->address))
        return look_at_address(mission);
    if (charge > bucket_room(bucket, request->flags & PUT_RESERVE))
        return fail(ST_FULL, "the %s that it gives us is used up",
                    units_size(bucket->quota_bytes).text);
    mission->promised_bytes = charge;
    bucket->promised_bytes += charge;
    return store(mission, true);
}

static enum status report_missing(struct mission *mission)
{
    mission->bucket->trusted_until_ms = 0;
    return fail(ST_MISSING, "it does not have the block");
}

static enum status on_part(struct mission *mission, const struct s3_result *result)
{
    size_t size = MIN(result->body.size, mission->call->request.length);

    if (result->status == ST_MISSING) {
        mission_check_marker(mission);
        return mission_then(mission, report_missing);
    }
    /* If the store fails on this one alone, the user has to know which object to delete. */
    if (result->status != ST_OK)
        return fail_within(result->status, "%s", result->key);
    mission->call->reply.bulk = shared_copy(bytes_slice(result->body, 0, size));
    return ST_OK;
}

enum status bucket_get(struct mission *mission)
{
    const struct request *request = &mission->call->request;
    struct stored_path key = key_of(&request->address);
    struct s3_request get = {
        .verb = S3_GET,
        .key = key.text,
        .offset = BLOCK_FILE_HEADING_BYTES + request->offset,
        .length = MAX(request->length, 1),
    };

    mission_send(mission, &get, on_part);
    return ST_OK;
}

static mission_step check_roots;

static enum status delete_some(struct mission *mission)
{
    struct root_set heads = bucket_heads(mission);
    struct block_address address;

    for (size_t i = 0; i < heads.count; i++)
        if (!root_set_has(&mission->call->request.roots, &heads.ids[i]))
            return fail(ST_STALE, "it has a root that the deletion does not take into account");
    while (inventory_next(&mission->doomed, &mission->doomed_at, &address)) {
        if (!inventory_has(&mission->bucket->holdings.blocks, &address))
            continue;

        struct stored_path key = key_of(&address);

        mission->bucket->listed = false; /* Only a listing knows how much this frees. */
        mission_send(mission, &(struct s3_request){.verb = S3_DELETE, .key = key.text}, NULL);
        if (mission->pending == DELETES_PER_ROUND)
            return mission_then(mission, check_roots);
    }
    return ST_OK;
}

/* Invariant 7. */
static enum status check_roots(struct mission *mission)
{
    bucket_list_roots(mission);
    return mission_then(mission, delete_some);
}

static enum status read_named(struct mission *mission)
{
    enum status st = inventory_apply(&mission->doomed, shared_bytes(mission->call->request.bulk));

    return st == ST_OK ? check_roots(mission) : st;
}

/* The work is bounded by what the bucket holds, not by what the request names. */
enum status bucket_delete(struct mission *mission)
{
    return bucket_take_stock(mission, read_named);
}
