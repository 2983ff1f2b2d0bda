/* A bucket as a partner: which calls may run together, and the running of their steps. */
#include "store/partner/bucket.h"

#include "base/memory.h"
#include "store/partner/bucket_parts.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>

enum {
    MISSIONS_MAX = 12, /* A few more than run at once, so that a connection never waits for work. */
    PAGES_MAX = 1 << 20,
    IDLE_MS = 60000,
};

static void turn_all_back(struct bucket *bucket, enum status status)
{
    call_queue_fail(&bucket->reads, status, &bucket->done);
    call_queue_fail(&bucket->others, status, &bucket->done);
}

static void end_mission(struct mission *mission)
{
    struct bucket *bucket = mission->bucket;
    struct mission **link = &bucket->missions;
    enum status st = failure_raise(&mission->failure);

    while (*link != mission)
        link = &(*link)->next;
    *link = mission->next;
    reply_conclude(&mission->call->reply, st);
    call_queue_push(&bucket->done, mission->call);
    /* Those that wait would each take as long to find the same. */
    if (st == ST_UNREACHABLE) {
        bucket->marker_seen = bucket->listed = false;
        turn_all_back(bucket, st);
    }
    bucket->promised_bytes -= mission->promised_bytes;
    inventory_free(&mission->found.blocks);
    inventory_free(&mission->doomed);
    free(mission->roots);
    free(mission);
}

static void advance(struct mission *mission)
{
    while (!mission->pending && mission->then && mission->failure.status == ST_OK) {
        mission_step *step = mission->then;

        mission->then = NULL;
        failure_keep(&mission->failure, step(mission));
    }
    if (!mission->pending)
        end_mission(mission);
}

enum status mission_then(struct mission *mission, mission_step *step)
{
    mission->then = step;
    return ST_OK;
}

struct sending {
    struct mission *mission;
    mission_listener *listener;
};

static void on_result(void *context, const struct s3_result *result)
{
    struct sending *sending = context;
    struct mission *mission = sending->mission;

    if (mission->failure.status == ST_OK)
        failure_keep(&mission->failure,
                     sending->listener ? sending->listener(mission, result) : result->status);
    free(sending);
    mission->pending--;
    advance(mission);
}

void mission_send(struct mission *mission, const struct s3_request *request,
                  mission_listener *listener)
{
    mission->pending++;
    s3_send(mission->bucket->s3, request, on_result,
            memory_copy(&(struct sending){mission, listener}, sizeof(struct sending)));
}

enum status mission_turn_page(struct mission *mission, const struct s3_result *result,
                              mission_listener *listener)
{
    struct s3_request next = {.verb = S3_LIST, .key = result->key, .token = result->page->token};

    if (++mission->pages > PAGES_MAX)
        return fail(ST_UNREACHABLE, "its listing does not end");
    if (next.token)
        mission_send(mission, &next, listener);
    return ST_OK;
}

static enum status on_marker(struct mission *mission, const struct s3_result *result)
{
    struct public_key found;
    enum status st =
        result->status == ST_OK ? bucket_marker_parse(result->body, &found) : result->status;

    if (st == ST_MISSING)
        st = fail(ST_UNREACHABLE, BUCKET_EMPTIED);
    if (st == ST_OK && !public_key_equal(&found, &mission->bucket->label))
        st = fail(ST_UNREACHABLE, "the bucket has the marker of another");
    mission->bucket->marker_seen = st == ST_OK;
    return st;
}

void mission_check_marker(struct mission *mission)
{
    mission_send(mission, &(struct s3_request){.verb = S3_GET, .key = BUCKET_MARKER}, on_marker);
}

static enum status carry_out(struct mission *mission)
{
    const struct request *request = &mission->call->request;
    struct inventory named = {0};
    enum status st;

    switch (request->op) {
    case OP_PING:
        return ST_OK;
    case OP_PUT:
        return mission->alone ? bucket_take_stock(mission, bucket_put) : bucket_put(mission);
    case OP_GET:
        return bucket_get(mission);
    case OP_GET_ROOT:
        return bucket_get_root(mission);
    case OP_SURVEY:
        return bucket_survey(mission);
    case OP_DELETE:
        return bucket_delete(mission);
    case OP_PUT_ROOT:
        return bucket_put_root(mission);
    case OP_FENCE:
        return bucket_fence(mission);
    case OP_REVIVE: /* Nothing is ever on hold. */
        st = inventory_apply(&named, shared_bytes(request->bulk));
        inventory_free(&named);
        return st;
    default:
        return fail(ST_DENIED, "that is not a request for a bucket");
    }
}

static bool only_reads(const struct call *call)
{
    enum operation op = call->request.op;

    return op == OP_GET || op == OP_GET_ROOT || op == OP_PING;
}

static bool runs_alone(const struct bucket *bucket, const struct call *call)
{
    return !only_reads(call) && (call->request.op != OP_PUT || !bucket->listed);
}

/* Reads run beside anything, and puts beside each other. The rest keep their order, so that a
 * survey tells of all that was sent before it. */
static bool may_start(const struct bucket *bucket, const struct call *call)
{
    size_t alike = 0;

    for (const struct mission *mission = bucket->missions; mission; mission = mission->next) {
        if (only_reads(mission->call) != only_reads(call))
            continue;
        if (!only_reads(call) &&
            (mission->alone || runs_alone(bucket, call) ||
             block_address_equal(&mission->call->request.address, &call->request.address)))
            return false;
        alike++;
    }
    return alike < MISSIONS_MAX;
}

static void start_missions(struct bucket *bucket, struct call_queue *calls)
{
    while (calls->count && may_start(bucket, calls->first)) {
        struct mission *mission = memory_zeroed(1, sizeof *mission);

        mission->bucket = bucket;
        mission->call = call_queue_pop(calls);
        mission->alone = runs_alone(bucket, mission->call);
        mission->then = carry_out;
        mission->next = bucket->missions;
        bucket->missions = mission;

        enum operation op = mission->call->request.op;

        /* A survey looks for itself, once it has listed. */
        if (op != OP_SURVEY && (!bucket->marker_seen || mission->alone || op == OP_PING))
            mission_check_marker(mission);
        advance(mission);
    }
}

static void work(struct carrier *carrier, struct call_queue *fresh, int wake_fd,
                 struct call_queue *done)
{
    struct bucket *bucket = (struct bucket *)carrier;

    if (!bucket->s3 && !fresh->count) {
        poll(&(struct pollfd){.fd = wake_fd, .events = POLLIN}, 1, -1);
        return;
    }

    enum status st = bucket->s3 ? ST_OK
                                : bucket_connect(bucket->env, &bucket->uplink, bucket->url,
                                                 &bucket->credentials, &bucket->owner, &bucket->s3);

    for (struct call *call; (call = call_queue_pop(fresh));)
        call_queue_push(only_reads(call) ? &bucket->reads : &bucket->others, call);
    if (st == ST_OK) {
        start_missions(bucket, &bucket->reads);
        start_missions(bucket, &bucket->others);
        s3_work(bucket->s3, wake_fd, bucket->done.count ? 0 : IDLE_MS);
    } else {
        turn_all_back(bucket, st == ST_DENIED ? st : ST_UNREACHABLE);
    }
    call_queue_move(&bucket->done, done);
}

static void finish(struct carrier *carrier, struct call_queue *done)
{
    struct bucket *bucket = (struct bucket *)carrier;

    s3_close(bucket->s3);
    turn_all_back(bucket, fail(ST_UNREACHABLE, "the connection was closed"));
    call_queue_move(&bucket->done, done);
    inventory_free(&bucket->holdings.blocks);
    inventory_free(&bucket->surveyed);
    crypto_wipe(&bucket->credentials, sizeof bucket->credentials);
    free(bucket->url);
    free(bucket);
}

struct carrier *bucket_carrier(const struct env *env, const struct uplink *uplink,
                               const struct public_key *owner, const struct member *member)
{
    struct bucket bucket = {
        .carrier = {work, finish},
        .env = env,
        .uplink = *uplink,
        .owner = *owner,
        .label = member->card.key,
        .credentials = member->credentials,
        .url = memory_string(member->card.routes.items[0]),
        .quota_bytes = member->it_gives.space_bytes,
    };

    return memory_copy(&bucket, sizeof bucket);
}
