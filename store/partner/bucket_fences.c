/* A bucket's fences. A store cannot refuse a block for us, so a writer looks at the fence after it
 * has stored one, and a taker lists the blocks after it has raised the fence. Of any two that
 * cross, at least one sees the other. */
#include "store/partner/bucket_parts.h"
#include "store/shelf/fence.h"

static const struct version *version_of(const struct task *task)
{
    return &task->call->request.address.stripe.version;
}

static void send_for(struct task *task, enum s3_verb verb, const struct version *version)
{
    struct fence_path key = fence_path(&task->call->request.tenant, version);
    struct shared *nothing = verb == S3_PUT ? shared_new(0) : NULL;

    task_send(task, &(struct s3_request){.verb = verb, .key = key.text, .body = nothing}, NULL);
    shared_release(nothing);
}

static enum status on_page(struct task *task, const struct s3_result *result)
{
    const struct request *request = &task->call->request;

    if (result->status != ST_OK)
        return result->status;
    for (size_t i = 0; i < result->page->count; i++) {
        struct bytes key = bytes_of_text(result->page->objects[i].key);
        struct version found;

        if (key.size < sizeof FENCES_FOLDER ||
            !fence_parse((const char *)key.data + sizeof FENCES_FOLDER, &request->tenant, &found))
            continue;
        if (version_compare(&found, &task->fence) > 0)
            task->fence = found;
        if (request->op == OP_FENCE && version_compare(&found, version_of(task)) < 0)
            send_for(task, S3_DELETE, &found);
    }
    return task_turn_page(task, result, on_page);
}

static enum status conclude(struct task *task)
{
    if (task->call->request.op == OP_PUT)
        return fence_admits(&task->fence, version_of(task));
    buffer_add(&task->call->reply.body, &task->fence, VERSION_BYTES);
    return ST_OK;
}

enum status bucket_look_at_fence(struct task *task)
{
    struct fence_path prefix = fence_path(&task->call->request.tenant, version_of(task));

    prefix.text[FENCE_PREFIX_BYTES] = '\0';
    task->fence = *version_of(task);
    task_send(task, &(struct s3_request){.verb = S3_LIST, .key = prefix.text}, on_page);
    return task_then(task, conclude);
}

enum status bucket_fence(struct task *task)
{
    send_for(task, S3_PUT, version_of(task));
    return task_then(task, bucket_look_at_fence);
}
