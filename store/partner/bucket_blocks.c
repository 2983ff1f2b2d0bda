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

static enum status note_stored(struct task *task)
{
    const struct request *request = &task->call->request;
    struct holdings *holdings = &task->bucket->holdings;

    if (!inventory_has(&holdings->blocks, &request->address))
        holdings->stored_bytes += locker_block_charge(shared_bytes(request->bulk).size);
    inventory_add(&holdings->blocks, &request->address);
    return request->flags & PUT_FENCED ? task_then(task, bucket_look_at_fence) : ST_OK;
}

static task_step look_at_address;

static enum status on_stored(struct task *task, const struct s3_result *result)
{
    /* Another process, or an attempt of ours whose answer was lost. */
    if (result->status == ST_CONFLICT && !task->looked)
        return task_then(task, look_at_address);
    return result->status == ST_OK ? note_stored(task) : result->status;
}

static enum status store(struct task *task, bool only_new)
{
    const struct request *request = &task->call->request;
    struct bytes block = shared_bytes(request->bulk);
    struct shared *object = shared_new(BLOCK_FILE_HEADING_BYTES + block.size);
    struct stored_path key = key_of(&request->address);
    struct buffer heading = {0};

    stored_heading_write(&heading, &request->address, block.size, request->checksum);
    memcpy(object->data, heading.data, BLOCK_FILE_HEADING_BYTES);
    memcpy(object->data + BLOCK_FILE_HEADING_BYTES, block.data, block.size);
    task_send(
        task,
        &(struct s3_request){.verb = S3_PUT, .key = key.text, .body = object, .only_new = only_new},
        on_stored);
    shared_release(object);
    buffer_free(&heading);
    return ST_OK;
}

static enum status on_present(struct task *task, const struct s3_result *result)
{
    const struct request *request = &task->call->request;
    struct bytes present;

    if (result->status != ST_OK)
        return result->status == ST_MISSING ? store(task, false) : result->status;
    if (!stored_block_unwrap(&request->address, result->body, &present))
        return store(task, false);
    if (bytes_equal(present, shared_bytes(request->bulk)))
        return note_stored(task);
    return request->flags & PUT_CONDEMN ? store(task, false)
                                        : fail(ST_CONFLICT, "it has other bytes at that address");
}

static enum status look_at_address(struct task *task)
{
    struct stored_path key = key_of(&task->call->request.address);

    task->looked = true;
    task_send(task, &(struct s3_request){.verb = S3_GET, .key = key.text}, on_present);
    return ST_OK;
}

enum status bucket_put(struct task *task)
{
    const struct request *request = &task->call->request;
    struct bucket *bucket = task->bucket;
    uint64_t charge = locker_block_charge(shared_bytes(request->bulk).size);
    enum status st = request_check_block(request);

    task->alone = false;
    if (st != ST_OK)
        return st;
    if (inventory_has(&bucket->holdings.blocks, &request->address))
        return look_at_address(task);
    if (charge > bucket_room(bucket, request->flags & PUT_RESERVE))
        return fail(ST_FULL, "the %s that it gives us is used up",
                    units_size(bucket->quota_bytes).text);
    task->promised_bytes = charge;
    bucket->promised_bytes += charge;
    return store(task, true);
}

static enum status report_missing(struct task *task)
{
    task->bucket->trusted_until_ms = 0;
    return fail(ST_MISSING, "it does not have the block");
}

static enum status on_part(struct task *task, const struct s3_result *result)
{
    size_t size = MIN(result->body.size, task->call->request.length);

    if (result->status == ST_MISSING) {
        task_check_marker(task);
        return task_then(task, report_missing);
    }
    if (result->status == ST_OK)
        task->call->reply.bulk = shared_copy(bytes_slice(result->body, 0, size));
    return result->status;
}

enum status bucket_get(struct task *task)
{
    const struct request *request = &task->call->request;
    struct stored_path key = key_of(&request->address);
    struct s3_request get = {
        .verb = S3_GET,
        .key = key.text,
        .offset = BLOCK_FILE_HEADING_BYTES + request->offset,
        .length = MAX(request->length, 1),
    };

    task_send(task, &get, on_part);
    return ST_OK;
}

static task_step check_roots;

static enum status delete_some(struct task *task)
{
    struct root_set heads = bucket_heads(task);
    struct block_address address;

    for (size_t i = 0; i < heads.count; i++)
        if (!root_set_has(&task->call->request.roots, &heads.ids[i]))
            return fail(ST_STALE, "it has a root that the deletion does not take into account");
    while (inventory_next(&task->found.blocks, &task->at, &address)) {
        if (!inventory_has(&task->bucket->holdings.blocks, &address))
            continue;

        struct stored_path key = key_of(&address);

        task->bucket->listed = false; /* Only a listing knows how much this frees. */
        task_send(task, &(struct s3_request){.verb = S3_DELETE, .key = key.text}, NULL);
        if (task->pending == DELETES_PER_ROUND)
            return task_then(task, check_roots);
    }
    return ST_OK;
}

/* Invariant 7. */
static enum status check_roots(struct task *task)
{
    bucket_list_roots(task);
    return task_then(task, delete_some);
}

static enum status read_named(struct task *task)
{
    enum status st = inventory_apply(&task->found.blocks, shared_bytes(task->call->request.bulk));

    return st == ST_OK ? check_roots(task) : st;
}

/* The work is bounded by what the bucket holds, not by what the request names. */
enum status bucket_delete(struct task *task)
{
    return bucket_take_stock(task, read_named);
}
