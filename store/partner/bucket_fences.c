/* A bucket's fences. A store cannot refuse a block for us, so a writer looks at the fence after it
 * has stored one, and a taker lists the blocks after it has raised the fence. Of any two that
 * cross, at least one sees the other. */
#include "store/partner/bucket_parts.h"
#include "store/shelf/fence.h"

static const struct version *version_of(const struct mission *mission)
{
    return &mission->call->request.address.stripe.version;
}

static void send_for(struct mission *mission, enum s3_verb verb, const struct version *version)
{
    struct fence_path key = fence_path(&mission->call->request.tenant, version);
    struct shared *nothing = verb == S3_PUT ? shared_new(0) : NULL;

    mission_send(mission, &(struct s3_request){.verb = verb, .key = key.text, .body = nothing},
                 NULL);
    shared_release(nothing);
}

static enum status on_page(struct mission *mission, const struct s3_result *result)
{
    const struct request *request = &mission->call->request;

    if (result->status != ST_OK)
        return result->status;
    for (size_t i = 0; i < result->page->count; i++) {
        struct bytes key = bytes_of_text(result->page->objects[i].key);
        struct version found;

        if (key.size < sizeof FENCES_FOLDER ||
            !fence_parse((const char *)key.data + sizeof FENCES_FOLDER, &request->tenant, &found))
            continue;
        if (version_compare(&found, &mission->fence) > 0)
            mission->fence = found;
        if (request->op == OP_FENCE && version_compare(&found, version_of(mission)) < 0)
            send_for(mission, S3_DELETE, &found);
    }
    return mission_turn_page(mission, result, on_page);
}

static enum status conclude(struct mission *mission)
{
    if (mission->call->request.op == OP_PUT)
        return fence_admits(&mission->fence, version_of(mission));
    buffer_add(&mission->call->reply.body, &mission->fence, VERSION_BYTES);
    return ST_OK;
}

enum status bucket_look_at_fence(struct mission *mission)
{
    struct fence_path prefix = fence_path(&mission->call->request.tenant, version_of(mission));

    prefix.text[FENCE_PREFIX_BYTES] = '\0';
    mission->fence = *version_of(mission);
    mission_send(mission, &(struct s3_request){.verb = S3_LIST, .key = prefix.text}, on_page);
    return mission_then(mission, conclude);
}

enum status bucket_fence(struct mission *mission)
{
    send_for(mission, S3_PUT, version_of(mission));
    return mission_then(mission, bucket_look_at_fence);
}
